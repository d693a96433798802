"""Follows corners of the background through a video, and notices cuts."""

from dataclasses import dataclass

import cv2
import numpy as np

from dnd.video.blazepose import Pyramid

MIN_CORNERS = 12
_WORKING_SIDE_PX = 640
_CELLS = 170
_WINDOW_PX = 13
_MIN_CORNER_STRENGTH = 1e-4
_KEYFRAME_S = 1.0
_THUMBNAIL_PX = 24
_CUT_CHANGE = 14.0  # Mean change of a thumbnail's colours, out of 255.


@dataclass
class Stretch:
    """Corners found in one frame, and followed from it directly so that they do not drift."""

    start: int
    corners: list[np.ndarray]
    """(N, 2) for each frame, from the middle of the image, in units of `Background.pixel`; NaN once lost."""

    @property
    def stop(self) -> int:
        return self.start + len(self.corners)


class Background:
    """For each frame in turn call `step`, then `avoid` with the people in it. Read `stretches` and `cuts` after."""

    def __init__(self, frame_times: np.ndarray, size: tuple[int, int]) -> None:
        self.stretches: list[Stretch] = []
        self.cuts: list[int] = []
        self.pixel = max(max(size) / _WORKING_SIDE_PX, 1.0)
        """The size of a working pixel, in pixels of `size`."""
        self._times = frame_times
        self._size = (round(size[0] / self.pixel), round(size[1] / self.pixel))
        self._middle = (np.array(self._size, np.float32) - 1) / 2
        self._stretch: Stretch | None = None
        nothing_yet: np.ndarray = np.empty(0)
        self._detail = self._keyframe = self._contrast = self._thumbnail = nothing_yet
        self._change, self._shift = 0.0, np.zeros(2, np.float32)
        self._next_attempt_s = 0.0

    def step(self, index: int, image: Pyramid) -> bool:
        """Whether this frame starts a new shot."""
        halvings = max(int(np.log2(image.width / self._size[0]) + 0.01), 0)
        grey = cv2.resize(cv2.cvtColor(image.level(halvings), cv2.COLOR_RGB2GRAY), self._size)
        grey = cv2.GaussianBlur(grey, (3, 3), 0)
        # Without its local mean, an image hardly changes with the exposure.
        self._detail = cv2.addWeighted(grey, 1.0, cv2.blur(grey, (17, 17)), -1.0, 128)
        if self._stretch is not None and not self._follow(self._stretch):
            self._stretch = None
        coarse = cv2.resize(image.level(halvings), (4 * _THUMBNAIL_PX,) * 2, interpolation=cv2.INTER_NEAREST)
        thumbnail = cv2.resize(coarse, (_THUMBNAIL_PX,) * 2, interpolation=cv2.INTER_AREA).astype(np.float32)
        change = float(np.abs(thumbnail - self._thumbnail).mean()) if index else 0.0
        # In a fast pan, too, the corners are lost; but there the picture was changing already.
        is_cut = self._stretch is None and change > max(_CUT_CHANGE, 2.5 * self._change)
        self._thumbnail, self._change = thumbnail, change
        if is_cut:
            self.cuts.append(index)
            self._next_attempt_s = 0.0
        return is_cut

    def avoid(self, index: int, boxes: list[np.ndarray]) -> None:
        """Drops the corners within `boxes`, each (2, 2) in pixels of the image, and finds new ones when it is time."""
        boxes = [box / self.pixel for box in boxes]
        if self._stretch is not None:
            first, corners = self._stretch.corners[0], self._stretch.corners[-1]
            corners[_within(corners + self._middle, boxes)] = np.nan
            age_s = self._times[index] - self._times[self._stretch.start]
            if age_s < _KEYFRAME_S and np.isfinite(corners[:, 0]).sum() > max(0.6 * len(first), MIN_CORNERS):
                return
        if self._times[index] >= self._next_attempt_s:
            self._begin(index, boxes)

    def _begin(self, index: int, boxes: list[np.ndarray]) -> None:
        corners = _strongest_corners(self._detail)
        corners = corners[~_within(corners, boxes)]
        if len(corners) < MIN_CORNERS:
            self._stretch, self._next_attempt_s = None, self._times[index] + 0.2
            return
        if self._stretch is None:
            self._shift = np.zeros(2, np.float32)
        contrast = cv2.blur(cv2.absdiff(self._detail, np.full_like(self._detail, 128)), (_WINDOW_PX, _WINDOW_PX))
        self._keyframe, self._contrast = self._detail, contrast[corners[:, 1].astype(int), corners[:, 0].astype(int)]
        self._stretch = Stretch(index, [corners - self._middle])
        self.stretches.append(self._stretch)

    def _follow(self, stretch: Stretch) -> bool:
        alive = np.flatnonzero(np.isfinite(stretch.corners[-1][:, 0]))
        first, last = (stretch.corners[row][alive] + self._middle for row in (0, -1))
        for levels in (1, 4):  # The coarse levels cost time, and only a jolt needs them.
            found, status, error = cv2.calcOpticalFlowPyrLK(
                self._keyframe, self._detail, first, last + self._shift, winSize=(_WINDOW_PX, _WINDOW_PX),
                maxLevel=levels, criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02),
                flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            )  # fmt: skip
            good = status.ravel() == 1  # For the others, OpenCV leaves the error uninitialised.
            good[good] = error.ravel()[good] < 0.55 * self._contrast[alive[good]] + 0.3
            good &= (np.abs(found - self._middle) < self._middle - _WINDOW_PX / 2).all(1)
            if good.mean() > 0.8:
                break
        if good.sum() < max(0.2 * len(alive), 0.7 * MIN_CORNERS):
            return False
        self._shift = np.median(found[good] - last[good], axis=0)
        corners = np.full_like(stretch.corners[0], np.nan)
        corners[alive[good]] = found[good] - self._middle
        stretch.corners.append(corners)
        return True


def _strongest_corners(detail: np.ndarray) -> np.ndarray:
    """(N, 2), the best corner in each cell of a grid, so that they spread over the image."""
    strength = cv2.cornerMinEigenVal(detail, 5)[_WINDOW_PX:-_WINDOW_PX, _WINDOW_PX:-_WINDOW_PX]
    cell = max(int(np.sqrt(strength.size / _CELLS)), 4)
    rows, columns = strength.shape[0] // cell, strength.shape[1] // cell
    grid = strength[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell).swapaxes(1, 2)
    cells = grid.reshape(rows, columns, cell * cell)
    row, column = np.nonzero(cells.max(-1) > _MIN_CORNER_STRENGTH)
    y, x = np.divmod(cells.argmax(-1)[row, column], cell)
    return (np.column_stack([column * cell + x, row * cell + y]) + _WINDOW_PX).astype(np.float32)


def _within(points: np.ndarray, boxes: list[np.ndarray]) -> np.ndarray:
    inside = np.zeros(len(points), bool)
    for low, high in boxes:
        inside |= ((points >= low) & (points <= high)).all(1)
    return inside

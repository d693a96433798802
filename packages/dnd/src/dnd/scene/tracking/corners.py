"""Finds corners all over a picture, and follows them from frame to frame. Lengths are in pixels of that picture."""

import math
from typing import NamedTuple

import cv2
import numba
import numpy as np
from scipy.spatial import KDTree

from dnd.scene.tracking.patches import RADIUS_PX, Match, Patches, cut_patches, find_patches

MIN_CORNERS = 12
_CELLS = 420
_MARGIN_PX = RADIUS_PX + 3
_EDGE_SHARE = 0.04  # The stairs of pixels along an edge look like corners, but slide.
_MIN_SLOPE = 0.65  # Grey levels a pixel: asphalt has more, a codec's blocks on a bare wall less.
_CLEAR, _FAINT = 0.8, 0.6  # Correlations. Blur and noise make a patch faint for a moment; so does being covered.
_WORST_DEVIATION_PX = 0.8
_NEIGHBOURHOOD_CELLS = 3.0
_FAINT_FRAMES = 4
_MOST_STRETCH = 1.9
_FLOW_WINDOW_PX = 9


class Sighting(NamedTuple):
    """The corners in one frame."""

    ids: np.ndarray
    """(N,), rising."""
    pixels: np.ndarray
    """(N, 2), from the middle of the picture."""
    velocity: np.ndarray
    """(N, 2), in pixels a frame."""
    deviation_px: np.ndarray
    """(N,)"""


class Corners:
    """Call `follow` with each grey frame, and `replenish` now and then."""

    def __init__(self, size: tuple[int, int]) -> None:
        self._size = np.array(size)
        self._cell = max(int(np.sqrt((self._size - 2 * _MARGIN_PX).clip(1).prod() / _CELLS)), 10)
        nothing_yet: np.ndarray = np.empty(0)
        self._grey = self._half = nothing_yet
        self._patches = cut_patches(np.zeros((1, 1), np.uint8), np.zeros((0, 2)))
        self._alive = _new_corners(np.zeros((0, 2)), 0)
        self._count = 0

    def __len__(self) -> int:
        return len(self._alive)

    def sighting(self) -> Sighting:
        alive = self._alive
        pixels = alive["warp"][..., 2] - (self._size - 1) / 2
        return Sighting(
            alive["id"].copy(), pixels.astype(np.float32), alive["velocity"].copy(), alive["deviation"].copy()
        )

    def follow(self, grey: np.ndarray) -> bool:
        """Whether enough corners were found again. If not, all are forgotten."""
        earlier, self._grey, self._half = self._half, grey, cv2.pyrDown(grey)
        if not len(self):
            return False
        match = self._search(earlier)
        clear, alive = _is_found(match, _CLEAR), self._alive
        alive["faint_for"] = np.where(clear, 0, alive["faint_for"] + 1)
        alive["velocity"] = match.warp[..., 2] - alive["warp"][..., 2]
        alive["warp"][clear] = match.warp[clear]
        alive["warp"][..., 2], alive["deviation"] = match.warp[..., 2], match.deviation_px
        found = _is_found(match, _FAINT) & (alive["faint_for"] <= _FAINT_FRAMES)
        found[found] = ~_goes_its_own_way(
            match.warp[found, :, 2], alive["velocity"][found], _NEIGHBOURHOOD_CELLS * self._cell
        )
        followed = (clear & found).sum() >= max(0.12 * len(alive), 0.7 * MIN_CORNERS)
        self.keep(followed & found)
        return bool(followed)

    def keep(self, chosen: np.ndarray) -> None:
        self._alive = self._alive[chosen]

    def within(self, boxes: list[np.ndarray]) -> np.ndarray:
        """(N,), which corners lie in any of `boxes`, each (2, 2)."""
        return _within(self._alive["warp"][..., 2], boxes)

    def replenish(self, boxes: list[np.ndarray]) -> None:
        """Adds the best corner of each cell that has none, outside `boxes`."""
        found, present = _strongest_corners(self._grey, self._cell, boxes), self._alive["warp"][..., 2]
        if len(present):
            found = found[KDTree(present).query(found)[0] > 0.7 * self._cell]
        found = found[~_is_crowded(found, 4.0)]
        kept = (field[self._alive["patch"]] for field in self._patches)
        self._patches = Patches(*map(np.concatenate, zip(kept, cut_patches(self._grey, found), strict=True)))
        added = _new_corners(found, self._count)
        if len(present) and len(found):
            added["velocity"] = self._alive["velocity"][KDTree(present).query(found)[1]]
        self._alive, self._count = np.concatenate([self._alive, added]), self._count + len(added)
        self._alive["patch"] = np.arange(len(self))

    def crowded(self) -> np.ndarray:
        """(N,), the corners that have drifted up to an older one, as they do when the camera backs away."""
        return _is_crowded(self._alive["warp"][..., 2], 0.3 * self._cell)

    def _search(self, earlier_half: np.ndarray) -> Match:
        alive, grey = self._alive, self._grey.astype(np.float32)
        last = alive["warp"][..., 2]

        def look(rows: np.ndarray | slice, shift: np.ndarray) -> Match:
            guess = alive["warp"][rows].copy()
            guess[..., 2] += shift
            return find_patches(grey, self._patches, alive["patch"][rows].copy(), guess)

        if (np.abs(alive["velocity"]) < 0.1).mean() > 0.5:  # A camera at rest needs no search.
            match = look(slice(None), np.zeros(2))
            if _is_found(match, _CLEAR).mean() > 0.85:
                return match
        match = look(slice(None), _coarse_flow(earlier_half, self._half, last, alive["velocity"]))
        clear = _is_found(match, _CLEAR)
        if 3 <= clear.sum() < len(clear):  # The rest get a second chance, from where their neighbours went.
            rest, shifts = np.flatnonzero(~clear), match.warp[clear, :, 2] - last[clear]
            again = look(rest, np.median(shifts[KDTree(last[clear]).query(last[rest], 3)[1]], axis=1))
            better = again.correlation > match.correlation[rest]
            for field, values in zip(match, again, strict=True):
                field[rest[better]] = values[better]
        return match


def _new_corners(pixels: np.ndarray, first_id: int) -> np.ndarray:
    whole = [(name, np.int32) for name in ("id", "patch", "faint_for")]
    corners = np.zeros(len(pixels), [*whole, ("warp", "f4", (2, 3)), ("velocity", "f4", 2), ("deviation", "f4")])
    corners["id"] = first_id + np.arange(len(pixels))
    corners["warp"][..., :2], corners["warp"][..., 2] = np.eye(2), pixels
    return corners


def _coarse_flow(earlier_half: np.ndarray, half: np.ndarray, pixels: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """(N, 2), how far the corners at `pixels` moved, to within a pixel or two."""
    start = np.ascontiguousarray(pixels / 2)
    found = cv2.calcOpticalFlowPyrLK(
        earlier_half, half, start, start + guess / 2, winSize=(_FLOW_WINDOW_PX, _FLOW_WINDOW_PX), maxLevel=3,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 6, 0.1), flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )[0]  # fmt: skip
    return np.nan_to_num(2 * (found - start))


def _is_found(match: Match, least_correlation: float) -> np.ndarray:
    (a, b), (c, d) = match.warp[..., :2].transpose(1, 2, 0)
    alike, skew = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2  # Their sum and difference are the stretches.
    in_shape = (alike + skew < _MOST_STRETCH) & (alike - skew > 1 / _MOST_STRETCH)
    return in_shape & (match.correlation > least_correlation) & (match.deviation_px < _WORST_DEVIATION_PX)


def _strongest_corners(grey: np.ndarray, cell: int, boxes: list[np.ndarray]) -> np.ndarray:
    """(N, 2), the best corner in each cell of a grid, so that they spread over the image."""
    strength = _corner_strength(grey)
    for box in boxes:
        (left, top), (right, bottom) = np.rint(box).clip(0, max(grey.shape)).astype(int)
        strength[top : bottom + 1, left : right + 1] = 0
    strength = strength[_MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX]
    strength = np.pad(strength, [(0, -side % cell) for side in strength.shape])
    rows, columns = strength.shape[0] // cell, strength.shape[1] // cell
    cells = strength.reshape(rows, cell, columns, cell).swapaxes(1, 2).reshape(rows, columns, cell * cell)
    row, column = np.nonzero(cells.max(-1) > _MIN_SLOPE**2)
    y, x = np.divmod(cells.argmax(-1)[row, column], cell)
    return (np.column_stack([column * cell + x, row * cell + y]) + _MARGIN_PX).astype(np.float32)


def _corner_strength(grey: np.ndarray) -> np.ndarray:
    """The squared slope around each pixel in its weakest direction, less a share of that in the strongest."""
    by_x, by_y = (cv2.Sobel(grey, cv2.CV_32F, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    xx, xy, yy = (cv2.blur(a * b, (5, 5)) for a, b in ((by_x, by_x), (by_x, by_y), (by_y, by_y)))
    return (1 - _EDGE_SHARE) / 2 * (xx + yy) - (1 + _EDGE_SHARE) * cv2.magnitude((xx - yy) / 2, xy)


@numba.njit(cache=True)
def _goes_its_own_way(pixels: np.ndarray, shifts: np.ndarray, reach_px: float) -> np.ndarray:
    """(N,), the corners whose shift is like that of few of their neighbours: they found some other patch."""
    alone = np.zeros(len(pixels), np.bool_)
    for i in range(len(pixels)):
        tolerance, near, alike = 1.0 + 0.25 * math.hypot(shifts[i, 0], shifts[i, 1]), 0, 0
        for j in range(len(pixels)):
            if j != i and (pixels[i, 0] - pixels[j, 0]) ** 2 + (pixels[i, 1] - pixels[j, 1]) ** 2 < reach_px**2:
                near += 1
                alike += (shifts[i, 0] - shifts[j, 0]) ** 2 + (shifts[i, 1] - shifts[j, 1]) ** 2 < tolerance**2
        alone[i] = near >= 3 and alike < 0.25 * near
    return alone


def _is_crowded(pixels: np.ndarray, distance: float) -> np.ndarray:
    crowded = np.zeros(len(pixels), bool)
    crowded[KDTree(pixels).query_pairs(distance, output_type="ndarray").max(1, initial=0)] = True
    return crowded


def _within(pixels: np.ndarray, boxes: list[np.ndarray]) -> np.ndarray:
    inside = np.zeros(len(pixels), bool)
    for low, high in boxes:
        inside |= ((pixels >= low) & (pixels <= high)).all(1)
    return inside

"""The one pass over a video: keeps what the geometry needs of each frame, and notices cuts."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from dnd.scene.tracking.captions import caption_ids
from dnd.scene.tracking.corners import MIN_CORNERS, Corners, Sighting
from dnd.scene.tracking.edges import straight_edges
from dnd.scene.tracking.grain import is_grainy, smoothed

LONGEST_TRACK = 48
"""Keyframes. It bounds the band of the equations that tie them together."""
_WORKING_AREA_PX = 640 * 360
_KEYFRAME_RULES = ((0.095, 30.0, 0.25), (0.245, 5.0, 0.15), (0.0, math.inf, 0.5), (2.0, 0.0, 0.0))
"""A keyframe is due after so many seconds, if the corners have moved so many pixels or such a share is lost."""
_KEPT_BETWEEN_KEYFRAMES = 128
_RETRY_S = 0.2
_EDGES_EVERY_S = 0.9
_THUMBNAIL_PX = 24
_CUT_CHANGE = 14.0  # Mean change of a thumbnail's colours, out of 255.


@dataclass
class Keyframe:
    """Pixels are the working picture's, from its middle."""

    frame: int
    corners: Sighting
    colours: np.ndarray
    """(N, 3), RGB bytes at the corners."""
    edges: np.ndarray | None = None
    """(E, 2, 2), the ends of straight edges, in the keyframes that were searched for them."""
    followed_ids: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    """(S,), a sample of the corners that last until the next keyframe."""
    followed: np.ndarray = field(default_factory=lambda: np.zeros((1, 0, 2), np.float32))
    """(F, S, 2), where they are in each frame from this keyframe to the next, both included."""


Chain = list[Keyframe]
"""Keyframes of which each shares corners with the next."""


def working_size(size: tuple[int, int]) -> tuple[int, int]:
    """The width and the height at which pictures of this size are looked at."""
    shrink = max(math.sqrt(size[0] * size[1] / _WORKING_AREA_PX), 1.0)
    return round(size[0] / shrink), round(size[1] / shrink)


class Background:
    """For each frame in turn call `step`, then `avoid` with the people in it. Read `chains()` and `cuts` after."""

    def __init__(self, frame_times: np.ndarray, size: tuple[int, int]) -> None:
        self.frame_times, self.size = frame_times, size
        self.cuts: list[int] = []
        self._on_people: set[int] = set()
        self._corners = Corners(size)
        self._chains: list[Chain] = []
        self._since_keyframe: list[Sighting] = []
        nothing_yet: np.ndarray = np.empty(0)
        self._image = self._grey = self._thumbnail = nothing_yet
        self._change = self._next_attempt_s = self._next_edges_s = 0.0
        self._is_grainy = False

    def step(self, index: int, image: np.ndarray) -> bool:
        """Whether this RGB `image`, of the working size, starts a new shot."""
        grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        self._image, self._grey = image, smoothed(grey, against_grain=self._is_grainy)
        followed = self._corners.follow(self._grey)
        if not followed:
            self._end_chain()
            if is_grainy(grey) != self._is_grainy:  # Only now: a corner must be looked for as it was found.
                self._is_grainy = not self._is_grainy
                self._grey = smoothed(grey, against_grain=self._is_grainy)
                self._corners.follow(self._grey)
        coarse = cv2.resize(image, (4 * _THUMBNAIL_PX,) * 2, interpolation=cv2.INTER_NEAREST)
        thumbnail = cv2.resize(coarse, (_THUMBNAIL_PX,) * 2, interpolation=cv2.INTER_AREA).astype(np.float32)
        change = float(np.abs(thumbnail - self._thumbnail).mean()) if index else 0.0
        # In a fast pan, too, the corners are lost; but there the picture was changing already.
        is_cut = not followed and change > max(_CUT_CHANGE, 2.5 * self._change)
        self._thumbnail, self._change = thumbnail, change
        if is_cut:
            self.cuts.append(index)
            self._next_attempt_s = 0.0
        return is_cut

    def avoid(self, index: int, boxes: list[np.ndarray]) -> None:
        """Drops the corners within `boxes`, each (2, 2) in working pixels, and finds new ones when it is time."""
        if not self._since_keyframe:
            if self.frame_times[index] >= self._next_attempt_s:
                self._begin_chain(index, boxes)
            return
        # What a person covers is lost at the rim of their box. A corner in its middle was on them all along.
        middles = [box.mean(0) + 0.7 * (box - box.mean(0)) for box in boxes]
        self._on_people.update(self._corners.sighting().ids[self._corners.within(middles)].tolist())
        self._corners.keep(~self._corners.within(boxes))
        self._since_keyframe.append(self._corners.sighting())
        if self._keyframe_is_due(index):
            self._add_keyframe(index, boxes)

    def chains(self) -> list[Chain]:
        """Those that tie at least two frames together, without corners on people or captions. This ends the pass."""
        self._end_chain()
        chains, on_people = [chain for chain in self._chains if len(chain) > 1], np.array(list(self._on_people), int)
        for chain in chains:
            captions = caption_ids([k.corners for k in chain], [k.frame for k in chain], self.size[0])
            if len(unwanted := np.union1d(on_people, captions)):
                for keyframe in chain:
                    _forget(keyframe, unwanted)
        return chains

    def _begin_chain(self, index: int, boxes: list[np.ndarray]) -> None:
        keyframe = self._keyframe(index, boxes)
        if len(self._corners) < MIN_CORNERS:
            self._corners.keep(np.zeros(len(self._corners), bool))
            self._next_attempt_s = self.frame_times[index] + _RETRY_S
            return
        self._chains.append([keyframe])
        self._since_keyframe = [keyframe.corners]

    def _end_chain(self) -> None:
        if len(self._since_keyframe) > 1:
            chain = self._chains[-1]
            self._keep_followed(chain[-1])
            frame = chain[-1].frame + len(self._since_keyframe) - 1
            last = self._since_keyframe[-1]
            chain.append(Keyframe(frame, last, np.zeros((len(last.ids), 3), np.uint8)))
        self._since_keyframe = []

    def _keyframe_is_due(self, index: int) -> bool:
        keyframe, now = self._chains[-1][-1], self._since_keyframe[-1]
        if len(now.ids) < MIN_CORNERS:
            return True
        age_s = self.frame_times[index] - self.frame_times[keyframe.frame]
        moved = np.linalg.norm(now.pixels - _pixels_of(keyframe.corners, now.ids), axis=1)
        moved_px = np.sort(moved)[3 * len(moved) // 4]
        lost = 1 - len(now.ids) / len(self._since_keyframe[1].ids)  # Specks of noise are gone after one frame.
        return any(age_s >= s and (moved_px >= px or lost >= share) for s, px, share in _KEYFRAME_RULES)

    def _add_keyframe(self, index: int, boxes: list[np.ndarray]) -> None:
        chain = self._chains[-1]
        self._keep_followed(chain[-1])
        keyframe, corners = self._keyframe(index, boxes), self._corners
        chain.append(keyframe)
        corners.keep(~corners.crowded() & ~_worn_out(chain))
        self._since_keyframe = [keyframe.corners]

    def _keyframe(self, index: int, boxes: list[np.ndarray]) -> Keyframe:
        self._corners.replenish(boxes)
        corners = self._corners.sighting()
        columns, rows = (corners.pixels + np.array(self.size) / 2).astype(int).T
        keyframe = Keyframe(index, corners, self._image[rows, columns])
        if self.frame_times[index] >= self._next_edges_s and len(self._corners) >= MIN_CORNERS:
            keyframe.edges = straight_edges(self._grey, boxes)
            self._next_edges_s = self.frame_times[index] + _EDGES_EVERY_S
        return keyframe

    def _keep_followed(self, keyframe: Keyframe) -> None:
        after, velocity = self._since_keyframe[1], keyframe.corners.velocity
        rows, share = np.searchsorted(keyframe.corners.ids, after.ids), 0.5 if len(self._chains[-1]) > 1 else 1.0
        velocity[rows] += share * (after.velocity - velocity[rows])  # From the frame before to the frame after.
        ids = self._since_keyframe[-1].ids
        if len(ids) > _KEPT_BETWEEN_KEYFRAMES:
            ids = ids[np.linspace(0, len(ids) - 1, _KEPT_BETWEEN_KEYFRAMES).astype(int)]
        keyframe.followed_ids = ids
        keyframe.followed = np.array([_pixels_of(sighting, ids) for sighting in self._since_keyframe])


def _forget(keyframe: Keyframe, ids: np.ndarray) -> None:
    kept, followed = ~np.isin(keyframe.corners.ids, ids), ~np.isin(keyframe.followed_ids, ids)
    keyframe.corners, keyframe.colours = Sighting(*(field[kept] for field in keyframe.corners)), keyframe.colours[kept]
    keyframe.followed_ids, keyframe.followed = keyframe.followed_ids[followed], keyframe.followed[:, followed]


def _pixels_of(sighting: Sighting, ids: np.ndarray) -> np.ndarray:
    return sighting.pixels[np.searchsorted(sighting.ids, ids)]


def _worn_out(chain: Chain) -> np.ndarray:
    """Which of the last keyframe's corners must end here. Ages differ, so that they do not all end at once."""
    ids = chain[-1].corners.ids
    newest = np.array([keyframe.corners.ids.max(initial=-1) for keyframe in chain[-LONGEST_TRACK:]])
    age = len(newest) - np.searchsorted(np.maximum.accumulate(newest), ids)
    return age >= LONGEST_TRACK - ids % (LONGEST_TRACK // 3)

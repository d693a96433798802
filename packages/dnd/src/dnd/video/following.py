"""Follows everyone in view from frame to frame. Any doubt ends a tracklet; `identity` joins them afterwards."""

import itertools
import math
from collections import deque
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from dnd.video import appearance
from dnd.video.blazepose import FINDER_PX, LANDMARK_NAMES, BlazePose, Crop, Pyramid, Sighting
from dnd_data.names import LIMB_NAMES

MAX_AT_ONCE = 6
_LIMBS = [LANDMARK_NAMES.index(name) for name in LIMB_NAMES]
_SEARCH_EVERY_S = 0.5
_SEARCH_EAGERLY_EVERY_S = 0.09  # While nobody is in view, or somebody has just been lost.
_EAGER_FOR_S = 1.5
_RECOVER_FOR_S, _RECOVER_EVERY_S, _RECOVER_IDLY_EVERY_S = 0.7, 0.03, 0.25
_REMEMBERED_S, _MOST_REMEMBERED = 0.6, 16
_CERTAIN = 0.9  # Of presence, for a sighting to be traced back in time.
_SAME_BODY = 0.06  # Mean distance between two sightings' joints, as a share of the crop's side.
_CROWDED = 0.25  # Of a crop's side: nearer than this, the detector may slip from one person to the other.
_CHANGED_CLOTHES = 22.0
_SPEED_SIDES_S = 4.0  # A crop's side is about 2.3 m, so this is a sprint.


@dataclass(eq=False)
class Tracklet:
    """One person in consecutive frames of the file."""

    start: int
    landmarks: list[np.ndarray] = field(default_factory=list)
    """(33, 6) for each frame: pixels, shape and visibility."""
    crops: list[Crop] = field(default_factory=list)
    colours: list[np.ndarray] = field(default_factory=list)
    presence: list[float] = field(default_factory=list)

    @property
    def stop(self) -> int:
        return self.start + len(self.crops)

    def add(self, frame: int, sighting: Sighting, colours: np.ndarray) -> None:
        """`frame` is the one just before the first, or just after the last."""
        self.start = min(self.start, frame)
        row = frame - self.start
        self.landmarks.insert(row, sighting.landmarks)
        self.crops.insert(row, sighting.crop)
        self.colours.insert(row, colours)
        self.presence.insert(row, sighting.presence)

    def box(self) -> np.ndarray:
        """(2, 2), the corners of a rectangle that covers the person where they were last seen."""
        pixels, margin = self.landmarks[-1][:, :2], 0.07 * self.crops[-1].side
        return np.stack([pixels.min(0) - margin, pixels.max(0) + margin])


class Follower:
    """Give `step` each frame in turn, from a file or a live camera.

    Args:
        size: width and height of the images.
        mirror: read odd frames in a mirror. The landmarks then need `merge_views`.
        most: how many people to follow at once.
    """

    def __init__(
        self, detector: BlazePose, size: tuple[int, int], *, mirror: bool = False, most: int = MAX_AT_ONCE
    ) -> None:
        self.tracklets: list[Tracklet] = []
        self.active: list[Tracklet] = []
        """Those that reach the latest frame."""
        self._detector, self._mirror, self._most = detector, mirror, most
        self._times: list[float] = []
        self._lost: list[Tracklet] = []
        self._earlier_images: deque[Pyramid] = deque(maxlen=_MOST_REMEMBERED)
        self._views = _search_views(*size)
        self._next_view = itertools.cycle(self._views)
        self._searched_at = self._recovered_at = self._lost_at = -math.inf

    def boxes(self) -> list[np.ndarray]:
        return [tracklet.box() for tracklet in self.active]

    def step(self, time_s: float, image: Pyramid, *, new_shot: bool = False) -> None:
        index = len(self._times)
        self._times.append(time_s)
        if new_shot:
            self.active, self._lost = [], []
            self._earlier_images.clear()
        self._advance(index, image)
        self._look_for_others(index, image, everywhere=index == 0 or new_shot)
        self._earlier_images.append(image)
        while time_s - self._times[-len(self._earlier_images)] > _REMEMBERED_S:
            self._earlier_images.popleft()

    def _follow(self, index: int, image: Pyramid, crop: Crop, attempts: int = 2) -> Sighting | None:
        return self._detector.follow(image.cut, crop, attempts=attempts, mirrored=self._mirror and index % 2 == 1)

    def _look_for_others(self, index: int, image: Pyramid, *, everywhere: bool) -> None:
        now = self._times[index]
        self._lost = [lost for lost in self._lost if now - self._times[lost.stop - 1] < _RECOVER_FOR_S][-2:]
        # Someone who is followed in a lost person's very place is most likely that person.
        replaced = all(any(_apart(t.crops[-1], lost.crops[-1]) < _CROWDED for t in self.active) for lost in self._lost)
        if self._lost and now - self._recovered_at > (_RECOVER_IDLY_EVERY_S if replaced else _RECOVER_EVERY_S):
            self._recovered_at = now
            self._lost = [lost for lost in self._lost if not self._recover(index, image, lost)]
        if len(self.active) >= self._most:
            return
        is_eager = not self.active or now - self._lost_at < _EAGER_FOR_S
        if everywhere:
            views = self._views
        elif now - self._searched_at >= (_SEARCH_EAGERLY_EVERY_S if is_eager else _SEARCH_EVERY_S):
            views = [next(self._next_view)]
        else:
            return
        self._searched_at = now
        for view in views:
            self._search(index, image, view)

    def _advance(self, index: int, image: Pyramid) -> None:
        """Extends each tracklet, unless its person vanished, jumped, changed colour or merged with another."""
        candidates = []
        for tracklet in self.active:
            sighting = self._follow(index, image, tracklet.crops[-1])
            if sighting is not None:
                colours = appearance.colours(image, sighting)
                candidates.append((self._surprise(index, tracklet, sighting, colours), tracklet, sighting, colours))
        before, self.active = self.active, []
        for surprise, tracklet, sighting, colours in sorted(candidates, key=lambda candidate: candidate[0]):
            if not self._is_followed(sighting):
                followed = tracklet if surprise < 1 else self._begin(index)
                followed.add(index, sighting, colours)
                self.active.append(followed)
        if lost := [t for t in before if t not in self.active and self._is_established(t)]:
            self._lost += lost
            self._lost_at = self._times[index]

    def _surprise(self, index: int, tracklet: Tracklet, sighting: Sighting, colours: np.ndarray) -> float:
        """Above 1, the sighting, which is next to either end of the tracklet, may be of someone else."""
        neighbour = int(np.clip(index, tracklet.start, tracklet.stop - 1))
        last, elapsed = tracklet.crops[neighbour - tracklet.start], abs(self._times[index] - self._times[neighbour])
        jump = _apart(sighting.crop, last)
        # A slide onto someone else takes a few frames, so the colours are compared over longer.
        further = neighbour - tracklet.start + (neighbour - index) * round(0.3 / elapsed)
        worn = tracklet.colours[min(max(further, 0), len(tracklet.colours) - 1)]
        change = np.nan_to_num(appearance.difference(colours, worn))
        return max(jump / (0.08 + _SPEED_SIDES_S * min(elapsed, 0.1)), change / _CHANGED_CLOTHES)

    def _is_established(self, tracklet: Tracklet) -> bool:
        return bool(self._times[tracklet.stop - 1] - self._times[tracklet.start] > 0.15)

    def _is_followed(self, sighting: Sighting) -> bool:
        for tracklet in self.active:
            apart = np.linalg.norm(tracklet.landmarks[-1][_LIMBS, :2] - sighting.pixels[_LIMBS], axis=1)
            if np.median(apart) < _SAME_BODY * max(sighting.crop.side, tracklet.crops[-1].side):
                return True
        return False

    def _recover(self, index: int, image: Pyramid, lost: Tracklet) -> bool:
        """Looks for a lost person where they were heading."""
        back = min(len(lost.crops) - 1, 4)
        last, earlier = lost.crops[-1], lost.crops[-1 - back]
        ahead = min((index - lost.stop + 1) / max(back, 1), 3.0)
        side = max(crop.side for crop in lost.crops[-15:])
        view = Crop(last.x + ahead * (last.x - earlier.x), last.y + ahead * (last.y - earlier.y), side, last.angle)
        return self._try(index, image, view) or self._search(index, image, replace(view, side=1.6 * side, angle=0.0))

    def _search(self, index: int, image: Pyramid, view: Crop) -> bool:
        """Runs the finder on `view`, with those already followed painted over, since it favours one person."""
        patch = image.cut(view, FINDER_PX)
        patch_from_image = np.linalg.inv(view.image_from_patch(FINDER_PX))[:2]
        for box in self.boxes():
            corners = np.rint(box @ patch_from_image[:, :2].T + patch_from_image[:, 2]).astype(int)
            cv2.rectangle(patch, corners[0].tolist(), corners[1].tolist(), (128, 128, 128), cv2.FILLED)
        return sum(self._try(index, image, crop) for crop in self._detector.find(patch, view)[:3]) > 0

    def _try(self, index: int, image: Pyramid, crop: Crop) -> bool:
        if len(self.active) >= self._most:
            return False
        sighting = self._follow(index, image, crop, attempts=3)
        if sighting is None or self._is_followed(sighting):
            return False
        # One more look, from a crop that fits, makes the first frame as good as the others.
        sighting = self._follow(index, image, sighting.crop)
        if sighting is None or self._is_followed(sighting):
            return False
        tracklet = self._begin(index)
        tracklet.add(index, sighting, appearance.colours(image, sighting))
        self.active.append(tracklet)
        self._trace_back(tracklet)
        return True

    def _trace_back(self, tracklet: Tracklet) -> None:
        """The finder needs a face and runs only now and then, so it notices people late: after a landing, say."""
        oldest = tracklet.start - len(self._earlier_images)
        others = [other for other in self.tracklets[:-1] if other.stop > oldest]
        # Whoever was lost may be this person, who cannot be in two places at once.
        oldest = max([oldest, *(t.stop for t in others if t not in self.active and self._is_established(t))])
        for index, image in zip(
            range(tracklet.start - 1, oldest - 1, -1), reversed(self._earlier_images), strict=False
        ):
            first = tracklet.crops[0]
            taken = (other.crops[index - other.start] for other in others if other.start <= index < other.stop)
            if tracklet.presence[0] < _CERTAIN or any(_apart(crop, first) < _CROWDED for crop in taken):
                return
            if (sighting := self._follow(index, image, first)) is None:
                return
            colours = appearance.colours(image, sighting)
            if self._surprise(index, tracklet, sighting, colours) >= 1:
                return
            tracklet.add(index, sighting, colours)

    def _begin(self, index: int) -> Tracklet:
        self.tracklets.append(Tracklet(index))
        return self.tracklets[-1]


def _apart(crop: Crop, reference: Crop) -> float:
    """The distance between their centres, as a share of the reference's side."""
    return math.hypot(crop.x - reference.x, crop.y - reference.y) / reference.side


def _search_views(width: int, height: int) -> list[Crop]:
    """The whole image, then closer squares along its length, in which distant people are large enough to find."""
    short, long = sorted((width, height))
    along = [short / 2, long / 2, long - short / 2] if long > 1.2 * short else []
    tiles = [Crop(at, short / 2, short) if width > height else Crop(short / 2, at, short) for at in along]
    return [Crop(width / 2, height / 2, long), *tiles]

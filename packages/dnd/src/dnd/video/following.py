"""Follows everyone in view from frame to frame. Any doubt ends a tracklet; `identity` joins them afterwards."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from dnd.video import appearance, searching
from dnd.video.blazepose import FINDER_PX, BlazePose, Crop, Pyramid, Sighting
from dnd.video.tracklet import LIKELY, SURE, Tracklet, apart

MAX_AT_ONCE = 6
_SEARCH_EVERY_S = 0.5
_SEARCH_EAGERLY_EVERY_S = 0.09  # While nobody is in view, or somebody has just been lost.
_SEARCH_EVERYWHERE_EVERY_S = 0.14  # While nobody is in view.
_MOTION_EVERY_S, _MOTION_AT_LEAST_EVERY_S, _MOTION_OVER_S = 0.2, 4.0, 0.06
_EAGER_FOR_S = 1.5
_RECOVER_FOR_S, _RECOVER_EVERY_S, _RECOVER_IDLY_EVERY_S = 0.7, 0.03, 0.25
_REMEMBERED_S, _MOST_REMEMBERED = 0.6, 16
_SECOND_LOOKS_PER_S, _MOST_SECOND_LOOKS = 30, 90  # They bound what hard poses may cost.
_CROWDED = 0.25  # Of a crop's side: nearer than this, the detector may slip from one person to the other.
_TIPPED = math.radians(40)
_EIGHTHS = (0, 1, -1, 2, -2, 3, -3, 4)  # Of a full turn, in the order in which they are tried.


class _Step(NamedTuple):
    """A way to extend a tracklet by one frame."""

    surprise: float
    sighting: Sighting
    colours: np.ndarray


class Follower:
    """Give `step` each frame in turn, from a file or a live camera.

    Args:
        size: width and height of the images.
        mirror: read odd frames in a mirror. The landmarks then need `merge_views`.
        most: how many people to follow at once. A crowd leaves room for one more, who performs before it.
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
        self._face_views = searching.face_views(*size)
        self._next_face_view = itertools.cycle(self._face_views)
        self._next_unusual_view = itertools.cycle(searching.unusual_face_views(*size))
        self._next_body_view = itertools.cycle(searching.body_views(*size))
        self._done_at: dict[str, float] = {}
        self._lost_at, self._motion_every_s, self._second_looks = -math.inf, _MOTION_EVERY_S, float(_MOST_SECOND_LOOKS)

    def boxes(self) -> list[np.ndarray]:
        return [tracklet.box() for tracklet in self.active]

    def step(
        self,
        time_s: float,
        image: Pyramid,
        *,
        new_shot: Callable[[], bool] = lambda: False,
        helpers: Executor | None = None,
    ) -> None:
        """Follows everyone into this frame, and looks for others.

        Args:
            new_shot: asked only after the detector has run, so that another thread can find out meanwhile.
            helpers: threads on which to read several people at once.
        """
        index = len(self._times)
        earned = _SECOND_LOOKS_PER_S * (time_s - self._times[-1]) if index else 0.0
        self._second_looks = min(self._second_looks + earned, _MOST_SECOND_LOOKS)
        self._times.append(time_s)
        largest_first = sorted(self.active, key=lambda tracklet: -tracklet.crops[-1].side)
        each = helpers.map if helpers and len(largest_first) > 1 else map
        first_looks = list(each(lambda t: self._step(index, image, t, t.nearest_crop(index)), largest_first))
        steps = [
            (step, tracklet)
            for tracklet, first_look in zip(largest_first, first_looks, strict=True)
            if (step := self._reconsider(index, image, tracklet, first_look))
        ]
        if is_cut := new_shot():
            self.active, self._lost, self._motion_every_s = [], [], _MOTION_EVERY_S
            self._earlier_images.clear()
        else:
            self._advance(index, steps)
        self._look_for_the_lost(index, image)
        self._look_for_faces(index, image, everywhere=index == 0 or is_cut)
        self._look_where_it_moves(index, image)
        self._look_everywhere_else(index, image)
        self._earlier_images.append(image)
        while time_s - self._times[-len(self._earlier_images)] > _REMEMBERED_S:
            self._earlier_images.popleft()

    def trace_back(self, tracklet: Tracklet, earlier_images: Iterable[Pyramid]) -> None:
        """Extends a tracklet through the images before its start, the latest first: people are noticed late."""
        tracklet.goes_further_back = False
        for image in earlier_images:
            index = tracklet.start - 1
            others = [other for other in self.tracklets if other.start <= index < other.stop]
            if any(self._may_be_confused(tracklet, other, index) for other in others):
                return
            step = self._reconsider(index, image, tracklet, self._step(index, image, tracklet, tracklet.crops[0]))
            if step is None or step.surprise >= 1 or step.sighting.presence < LIKELY:
                return
            if any(other.shows(index, step.sighting) for other in others):
                return
            tracklet.add(index, step.sighting, step.colours)
        tracklet.goes_further_back = True

    def _may_be_confused(self, tracklet: Tracklet, other: Tracklet, index: int) -> bool:
        """Whether `other` is too near in that frame, or was lost since and may be this very person."""
        ours, theirs = tracklet.crops[0], other.crops[index - other.start]
        if apart(theirs, ours) < _CROWDED and theirs.side > 0.8 * ours.side:
            return True
        ends_here = other.stop == tracklet.start and self._is_established(other)
        return ends_here and not appearance.mismatch(tracklet.colours[0], other.colours[-1]) > appearance.UNLIKE

    def _advance(self, index: int, steps: list[tuple[_Step, Tracklet]]) -> None:
        """Extends each tracklet, unless its person vanished, jumped, changed colour or merged with another."""
        before, self.active = self.active, []
        for step, tracklet in sorted(steps, key=lambda pair: pair[0].surprise):
            if not self._is_followed(index, step.sighting):
                followed = tracklet if step.surprise < 1 else self._begin(index)
                followed.add(index, step.sighting, step.colours)
                self.active.append(followed)
        if lost := [t for t in before if t not in self.active and self._is_established(t)]:
            self._lost += lost
            self._lost_at = self._times[index]
        if any(tracklet.was_clear(index) for tracklet in lost):
            self._motion_every_s = _MOTION_EVERY_S

    def _step(self, index: int, image: Pyramid, tracklet: Tracklet, crop: Crop) -> _Step | None:
        """Whoever is near `crop` in the frame next to either end of the tracklet."""
        if (sighting := self._follow(index, image, crop)) is None:
            return None
        colours = appearance.colours(image, sighting)
        return _Step(tracklet.surprise(index, self._times, sighting, colours), sighting, colours)

    def _reconsider(self, index: int, image: Pyramid, tracklet: Tracklet, best: _Step | None) -> _Step | None:
        """If a clear figure turns doubtful, turned crops are tried."""

        def merit(step: _Step | None) -> float:
            return step.sighting.presence if step and step.surprise < 1 else 0.0

        if merit(best) < SURE and tracklet.was_clear(index):
            for crop in self._turned(tracklet.heading(index)):
                if merit(other := self._step(index, image, tracklet, crop)) > max(merit(best), LIKELY):
                    best = other
                if merit(best) >= SURE:
                    break
            # From a made-up pose the next crop would be wrong too, and a tumbling body would never be found again.
            if best and best.sighting.presence < LIKELY and _is_tipped(tracklet.nearest_crop(index)):
                return None
        return best

    def _turned(self, crop: Crop) -> Iterable[Crop]:
        """`crop`, then turned ever further if the person is not upright, for as long as there is time to spare."""
        for eighths in _EIGHTHS if _is_tipped(crop) else _EIGHTHS[:1]:
            if self._second_looks < 1:
                return
            self._second_looks -= 1
            yield replace(crop, angle=crop.angle + eighths * math.tau / 8)

    def _look_for_the_lost(self, index: int, image: Pyramid) -> None:
        now = self._times[index]
        recent = [lost for lost in self._lost if now - self._times[lost.stop - 1] < _RECOVER_FOR_S]
        self._lost = sorted(recent, key=lambda lost: lost.crops[-1].side)[-2:]
        # Someone who is followed in a lost person's very place is most likely that person.
        replaced = all(any(_takes_the_place(t.crops[-1], lost.crops[-1]) for t in self.active) for lost in self._lost)
        if self._lost and self._is_due("the lost", _RECOVER_IDLY_EVERY_S if replaced else _RECOVER_EVERY_S):
            self._lost = [lost for lost in self._lost if not self._recover(index, image, lost)]

    def _recover(self, index: int, image: Pyramid, lost: Tracklet) -> bool:
        view = lost.heading(index)
        if not lost.was_clear(index):
            return self._has_room() and self._try(index, image, view)
        if not self._has_room(for_a_performer=True):
            return False
        if self._try(index, image, view) or self._search(index, image, replace(view, side=1.6 * view.side, angle=0.0)):
            return True
        turned = itertools.islice(self._turned(view), 1, None)
        return any(self._try(index, image, crop, least_presence=LIKELY) for crop in turned)

    def _look_for_faces(self, index: int, image: Pyramid, *, everywhere: bool) -> None:
        is_eager = not self.active or self._times[index] - self._lost_at < _EAGER_FOR_S
        if self._is_due("faces", 0.0 if everywhere else _SEARCH_EAGERLY_EVERY_S if is_eager else _SEARCH_EVERY_S):
            for view in self._face_views if everywhere else [next(self._next_face_view)]:
                self._search(index, image, view)

    def _look_where_it_moves(self, index: int, image: Pyramid) -> None:
        """For someone who would stand out among those followed. Each failure doubles the wait: it may be a tree."""
        ages = [self._times[index] - time for time in self._times[index - len(self._earlier_images) : index]]
        earlier = [old for old, age in zip(self._earlier_images, ages, strict=True) if age >= _MOTION_OVER_S]
        if not (earlier and self._has_room(for_a_performer=True) and self._is_due("motion", self._motion_every_s)):
            return
        region = searching.moving_region(earlier[-1], image, self.boxes())
        found = False
        if region and all(
            tracklet.crops[-1].side < region.side for tracklet in self.active if tracklet.was_clear(index)
        ):
            turned = (replace(region, angle=quarters * math.pi / 2) for quarters in (0, 2, 1, 3))
            found = any(self._try(index, image, crop, least_presence=SURE) for crop in turned)
        wait = _MOTION_EVERY_S if found else 2 * self._motion_every_s
        self._motion_every_s = min(wait, _MOTION_AT_LEAST_EVERY_S if self.active else _SEARCH_EVERY_S)

    def _look_everywhere_else(self, index: int, image: Pyramid) -> None:
        """With nobody to follow there is time for those who show no face, or a small or a turned one."""
        if self.active or not self._is_due("everywhere", _SEARCH_EVERYWHERE_EVERY_S):
            return
        if not self._try(index, image, next(self._next_body_view), least_presence=SURE):
            self._search(index, image, next(self._next_unusual_view), least_presence=SURE)

    def _search(self, index: int, image: Pyramid, view: Crop, least_presence: float = 0.0) -> bool:
        """Runs the finder on `view`, with those already followed painted over, since it favours one person."""
        if not self._has_room():
            return False
        patch = image.cut(view, FINDER_PX)
        patch_from_image = np.linalg.inv(view.image_from_patch(FINDER_PX))[:2]
        for box in self.boxes():
            corners = np.rint(box @ patch_from_image[:, :2].T + patch_from_image[:, 2]).astype(int)
            cv2.rectangle(patch, corners[0].tolist(), corners[1].tolist(), (128, 128, 128), cv2.FILLED)
        crops = self._detector.find(patch, view)[:3]
        return sum(self._has_room() and self._try(index, image, crop, least_presence) for crop in crops) > 0

    def _try(self, index: int, image: Pyramid, crop: Crop, least_presence: float = 0.0) -> bool:
        """Starts a tracklet if someone new is near `crop`. With `least_presence`, their mirror image needs it too."""
        sighting = self._follow(index, image, crop, attempts=3)
        if sighting is None or self._is_followed(index, sighting):
            return False
        # One more look, from a crop that fits, makes the first frame as good as the others.
        sighting = self._follow(index, image, sighting.crop)
        if sighting is None or sighting.presence < least_presence or self._is_followed(index, sighting):
            return False
        if least_presence:
            other = self._detector.follow(image.cut, sighting.crop, mirrored=not self._is_mirrored(index))
            if other is None or other.presence < least_presence:
                return False
        tracklet = self._begin(index)
        tracklet.add(index, sighting, appearance.colours(image, sighting))
        self.active.append(tracklet)
        if sighting.presence >= LIKELY:
            self.trace_back(tracklet, reversed(self._earlier_images))
        return True

    def _follow(self, index: int, image: Pyramid, crop: Crop, attempts: int = 2) -> Sighting | None:
        return self._detector.follow(image.cut, crop, attempts=attempts, mirrored=self._is_mirrored(index))

    def _is_mirrored(self, index: int) -> bool:
        return self._mirror and index % 2 == 1

    def _is_due(self, task: str, every_s: float) -> bool:
        """Whether `task` was last done that long ago. If so, it counts as done now."""
        if self._times[-1] - self._done_at.get(task, -math.inf) < every_s:
            return False
        self._done_at[task] = self._times[-1]
        return True

    def _has_room(self, *, for_a_performer: bool = False) -> bool:
        return len(self.active) < self._most + (for_a_performer and self._most > 1)

    def _is_established(self, tracklet: Tracklet) -> bool:
        return self._times[tracklet.stop - 1] - self._times[tracklet.start] > 0.15

    def _is_followed(self, index: int, sighting: Sighting) -> bool:
        return any(tracklet.shows(index, sighting) for tracklet in self.active)

    def _begin(self, index: int) -> Tracklet:
        self.tracklets.append(Tracklet(index))
        return self.tracklets[-1]


def _is_tipped(crop: Crop) -> bool:
    return abs(math.remainder(crop.angle, math.tau)) > _TIPPED


def _takes_the_place(crop: Crop, other: Crop) -> bool:
    return apart(crop, other) < _CROWDED and 0.7 < crop.side / other.side < 1.4

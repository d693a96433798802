"""Looks again for a person in the frames between two sightings, with both ends to go by.

The detector reads a tucked or blurred body only from a crop that fits it, and one bad crop spoils all that follow.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnd.video import appearance
from dnd.video.blazepose import BlazePose, Crop, Sighting
from dnd.video.identity import SHORT_GAP_S, Person
from dnd.video.pictures import Pictures
from dnd.video.tracklet import LIKELY, SURE, Tracklet
from dnd_data.names import GRAVITY

_SHORTEST_S = 0.1  # Less is bridged well enough by a straight line.
_QUICKEST_SOMERSAULT_S = 0.3
_CROP_SIDE_M = 2.5
_PROBES = 5
_ON_COURSE = 0.2  # Of `Crop.offset_from`.


class _Course(NamedTuple):
    """One way to get from one end of a gap to the other."""

    somersaults: int = 0
    flight: float = 0.0
    """How far the hips rise above the straight line, as a share of what they would in free flight."""


@dataclass(frozen=True)
class Gap:
    person: Person
    frames: range
    """Those between two in which the detector was sure of the person."""
    ends: tuple[Crop, Crop]
    worn: tuple[np.ndarray, np.ndarray]


def find_gaps(person: Person, times: np.ndarray, cuts: list[int], size: tuple[int, int]) -> list[Gap]:
    """The short absences in which the person cannot have left the picture."""
    seen = {
        tracklet.start + row: (tracklet, row) for tracklet in person.tracklets for row in range(len(tracklet.crops))
    }
    sure = [frame for frame, (tracklet, row) in seen.items() if tracklet.presence[row] >= SURE]
    gaps = []
    for before, after in itertools.pairwise(sure):
        frames = range(before + 1, after)
        missing_s = sum(times[frame] - times[frame - 1] for frame in frames if frame not in seen)
        if missing_s < _SHORTEST_S or times[after] - times[before] > SHORT_GAP_S:
            continue
        (earlier, last), (later, first) = seen[before], seen[after]
        ends = earlier.crops[last], later.crops[first]
        is_edited = any(before < cut <= after for cut in (*cuts, *person.jumps))
        if not is_edited and not all(crop.is_at_edge(size) for crop in ends):
            gaps.append(Gap(person, frames, ends, (earlier.colours[last], later.colours[first])))
    return gaps


class GapSearch:
    """`images` are those of the gap's frames, and `tracklets` everything that was followed in the video."""

    def __init__(
        self, gap: Gap, images: Pictures, times: np.ndarray, detector: BlazePose, tracklets: list[Tracklet]
    ) -> None:
        self._gap, self._detector, frames = gap, detector, gap.frames
        self._image = lru_cache(_PROBES)(lambda frame: images[frame - frames.start])
        self._times = times - times[frames.start - 1]
        self._others = [
            other
            for other in tracklets
            if other.start < frames.stop and frames.start < other.stop and other not in gap.person.tracklets
        ]

    def sightings(self) -> dict[int, Sighting]:
        """By frame, along the course on which the detector sees most of the person."""
        frames = self._gap.frames
        probes = {frames[int(at)] for at in (np.arange(_PROBES) + 0.5) * len(frames) / _PROBES}
        merits: dict[_Course, float] = {}

        def merit(course: _Course) -> float:
            if course not in merits:
                found = (self._look(frame, course) for frame in probes)
                merits[course] = sum(_certainty(sighting) for sighting in found if sighting)
            return merits[course]

        turns = (0, 1, -1) if self._times[frames.stop] >= _QUICKEST_SOMERSAULT_S else (0,)
        best = max([_Course(), *(_Course(turn, 0.5) for turn in turns)], key=merit)
        if not merit(best):
            return {}
        best = max((best._replace(flight=flight) for flight in (0.0, 0.5, 1.0)), key=merit)
        return {frame: sighting for frame in frames if (sighting := self._look(frame, best, thoroughly=True))}

    def _look(self, frame: int, course: _Course, *, thoroughly: bool = False) -> Sighting | None:
        """The best of a few readings: a tucked body needs a smaller crop than either end had."""
        image, crop, best = self._image(frame), self._crop(frame, course), None
        views = [(1.0, False), (0.7, True), (0.7, False), (1.0, True)] if thoroughly else [(0.85, False)]
        for share, mirrored in views:
            view = replace(crop, side=share * crop.side)
            sighting = self._detector.read(image.cut(view), view, mirrored=mirrored)
            if (
                sighting
                and sighting.presence >= (best.presence if best else LIKELY)
                and self._fits(frame, sighting, view)
            ):
                best = sighting
            if best and best.presence >= SURE:
                break
        return best

    def _fits(self, frame: int, sighting: Sighting, view: Crop) -> bool:
        """Whoever hides the person is in the very same place."""
        if replace(sighting.crop, side=view.side).offset_from(view) > _ON_COURSE:
            return False
        colours = appearance.colours(self._image(frame), sighting)
        is_alike = any(appearance.mismatch(colours, worn) < appearance.UNLIKE for worn in self._gap.worn)
        return is_alike and not any(other.shows(frame, sighting) for other in self._others)

    def _crop(self, frame: int, course: _Course) -> Crop:
        (first, last), elapsed, whole = self._gap.ends, self._times[frame], self._times[self._gap.frames.stop]
        turn = math.remainder(last.angle - first.angle, math.tau) + course.somersaults * math.tau
        share = elapsed / whole
        side = first.side + share * (last.side - first.side)
        rise = course.flight * GRAVITY / 2 * elapsed * (whole - elapsed) * side / _CROP_SIDE_M
        x, y = first.x + share * (last.x - first.x), first.y + share * (last.y - first.y)
        return Crop(x, y - rise, side, first.angle + share * turn)


def _certainty(sighting: Sighting) -> float:
    return 1.0 if sighting.presence >= SURE else 0.5

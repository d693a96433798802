"""One person in consecutive frames, and what that says about the next frame, forwards or backwards in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dnd.video import appearance
from dnd.video.blazepose import LANDMARK_NAMES, Crop, Sighting
from dnd_data.names import LIMB_NAMES

LIMBS = [LANDMARK_NAMES.index(name) for name in LIMB_NAMES]
LIKELY, SURE = 0.9, 0.985
"""Of the detector's presence."""
_BUST = [LANDMARK_NAMES.index(name) for name in ("nose", "left_ear", "right_ear", "left_shoulder", "right_shoulder")]
_SAME_BODY = 0.06  # Between two sightings' joints, as a share of the crop's side.
_CHANGED_CLOTHES = 17.0
_COMPARED_WITH_S = (0.2, 0.35, 0.5, 0.7, 1.0)  # Ago. A slide onto someone else takes a few frames.
_SPEED_SIDES_S = 4.0  # A crop's side is about 2.3 m, so this is a sprint.
_CLEAR_PRESENCE = 0.998
_LATELY = 15  # Frames.


@dataclass(eq=False)
class Tracklet:
    """Methods that take a `frame` expect one outside the tracklet, and work from the nearer end."""

    start: int
    landmarks: list[np.ndarray] = field(default_factory=list)
    """(33, 7) for each frame: as in `Sighting.landmarks`."""
    crops: list[Crop] = field(default_factory=list)
    colours: list[np.ndarray] = field(default_factory=list)
    presence: list[float] = field(default_factory=list)
    goes_further_back: bool = False
    """The person was still there in the earliest picture that was at hand."""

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

    def nearest_crop(self, frame: int) -> Crop:
        return self.crops[self._row(frame, 0)]

    def heading(self, frame: int) -> Crop:
        """Where the person will be, and how they will be turned, if they carry on for a moment as they did."""
        last, earlier = self._row(frame, 0), self._row(frame, 3)
        now, then = self.crops[last], self.crops[earlier]
        ahead = min(abs(frame - self.start - last) / max(abs(last - earlier), 1), 3.0)
        turned = math.remainder(now.angle - then.angle, math.tau)
        side = max(self.crops[self._row(frame, back)].side for back in range(_LATELY))
        return Crop(
            now.x + ahead * (now.x - then.x), now.y + ahead * (now.y - then.y), side, now.angle + ahead * turned
        )

    def was_clear(self, frame: int) -> bool:
        """Whether the detector had no doubt of the person, at some time just before."""
        return any(self.presence[self._row(frame, back)] >= _CLEAR_PRESENCE for back in range(_LATELY))

    def surprise(self, frame: int, times: Sequence[float], sighting: Sighting, colours: np.ndarray) -> float:
        """Above 1, the sighting may be of someone else: it is too far away, or dressed differently."""
        elapsed = abs(times[frame] - times[self.start + self._row(frame, 0)])
        jump = apart(sighting.crop, self.nearest_crop(frame))
        worn = appearance.usual([self.colours[self._row(frame, round(ago / elapsed))] for ago in _COMPARED_WITH_S])
        change = np.nan_to_num(appearance.mismatch(colours, worn))
        return max(jump / (0.08 + _SPEED_SIDES_S * min(elapsed, 0.1)), float(change) / _CHANGED_CLOTHES)

    def shows(self, frame: int, sighting: Sighting) -> bool:
        """Whether it has this very body in `frame`: the same limbs, or the same head with other limbs made up."""
        if not self.start <= frame < self.stop:
            return False
        distances = np.linalg.norm(self.landmarks[frame - self.start][:, :2] - sighting.pixels, axis=1)
        near = _SAME_BODY * max(sighting.crop.side, self.crops[frame - self.start].side)
        return bool(np.median(distances[LIMBS]) < near or np.median(distances[_BUST]) < near / 2)

    def _row(self, frame: int, back: int) -> int:
        """The row that lies `back` rows inside the end that is nearer to `frame`."""
        back = min(back, len(self.crops) - 1)
        return back if frame < self.start else len(self.crops) - 1 - back


def apart(crop: Crop, reference: Crop) -> float:
    """The distance between their centres, as a share of the reference's side."""
    return math.hypot(crop.x - reference.x, crop.y - reference.y) / reference.side

"""One person's keypoints in the frames of a live camera, and those on an even clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dnd.online.stream import NEAREST_HIPS_M
from dnd.options import Options
from dnd.video.blazepose import BlazePose, Pyramid
from dnd.video.camera_points import pinhole, place
from dnd.video.focal import PHONE_FOCAL_PER_LONG_SIDE
from dnd.video.following import Follower
from dnd.video.tracklet import Tracklet
from dnd.video.unseen import find_unseen

FPS = 30.0
_LONGEST_BLEND_S = 0.15  # Across more, a step or a landing would be smoothed away, so the frames count as unseen.
_LONGEST_ABSENCE_S = 0.5
_RENEW_AFTER_FRAMES = 9000  # A follower remembers every frame.
_JUDGED_FRAMES = 15


@dataclass(frozen=True, kw_only=True)
class Glimpse:
    """The person at one moment, in the order of `KEYPOINT_NAMES`."""

    time_s: float
    points: np.ndarray
    """(K, 3), in metres in the camera frame."""
    rays: np.ndarray
    """(K, 2)"""
    visibility: np.ndarray
    """(K,)"""
    in_picture: np.ndarray
    """(K, 2), as shares of the picture's width and height."""
    is_guessed: bool = False
    """The feet are hidden or cut off, or the detector could hardly make out the body."""
    starts_afresh: bool = False
    """It does not go on from the glimpse before, and may be of someone else."""


class Spotter:
    """Holds on to the first person that it finds, until they leave."""

    def __init__(self, options: Options) -> None:
        self._detector, self._focal_px = BlazePose(options.detector), options.focal
        self._follower: Follower | None = None
        self._size, self._frames = (0, 0), 0
        self._last: Tracklet | None = None

    def look(self, time_s: float, image: np.ndarray) -> Glimpse | None:
        """`image` is upright RGB. Times must rise, and may have gaps."""
        size = (image.shape[1], image.shape[0])
        if self._follower is None or size != self._size or self._frames >= _RENEW_AFTER_FRAMES:
            self._follower, self._size, self._frames = Follower(self._detector, size, most=1), size, 0
        self._follower.step(time_s, Pyramid(image))
        self._frames += 1
        if not self._follower.active:
            return None
        tracklet, before = self._follower.active[0], self._last
        self._last, lately = tracklet, np.stack(tracklet.landmarks[-_JUDGED_FRAMES:])
        unseen = find_unseen(lately, np.array(tracklet.presence[-_JUDGED_FRAMES:]), size, FPS)
        landmarks, visibility = lately[-1:], np.where(unseen.points, 0.0, lately[..., 5])[-1:]
        intrinsics = pinhole(self._focal_px or PHONE_FOCAL_PER_LONG_SIDE * max(size), *size)
        placed = place(landmarks[..., :2], landmarks[..., 2:5], visibility, intrinsics)
        if not placed.points[0, :2, 2].mean() > NEAREST_HIPS_M:
            return None
        return Glimpse(
            time_s=time_s,
            points=placed.points[0],
            rays=placed.rays[0],
            visibility=placed.visibility[0],
            in_picture=placed.rays[0] * intrinsics[0, 0] / size + 0.5,
            is_guessed=any(rows[-1] for rows in unseen.doubts.values()),
            starts_afresh=before is None or not _overlap(before.box(), tracklet.box()),
        )


def on_even_clock(before: Glimpse | None, after: Glimpse) -> list[Glimpse]:
    """A glimpse for each tick of `FPS` after `before` and up to `after`."""
    last_tick = math.floor(after.time_s * FPS + 1e-6)
    if before is None or after.starts_afresh or after.time_s - before.time_s > _LONGEST_ABSENCE_S:
        return [replace(after, time_s=last_tick / FPS, starts_afresh=True)]
    ticks = range(math.floor(before.time_s * FPS + 1e-6) + 1, last_tick + 1)
    return [_between(before, after, tick / FPS) for tick in ticks]


def _between(before: Glimpse, after: Glimpse, time_s: float) -> Glimpse:
    gap_s = after.time_s - before.time_s
    share = (time_s - before.time_s) / gap_s
    if gap_s > _LONGEST_BLEND_S and after.time_s - time_s > 1 / FPS:
        share = math.nan
    return replace(
        after,
        time_s=time_s,
        points=before.points + share * (after.points - before.points),
        rays=before.rays + share * (after.rays - before.rays),
        visibility=np.nan_to_num(before.visibility + share * (after.visibility - before.visibility)),
        is_guessed=before.is_guessed or after.is_guessed,
    )


def _overlap(box: np.ndarray, other: np.ndarray) -> bool:
    """Whether the middle of one lies in the other. Each is (2, 2), its corners."""
    middle = other.mean(0)
    return bool((box[0] <= middle).all() and (middle <= box[1]).all())

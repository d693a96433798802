"""Replacing points that are known to be wrong: a few frames are filled in, and more are dropped and doubted."""

from dataclasses import replace

import numpy as np

from dnd.cleaning.findings import both, doubted, noted, when
from dnd_data.body import KEYPOINT_JOINTS
from dnd_data.geometry.signals import orthonormalize, runs
from dnd_data.names import JOINT_NAMES, KEYPOINT_NAMES, PARENTS
from dnd_data.records import KeypointTrack, PoseTrack, Track

LONGEST_MEND_S = 0.1
_NEIGHBOURS = 3
_TRUNK = both("hip", "shoulder")
_BEARING = both("hip", "knee", "ankle", "shoulder")
_SPINE = [JOINT_NAMES.index(name) for name in ("pelvis", "spine3")]


def longest_mend(fps: float) -> int:
    """In frames."""
    return max(1, round(LONGEST_MEND_S * fps))


def weighty(track: Track) -> list[int]:
    """The points whose errors spoil the forces. The lifter expects a detector to lose the arms now and then."""
    is_video = isinstance(track, KeypointTrack) and track.rays is not None
    return both("hip", "knee", "ankle") if is_video else _BEARING + both("elbow", "wrist")


def repair(track: Track, wrong: np.ndarray, what: str, reason: str) -> Track:
    """Deal with the points `wrong` (T, K). The notice says that they `what`; `reason` is for the doubts."""
    if not wrong.any():
        return track
    if isinstance(track, PoseTrack):
        track, left = _repair_poses(track, wrong)
    else:
        track, left = _repair_points(track, wrong)
    for points, outcome in ((wrong & ~left, "filled in from the frames around"), (left, "left out")):
        if points.any() and (points is not left or _drops_points(track)):
            track = noted(track, f"The {_named(points)} {what} {when(points.max(1), track.fps)}: {outcome}.")
    return doubted(track, reason, left[:, _BEARING if _drops_points(track) else weighty(track)].max(1))


def mend_gaps(track: Track) -> Track:
    """Fill the legs' brief gaps. A line across a longer one is not what the legs did, so that is doubted."""
    if not (isinstance(track, KeypointTrack) and track.rays is None):
        return track
    legs, missing = both("hip", "knee", "ankle"), np.isnan(track.points[..., 0])
    partly_seen = ~missing[:, legs].all(1)
    if not (missing[:, legs].any(1) & partly_seen).any():
        return track
    gaps = missing & ~missing.all(0) & partly_seen[:, None]
    track, left = _repair_points(track, gaps)
    if (mended := gaps & ~left).any():
        track = noted(track, f"Gaps in the {_named(mended)} were filled in {when(mended.any(1), track.fps)}.")
    return doubted(track, "a joint of the legs is missing", left[:, legs].max(1))


def filled(values: np.ndarray, wrong: np.ndarray, track: Track) -> tuple[np.ndarray, np.ndarray]:
    """(T, ...) with each short run of `wrong` (T,) put on a cubic through its neighbours, and the rows left wrong."""
    columns, left = values.reshape(len(values), -1).copy(), wrong.copy()
    sound = ~wrong & np.isfinite(columns).all(1)
    for start, stop in runs(wrong):
        near = np.arange(max(start - _NEIGHBOURS, 0), min(stop + _NEIGHBOURS, len(values)))
        is_enclosed = start > 0 and stop < len(values) and sound[start - 1] and sound[stop]
        if is_enclosed and stop - start <= longest_mend(track.fps) and not np.isin(near[1:], track.cuts).any():
            near = near[sound[near]]
            curve = np.polynomial.polynomial.polyfit(near - start, columns[near], min(3, len(near) - 1))
            columns[start:stop] = np.polynomial.polynomial.polyval(np.arange(stop - start), curve).T
            left[start:stop] = False
    return columns.reshape(values.shape), left


def _drops_points(track: Track) -> bool:
    """A pose has no way to lack one joint, and a detector's errors are the lifter's to weigh."""
    return isinstance(track, KeypointTrack) and track.rays is None


def _repair_points(track: KeypointTrack, wrong: np.ndarray) -> tuple[Track, np.ndarray]:
    arrays = {name: values.copy() for name in ("points", "rays") if (values := getattr(track, name)) is not None}
    left = wrong.copy()
    for values in arrays.values():
        for point in np.flatnonzero(wrong.any(0)):
            # A camera's shake moves all points alike, and must stay in.
            is_limb = track.frame == "camera" and point not in _TRUNK[:2]
            hips = values[:, _TRUNK[:2]].mean(1) if is_limb else np.zeros_like(values[:, point])
            relative, left[:, point] = filled(values[:, point] - hips, wrong[:, point], track)
            mended = wrong[:, point] & ~left[:, point] & np.isfinite(hips).all(1)
            values[mended, point], left[:, point] = (relative + hips)[mended], wrong[:, point] & ~mended
    if _drops_points(track):
        arrays["points"][left] = np.nan
    return replace(track, **arrays), left


def _repair_poses(track: PoseTrack, wrong: np.ndarray) -> tuple[Track, np.ndarray]:
    """Each wrong point takes its whole limb with it, or the whole pose if it is on the trunk."""
    rotations, left = track.rotations.copy(), wrong.copy()
    limbs = np.array([-1 if point in _TRUNK else _limb(joint) for point, joint in enumerate(KEYPOINT_JOINTS)])
    for limb in np.unique(limbs[wrong.any(0)]):
        joints = [joint for joint in range(len(PARENTS)) if limb in (-1, _limb(joint))]
        rows = wrong[:, limbs == limb].max(1)
        mended, unmended = filled(rotations[:, joints], rows, track)
        rotations[np.ix_(rows, np.array(joints))] = orthonormalize(mended[rows])
        left[np.ix_(~unmended, limbs == limb)] = False
    return replace(track, rotations=rotations), left


def _limb(joint: int) -> int:
    """The joint at which this one's limb leaves the spine."""
    while joint > 0 and PARENTS[joint] not in _SPINE:
        joint = PARENTS[joint]
    return joint


def _named(points: np.ndarray) -> str:
    names = [
        KEYPOINT_NAMES[point].replace("_", " ").replace("foot index", "toe") for point in np.flatnonzero(points.any(0))
    ]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} other points"

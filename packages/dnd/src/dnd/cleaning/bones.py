"""Bones that change their length: a point that slides away too smoothly to show as a jump, or stays away."""

import numpy as np

from dnd.cleaning.findings import both, doubted, noise_of, seen_points
from dnd.cleaning.repair import repair
from dnd_data.geometry.signals import runs
from dnd_data.names import KEYPOINT_NAMES, mirror_order
from dnd_data.records import KeypointTrack, Track

# How far the distance between two points may stray, in metres, as skin slides and the spine and shoulders bend.
_ALONG_SIDES = {
    ("hip", "knee"): 0.05, ("knee", "ankle"): 0.04, ("ankle", "heel"): 0.04, ("ankle", "foot"): 0.05,
    ("ankle", "foot_index"): 0.06, ("heel", "foot_index"): 0.07, ("heel", "foot"): 0.05, ("hip", "shoulder"): 0.2,
    ("shoulder", "elbow"): 0.09, ("elbow", "wrist"): 0.06,
}  # fmt: skip
_ACROSS = {"hip": 0.04, "shoulder": 0.16}
_BONES = {
    **{ends: slack for (a, b), slack in _ALONG_SIDES.items() for ends in zip(both(a), both(b), strict=True)},
    **{(both(part)[0], both(part)[1]): slack for part, slack in _ACROSS.items()},
}
_NOISE_DEVIATIONS = 5.0
_NOISIER_THAN_ITS_TWIN = 2.0
_MOST_UNEQUAL = {"world": 1.25, "camera": 1.4}  # One camera misjudges the depth of a leg for seconds on end.
_MIRROR = mirror_order(KEYPOINT_NAMES)
_REASON = "a bone changes its length"


def mend_bones(track: Track) -> Track:
    """Poses have bones of fixed length, and come back as they are."""
    if not isinstance(track, KeypointTrack):
        return track
    points = seen_points(track)
    if _legs_are_unequal(points, _MOST_UNEQUAL[track.frame]):
        track = doubted(track, "one thigh or shank is far longer than the other", np.ones(len(track), bool))
    broken, measured = _broken_bones(points)
    if not broken.any():
        return track
    wrong = _culprits(broken, measured, points.shape[1])
    if track.frame == "camera":  # The hips' width along the line of sight is noisy, and without both there is nobody.
        wrong[:, both("hip")] &= ~wrong[:, both("hip")].all(1, keepdims=True)
    track = repair(track, wrong, "strayed from the body", _REASON)
    assert isinstance(track, KeypointTrack)
    of_legs = [set(ends) <= {*both("hip", "knee", "ankle")} for ends in _BONES]
    return doubted(track, _REASON, _broken_bones(seen_points(track))[0][:, of_legs].max(1))


def _length(points: np.ndarray, first: int, second: int) -> tuple[np.ndarray, float]:
    """(T,), and its median, which is NaN if it is never seen."""
    length = np.linalg.norm(points[:, first] - points[:, second], axis=-1)
    return length, float(np.nanmedian(length)) if np.isfinite(length).any() else np.nan


def _legs_are_unequal(points: np.ndarray, ratio: float) -> bool:
    bones = zip(both("hip", "knee"), both("knee", "ankle"), strict=True)
    lengths = np.reshape([_length(points, *ends)[1] for ends in bones], (2, 2))
    return bool((lengths.max(1) > ratio * lengths.min(1)).any())


def _broken_bones(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(T, B) each: the bones that are too long or too short, with the rows in which they get so; and those seen."""
    broken, measured = np.zeros((2, len(points), len(_BONES)), bool)
    changes = {ends: np.subtract(*_length(points, *ends)) for ends in _BONES}
    for bone, (ends, slack) in enumerate(_BONES.items()):
        noise, twin = noise_of(changes[ends]), changes.get((_MIRROR[ends[0]], _MIRROR[ends[1]]), changes[ends])
        if np.isfinite(twin).any():  # Damage that fills a short recording would pass for its noise.
            noise = np.minimum(noise, _NOISIER_THAN_ITS_TWIN * noise_of(twin))
        excess = np.abs(changes[ends]) / (slack + _NOISE_DEVIATIONS * noise)
        measured[:, bone] = np.isfinite(excess)
        if (excess > 1).any():
            for start, stop in runs(excess > 0.5):
                broken[start:stop, bone] = excess[start:stop].max() > 1
    return broken, measured


def _culprits(broken: np.ndarray, measured: np.ndarray, count: int) -> np.ndarray:
    """(T, K): of each broken bone's ends, the one with the greater share of broken bones if that is most, or both."""
    touches = np.array([np.isin(np.arange(count), ends) for ends in _BONES], dtype=np.float32)
    wrong = np.zeros((len(broken), count), bool)
    for bone, ends in enumerate(_BONES):
        for start, stop in runs(broken[:, bone]):
            shares = (broken[start:stop].sum(0) @ touches / (measured[start:stop].sum(0) @ touches).clip(1))[[*ends]]
            wrong[start:stop, np.array(ends)[(shares >= shares.max() - 1e-3) | (shares.max() <= 0.5)]] = True
    return wrong

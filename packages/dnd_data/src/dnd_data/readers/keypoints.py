"""Named points as a track, and the checks that they show a person, in metres, somewhere."""

from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.names import KEYPOINT_NAMES, LIMB_NAMES
from dnd_data.readers.point_names import SIDES, body_prefixes
from dnd_data.readers.world import check_handedness, find_up_axis

MIN_FRAMES = 3
_HIPS, _KNEES, _ANKLES, _SHOULDERS = (
    [LIMB_NAMES.index(f"{side}_{part}") for side in SIDES] for part in ("hip", "knee", "ankle", "shoulder")
)
_BALLS, _TOE_TIPS = ([KEYPOINT_NAMES.index(f"{side}_{part}") for side in SIDES] for part in ("foot", "foot_index"))
_LEGS = _HIPS + _KNEES + _ANKLES
_FLAT = 1e-3  # The least extent along an axis, as a share of the greatest.
_LEG_METRES = (0.3, 1.4)  # From hip to ankle: a toddler's, and beyond anybody's.


def check_enough_frames(path: Path, frames: int) -> None:
    """Refuse a recording too short to have an acceleration."""
    if frames < MIN_FRAMES:
        raise InputError(path, f"only {frames} of its frames show a whole person", f"Supply at least {MIN_FRAMES}")


def check_one_person(path: Path, labels: list[str]) -> None:
    """Refuse names such as `a_left_hip` and `b_left_hip` side by side."""
    if len(prefixes := body_prefixes(labels)) > 1:
        cause = f"it has several left hips, after {prefixes[0]!r} and {prefixes[1]!r}"
        raise InputError(path, cause, "Keep one person to a file")


def missing_limbs(points: dict[str, np.ndarray]) -> list[str]:
    """Those of the twelve limb joints that are never seen."""
    return [name for name in LIMB_NAMES if name not in points or not np.isfinite(points[name]).all(-1).any()]


def missing_legs(points: dict[str, np.ndarray]) -> list[str]:
    """Those of the hips, knees and ankles that are never seen. No input can do without them."""
    return [name for name in missing_limbs(points) if LIMB_NAMES.index(name) in _LEGS]


def in_words(names: list[str]) -> str:
    """Such as `hips, left knee`."""
    parts = dict.fromkeys(name.partition("_")[2] for name in names)
    sides = {part: [name for name in names if name.endswith(part)] for part in parts}
    return ", ".join(f"{part}s" if len(own) == 2 else own[0].replace("_", " ") for part, own in sides.items())


def partial_body_notices(points: np.ndarray) -> list[str]:
    """What (T, K, 3) lacks that the estimate must make up."""
    notices = []
    if missing := missing_limbs(dict(zip(LIMB_NAMES, points.swapaxes(0, 1), strict=False))):
        notices.append(
            f"The input lacks the {in_words(missing)}. They are inferred from the rest of the body, so their motion "
            "is a guess, and the forces are less certain."
        )
    legs = points[:, _LEGS]
    ranges = (np.nanmax(legs, axis=0) - np.nanmin(legs, axis=0)).max(0)
    if ranges.min() < _FLAT * ranges.max():
        notices.append("The legs never move along one axis. If that is because the input has no depth, it is not 3D.")
    return notices


def stack_keypoints(path: Path, points: dict[str, np.ndarray]) -> np.ndarray:
    """(T, K, 3) in the order of `KEYPOINT_NAMES`, from (T, 3) by name. A point with any NaN is missing altogether."""
    if missing := missing_legs(points):
        raise InputError(
            path,
            f"it has no complete {', '.join(missing)}",
            "Supply the left and right hip, knee and ankle, and if you have them the shoulder, elbow and wrist",
        )
    unseen = np.full_like(points[LIMB_NAMES[0]], np.nan, dtype=float)
    stacked = np.stack([points.get(name, unseen) for name in KEYPOINT_NAMES], 1).astype(float)
    if (np.abs(stacked) > 1e9).any():
        raise InputError(path, "it has infinite or enormous coordinates", "Mark missing points with NaN")
    stacked[np.isnan(stacked).any(-1)] = np.nan
    whole = np.isfinite(stacked[:, _LEGS]).all((1, 2))
    check_enough_frames(path, whole.sum())
    _check_depth(path, stacked[whole][:, _LEGS])
    return stacked


def _check_depth(path: Path, legs: np.ndarray) -> None:
    """Refuse (T, 6, 3) that lie in one plane in every frame, as the points of a picture do."""
    extents = np.ptp(legs, axis=1).max(0)
    if extents.min() < _FLAT * extents.max():
        cause = (
            f"it has no depth: all points of a frame have the same {'XYZ'[extents.argmin()]}, as 2D tools write them"
        )
        raise InputError(path, cause, "Give 3D points, or the video itself")


def has_human_legs(points: np.ndarray) -> bool:
    """Whether the thighs and shanks of (T, K, 3) are about as long as each other."""
    bones = np.nanmedian(np.linalg.norm(points[:, _KNEES + _ANKLES] - points[:, _HIPS + _KNEES], axis=-1), axis=0)
    return bool(bones.max() < 1.8 * bones.min())


def leg_length(points: np.ndarray) -> float:
    """From hip to ankle by way of the knee, for (T, K, 3) that start with the limb joints."""
    bones = np.linalg.norm(points[:, _KNEES + _ANKLES] - points[:, _HIPS + _KNEES], axis=-1)
    return float(np.nanmedian(bones.sum(1))) / 2


def check_scale(path: Path, points: np.ndarray, remedy: str) -> None:
    """Refuse points whose unit is not what it claims to be."""
    if not _LEG_METRES[0] < (leg := leg_length(points)) < _LEG_METRES[1]:
        raise InputError(path, f"its unit must be wrong: the legs would be {leg:.3g} m long", remedy)


def check_sides(path: Path, points: np.ndarray) -> None:
    """Refuse (T, K, 3) that show a person's mirror image."""
    toes = np.where(np.isfinite(points[:, _TOE_TIPS]), points[:, _TOE_TIPS], points[:, _BALLS])
    check_handedness(path, points[:, _HIPS], points[:, _KNEES], points[:, _ANKLES], toes)


def up_axis(points: np.ndarray, hints: dict[str, float]) -> str:
    """`find_up_axis` for (T, K, 3) that start with the limb joints."""
    shoulders = points[:, _SHOULDERS].mean(1)
    top = shoulders if np.isfinite(shoulders + points[:, _ANKLES].mean(1)).any() else points[:, _HIPS].mean(1)
    return find_up_axis(top, points[:, _ANKLES].mean(1), points, hints)


def check_not_hip_centred(path: Path, points: np.ndarray) -> None:
    """Refuse (T, K, 3) whose hips are pinned near the origin while the feet do the moving."""
    hips, ankles = points[:, _HIPS].mean(1), points[:, _ANKLES]
    hip_travel, ankle_travel = np.nanstd(hips, axis=0).max(), np.nanstd(ankles, axis=0).max()
    if np.nanmedian(np.linalg.norm(hips, axis=-1)) < 0.35 and hip_travel < min(0.1 * ankle_travel, 0.03) + 0.002:
        raise InputError(
            path,
            "it is hip-centred: the pelvis stays at the origin, so the body's path is lost",
            "Supply absolute positions, which in the camera frame include the distance to the person",
        )


def check_in_front_of_camera(path: Path, points: np.ndarray) -> None:
    """Refuse (T, K, 3) that no camera looking along +z could have seen."""
    depths = points[:, : len(LIMB_NAMES), 2]
    if np.median(np.nanmin(depths[np.isfinite(depths).any(1)], axis=1)) < 0.25:
        raise InputError(
            path,
            "read in the camera frame (x right, y down, z forward), the person is hip-centred or behind the lens",
            'Include the distance to the person, or supply world coordinates (z up, frame="world")',
        )

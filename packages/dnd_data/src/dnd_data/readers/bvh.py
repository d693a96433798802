"""BVH motion capture, retargeted onto the body."""

from os import PathLike
from pathlib import Path

import numpy as np

from dnd_data.body import Body
from dnd_data.body.calibration import anatomical_frames
from dnd_data.body.retarget import ANKLES, BALLS, ELBOWS, HIPS, KNEES, SHOULDERS, WRISTS, retarget
from dnd_data.errors import InputError
from dnd_data.geometry.directions import dot, unit
from dnd_data.names import JOINT_NAMES, LIMB_JOINTS
from dnd_data.readers.bvh_file import BvhFile, parse_bvh
from dnd_data.readers.bvh_skeleton import locate_joints
from dnd_data.readers.keypoints import check_enough_frames
from dnd_data.readers.world import UP_AXES, check_handedness, find_up_axis, z_up_from
from dnd_data.records import PoseTrack

_UNITS = {
    "metres": 1.0, "centimetres": 0.01, "millimetres": 0.001, "inches": 0.0254, "feet": 0.3048, "decimetres": 0.1,
    "CMU units of 56.4 mm": 0.0254 / 0.45,
}  # fmt: skip
_USUAL_LEG = 0.83  # Metres from hip to ankle.


def read_bvh(
    path: str | PathLike[str], body: Body, *, metres_per_unit: float | None = None, fps: float | None = None
) -> PoseTrack:
    """A plain or gzipped BVH file as poses of `body`, shaped to the subject's bones, in a world with z up.

    BVH states neither its unit nor its up axis, so both are inferred. A leading calibration pose becomes rows of NaN.
    """
    path = Path(path)
    bvh = parse_bvh(path, fps)
    check_enough_frames(path, len(bvh.channels))
    joints, axes, rest = _source_motion(path, bvh)
    notices = []
    if metres_per_unit is None:
        metres_per_unit, notice = _guess_unit(joints)
        notices.append(notice)
    joints, rest = joints * metres_per_unit, rest * metres_per_unit
    if start := _calibration_frames(joints):
        notices.append(f"It starts with a calibration pose, so the motion was taken from frame {start + 1} on.")
    joints, axes = joints[start:], axes[start:]

    up = _up_axis(joints, rest)
    if up != "+y":
        notices.append(f"The file's {up} axis was taken as up.")
    joints, axes = joints @ z_up_from(up).T, z_up_from(up) @ axes
    check_handedness(path, *(joints[:, at] for at in (HIPS, KNEES, ANKLES, BALLS)))
    rotations, pelvis, betas = retarget(body, joints, anatomical_frames(joints, axes, rest, bvh.fps))
    return PoseTrack(
        source=str(path),
        fps=bvh.fps,
        frame="world",
        rotations=np.concatenate([np.full((start, *rotations.shape[1:]), np.nan), rotations]),
        pelvis=np.concatenate([np.full((start, 3), np.nan), pelvis]),
        betas=betas,
        notices=tuple(notices),
    )


def _source_motion(path: Path, bvh: BvhFile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The file's own joints (T, 24, 3), segment rotations (T, 24, 3, 3) and rest joints (24, 3); NaN where unused."""
    places, carriers = locate_joints(path, bvh)
    rotations, positions = bvh.pose({*places.values(), *carriers.values()})
    rest = np.full((len(JOINT_NAMES), 3), np.nan)
    joints, axes = np.tile(rest, (len(bvh.channels), 1, 1)), np.full((len(bvh.channels), len(rest), 3, 3), np.nan)
    for name, source in places.items():
        index = JOINT_NAMES.index(name)
        joints[:, index], rest[index] = positions[source], bvh.rest_position(source)
    for name, source in carriers.items():
        axes[:, JOINT_NAMES.index(name)] = rotations[source]

    starts = [*HIPS, *KNEES, *SHOULDERS, *ELBOWS, *HIPS, HIPS[0], SHOULDERS[0]]
    ends = [*KNEES, *ANKLES, *ELBOWS, *WRISTS, *SHOULDERS, HIPS[1], SHOULDERS[1]]
    lengths = np.median(np.linalg.norm(joints[:, starts] - joints[:, ends], axis=-1), axis=0)
    if lengths.min() <= 0.05 * lengths.max():
        raise InputError(path, "its skeleton does not have a person's proportions", "Check the joints' OFFSET lines")
    return joints, axes, rest


def _guess_unit(joints: np.ndarray) -> tuple[float, str]:
    bones = joints[:, KNEES + ANKLES] - joints[:, HIPS + KNEES]
    leg = float(np.median(np.linalg.norm(bones, axis=-1).sum(1))) / 2
    name = min(_UNITS, key=lambda name: abs(np.log(leg * _UNITS[name] / _USUAL_LEG)))
    if 0.55 < leg * _UNITS[name] < 1.15:
        return _UNITS[name], f"Lengths were taken as {name}, which makes the legs {leg * _UNITS[name]:.2f} m long."
    return _USUAL_LEG / leg, "The file's unit is not a usual one, so the person was given legs of average length."


def _calibration_frames(joints: np.ndarray) -> int:
    """A first frame with straight limbs that lies far from the motion, and any that a converter blended with it."""
    upper = unit(joints[0, KNEES + ELBOWS] - joints[0, HIPS + SHOULDERS])
    lower = unit(joints[0, ANKLES + WRISTS] - joints[0, KNEES + ELBOWS])
    steps = np.linalg.norm(np.diff(joints[:20, LIMB_JOINTS], axis=0), axis=-1).mean(1)
    usual = np.median(steps[1:])
    if dot(upper, lower).min() < 0.9 or steps[0] < 0.04 + 3 * usual:
        return 0
    return int(np.argmax(steps < 0.005 + 3 * usual))


def _up_axis(joints: np.ndarray, rest: np.ndarray) -> str:
    legs_at_rest = (rest[HIPS] - rest[ANKLES]).mean(0)
    hints = {"+y": 0.2}
    up_at_rest = max(UP_AXES, key=lambda axis: legs_at_rest @ UP_AXES[axis])
    if up_at_rest in ("+y", "+z"):
        hints[up_at_rest] = hints.get(up_at_rest, 0) + 0.3
    shoulders, ankles = joints[:, SHOULDERS].mean(1), joints[:, ANKLES].mean(1)
    return find_up_axis(shoulders, ankles, joints[:, LIMB_JOINTS], hints, stated=up_at_rest)

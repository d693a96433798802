"""Joint angles and moments in anatomical terms.

Each segment gets the International Society of Biomechanics' axes: X forward, Y up along the bone, Z to the right.
Angles are the Z-X-Y Cardan angles of the distal segment in the proximal one, which is the joint coordinate system of
Grood and Suntay. A moment is the internal net moment projected on the axis of its angle, as OpenSim reports it.
Both are positive in the direction that the name gives, on either side of the body.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.motion import Motion
from dnd_data.names import JOINT_NAMES, PARENTS

SIDES = ("left", "right")
LEG_ANGLES = ("hip_flexion", "knee_flexion", "ankle_dorsiflexion")
"""In the order of `Motion.leg_angle_std` and `Motion.leg_moment_std`."""

# At rest the body faces +z, with y up, so its right is -x.
_REST_FROM_ANATOMICAL = np.array([[0.0, 0.0, -1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 0.0]])
_LONG_BONES = {"hip": "knee", "knee": "ankle", "shoulder": "elbow", "elbow": "wrist"}


class Coordinate(NamedTuple):
    """One way in which a joint turns."""

    angle: np.ndarray
    """(T,), in radians."""
    moment: np.ndarray
    """(T,), in N·m."""


class LegMoments(NamedTuple):
    """A leg's sagittal moments, each (T,), in N·m."""

    hip_flexion: np.ndarray
    knee_extension: np.ndarray
    ankle_dorsiflexion: np.ndarray


class _Joint(NamedTuple):
    proximal: str
    distal: str
    loaded: str
    """The joint between the two segments whose torque is reported."""
    motions: tuple[str, ...]
    """The turns about Z, X and Y."""
    signs: tuple[int, ...]


def _joints() -> dict[str, _Joint]:
    spinal, ball = ("flexion", "right_bending", "left_rotation"), ("flexion", "adduction", "internal_rotation")
    joints = {}
    for side, mirror in zip(SIDES, (-1, 1), strict=True):
        hip, knee, ankle, foot, shoulder, elbow = (
            f"{side}_{name}" for name in ("hip", "knee", "ankle", "foot", "shoulder", "elbow")
        )
        ankle_motions = ("dorsiflexion", "inversion", "internal_rotation")
        joints[hip] = _Joint("pelvis", hip, hip, ball, (1, mirror, mirror))
        joints[knee] = _Joint(hip, knee, knee, ball, (-1, mirror, mirror))
        joints[ankle] = _Joint(knee, ankle, ankle, ankle_motions, (1, mirror, mirror))
        joints[f"{side}_toe"] = _Joint(ankle, foot, foot, ("extension",), (1,))
        joints[shoulder] = _Joint("spine3", shoulder, shoulder, ball, (1, mirror, mirror))
        joints[elbow] = _Joint(shoulder, elbow, elbow, ("flexion",), (1,))
    joints["trunk"] = _Joint("pelvis", "spine3", "spine1", spinal, (-1, 1, 1))
    joints["neck"] = _Joint("spine3", "head", "neck", spinal, (-1, 1, 1))
    return joints


_JOINTS = _joints()


def joint_coordinates(motion: Motion, joints: tuple[str, ...] = tuple(_JOINTS)) -> dict[str, Coordinate]:
    """Angles and moments by names such as `left_knee_flexion`. NaN where the person is absent."""
    return {
        f"{joint}_{name}": coordinate
        for joint in joints
        for name, coordinate in _coordinates(motion, _JOINTS[joint]).items()
    }


def leg_moments(motion: Motion, side: Literal["left", "right"]) -> LegMoments:
    """Hip flexion, knee extension and ankle dorsiflexion moments: the three that turn the distal end forward."""
    leg = joint_coordinates(motion, (f"{side}_hip", f"{side}_knee", f"{side}_ankle"))
    return LegMoments(
        leg[f"{side}_hip_flexion"].moment, -leg[f"{side}_knee_flexion"].moment, leg[f"{side}_ankle_dorsiflexion"].moment
    )


def pelvis_angles(motion: Motion) -> dict[str, np.ndarray]:
    """Heading (anticlockwise from the world's x axis), then obliquity (left side up), then forward tilt: (T,) each."""
    anatomical_world = Rotation.from_euler("x", -90, degrees=True)
    pelvis = anatomical_world * _local_rotation(motion, 0) * _segment_axes(motion, "pelvis")
    heading, obliquity, backward_tilt = _blank_absent(motion, cardan_angles(pelvis, "YXZ")).T
    return {"pelvis_heading": heading, "pelvis_obliquity": obliquity, "pelvis_tilt": -backward_tilt}


def forward_direction(motion: Motion, joint: str = "pelvis") -> np.ndarray:
    """The horizontal unit vector that a joint's segment faces, however far it pitches, (T, 3)."""
    in_pelvis = Rotation.identity() if joint == "pelvis" else _chain(motion, "pelvis", joint)
    left = (_local_rotation(motion, 0) * in_pelvis).apply([1.0, 0.0, 0.0])
    forward = np.cross(left, [0.0, 0.0, 1.0])
    return _blank_absent(motion, forward / np.maximum(np.linalg.norm(forward, axis=1, keepdims=True), 1e-9))


def midpoint(motion: Motion, part: str) -> np.ndarray:
    """Halfway between the left and the right joint of this name, such as `hip`: (T, 3), in the world."""
    return motion.joints_world[:, [JOINT_NAMES.index(f"{side}_{part}") for side in SIDES]].mean(1)


def trunk_lean(motion: Motion) -> np.ndarray:
    """How far the line from the hips to the shoulders leans forward of the vertical, (T,), in radians."""
    trunk = midpoint(motion, "shoulder") - midpoint(motion, "hip")
    return np.arctan2((trunk * forward_direction(motion)).sum(1), trunk[:, 2])


def cardan_angles(rotation: Rotation, order: str) -> np.ndarray:
    """(T, 3). In gimbal lock the third angle is zero, which describes the rotation as well as any other."""
    return rotation.as_euler(order, suppress_warnings=True)


def _coordinates(motion: Motion, joint: _Joint) -> dict[str, Coordinate]:
    from_rest = _segment_axes(motion, joint.proximal).inv()
    distal = from_rest * _chain(motion, joint.proximal, joint.distal) * _segment_axes(motion, joint.distal)
    angles = cardan_angles(distal, "ZXY")
    torque = np.array(motion.joint_torques[:, JOINT_NAMES.index(joint.loaded) - 1])
    moment = (from_rest * _chain(motion, joint.proximal, joint.loaded)).apply(torque)
    about_floating_axis = moment[:, 0] * np.cos(angles[:, 0]) + moment[:, 1] * np.sin(angles[:, 0])
    about_long_axis = (moment * distal.apply([0.0, 1.0, 0.0])).sum(1)
    moments = np.column_stack([moment[:, 2], about_floating_axis, about_long_axis])
    angles, moments = _blank_absent(motion, angles), _blank_absent(motion, moments)
    return {
        name: Coordinate(sign * angles[:, axis], sign * moments[:, axis])
        for axis, (name, sign) in enumerate(zip(joint.motions, joint.signs, strict=True))
    }


def _segment_axes(motion: Motion, joint: str) -> Rotation:
    """From a segment's anatomical axes to its joint's frame, so that a body's rest pose does not bias the angles."""
    side, _, part = joint.partition("_")
    if part not in _LONG_BONES:
        return Rotation.from_matrix(_REST_FROM_ANATOMICAL)
    top, bottom = (motion.rest_joints[JOINT_NAMES.index(name)] for name in (joint, f"{side}_{_LONG_BONES[part]}"))
    up = (top - bottom) / np.linalg.norm(top - bottom)
    right = np.cross([0.0, 0.0, 1.0], up)
    right /= np.linalg.norm(right)
    return Rotation.from_matrix(np.column_stack([np.cross(up, right), up, right]))


def _chain(motion: Motion, ancestor: str, joint: str) -> Rotation:
    """From the frame of `joint` to that of `ancestor`."""
    index = JOINT_NAMES.index(joint)
    rotation = _local_rotation(motion, index)
    while JOINT_NAMES[index := PARENTS[index]] != ancestor:
        rotation = _local_rotation(motion, index) * rotation
    return rotation


def _local_rotation(motion: Motion, joint: int) -> Rotation:
    return Rotation.from_rotvec(np.nan_to_num(motion.poses[:, joint]))


def _blank_absent(motion: Motion, values: np.ndarray) -> np.ndarray:
    return np.where(motion.present[:, None], values, np.nan)

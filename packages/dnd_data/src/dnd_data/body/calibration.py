"""Anatomical frames for a skeleton whose own joint axes, and rest pose, could be anything.

Each source frame differs from ours by a constant rotation. The motion itself tells which: a knee shows its hinge
when it bends, a foot shows its sole when it is planted, and the trunk shows its neutral pose when the body is straight.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.spatial.transform import Rotation

from dnd_data.body.retarget import ANKLES, BALLS, CHEST, ELBOWS, HANDS, HEAD, HIPS, KNEES, PELVIS, SHOULDERS, WRISTS
from dnd_data.geometry.directions import X, Y, Z, across, dot, frame_from, ramp, swing, turned, unit

_UP = np.array([0.0, 0.0, 1.0])
_OUTWARD = np.array([[1.0], [-1.0]])
_USUAL_FOOT_SLOPE = np.radians(20)  # Of the line from the ankle down to the ball, when the sole is flat.
_MAX_TOE_BEND = np.radians(60)


def anatomical_frames(joints: np.ndarray, axes: np.ndarray, rest_joints: np.ndarray, fps: float) -> np.ndarray:
    """(T, 24, 3, 3): global rotations for `retarget`, in a world with z up.

    Args:
        joints: (T, 24, 3), in metres: the limb joints, the balls of the feet, and a point along each hand.
        axes: (T, 24, 3, 3), the source's global rotations of the pelvis, chest, head and limb segments.
        rest_joints: (24, 3), the same joints when all of `axes` are the identity.
    """
    frames = np.tile(np.eye(3), (*joints.shape[:2], 1, 1))
    frames[:, [PELVIS, CHEST, HEAD]] = _trunk_frames(joints, axes[:, [PELVIS, CHEST, HEAD]], rest_joints)

    thigh, shank = unit(joints[:, KNEES] - joints[:, HIPS]), unit(joints[:, ANKLES] - joints[:, KNEES])
    hinge = _hinge(thigh, shank, axes[:, HIPS], usual=frames[:, PELVIS, None, :, X])
    frames[:, HIPS], frames[:, KNEES] = frame_from(Y, -thigh, X, hinge), frame_from(Y, -shank, X, hinge)
    for knee, ankle, ball in zip(KNEES, ANKLES, BALLS, strict=True):
        frames[:, ankle] = _foot_frame(joints[:, ankle], joints[:, ball], axes[:, ankle], frames[:, knee], fps)
        frames[:, ball] = frames[:, ankle] @ _toe_bend(joints[:, ball], frames[:, ankle], fps)

    upper, fore = unit(joints[:, ELBOWS] - joints[:, SHOULDERS]), unit(joints[:, WRISTS] - joints[:, ELBOWS])
    hinge = _hinge(upper, fore, axes[:, SHOULDERS], usual=np.cross(upper, frames[:, CHEST, None, :, Z]))
    frames[:, SHOULDERS] = frame_from(X, _OUTWARD * upper, Y, -_OUTWARD * hinge)
    frames[:, ELBOWS] = frame_from(X, _OUTWARD * fore, Y, -_OUTWARD * hinge)
    hand = _OUTWARD * unit(joints[:, HANDS] - joints[:, WRISTS])
    frames[:, WRISTS] = frames[:, HANDS] = _hand_frames(hand, axes[:, WRISTS], frames[:, ELBOWS], fps)
    return frames


def _fixed_in(axes: np.ndarray, directions: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The weighted mean over time of `directions` (T, ..., 3), as seen from `axes` (T, ..., 3, 3)."""
    return (weights * turned(axes.mT, directions)).mean(0)


def _trunk_frames(joints: np.ndarray, axes: np.ndarray, rest_joints: np.ndarray) -> np.ndarray:
    """(T, 3, 3, 3): pelvis, chest and head, which line up with the trunk, on average, when the body is straight."""
    # The rest pose counts as one more frame, which decides where the person never straightens.
    joints = np.concatenate([joints, rest_joints[None]])
    with_rest = np.concatenate([axes, np.broadcast_to(np.eye(3), axes[:1].shape)])
    hips, shoulders = joints[:, HIPS], joints[:, SHOULDERS]
    trunk, legs = unit((shoulders - hips).mean(1)), unit((hips - joints[:, KNEES]).mean(1))
    hip_line, shoulder_line = unit(hips[:, 0] - hips[:, 1]), unit(shoulders[:, 0] - shoulders[:, 1])
    weights = np.exp(12 * (dot(trunk, legs) + dot(hip_line, shoulder_line) - 2))
    weights[:-1] *= 0.05 + ramp(trunk[:-1, 2:], 0.9, 0.98)
    weights[-1] *= 0.01 * len(axes)
    weights = (weights / weights.max())[:, None]

    up = _fixed_in(with_rest, trunk[:, None], weights)
    left = _fixed_in(with_rest, np.stack([hip_line, shoulder_line, shoulder_line], 1), weights)
    return axes @ frame_from(X, left, Y, up)


def _hinge(upper: np.ndarray, lower: np.ndarray, axes: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """(T, 2, 3): the axis of flexion. It is the limb's normal when bent, and rides on the upper bone when straight."""
    normal = np.cross(upper, lower)
    bent = ramp(np.linalg.norm(normal, axis=-1, keepdims=True), 0.15, 0.7)
    carried = turned(axes, unit(_fixed_in(axes, bent * normal + 0.01 * usual)))
    flexion = np.arctan2(dot(normal, carried), dot(upper, lower))
    trust = ramp(flexion, 0.15, 0.8) * ramp(flexion, 3.0, 2.6)
    return unit(trust * unit(normal) + (1 - trust) * carried)


def _speed(points: np.ndarray, fps: float) -> np.ndarray:
    return fps * np.abs(gaussian_filter1d(points, max(0.025 * fps, 0.6), axis=0, order=1, mode="nearest"))


def _foot_frame(ankle: np.ndarray, ball: np.ndarray, axes: np.ndarray, shank: np.ndarray, fps: float) -> np.ndarray:
    """(T, 3, 3): level while the foot is planted."""
    forward = unit(_fixed_in(axes, ball - ankle))
    usual = frame_from(Z, forward, X, _fixed_in(axes, shank[..., X]))
    usual = usual @ Rotation.from_euler("x", -_USUAL_FOOT_SLOPE).as_matrix()
    up = turned((axes @ usual).mT, _UP)

    # Travel along the floor counts for little, for the sake of treadmills and of motion played on the spot.
    motion = _speed(ankle, fps) @ [0.3, 0.3, 1] + _speed(ball - ankle, fps).sum(1)
    weights = ramp(up[:, Y], 0.75, 0.9) * ramp(shank[:, 2, Y], 0.6, 0.85) / (0.1**2 + motion**2) ** 2
    weights *= 0.02 + ramp(ankle[:, 2] - np.quantile(ankle[:, 2], 0.05), 0.08, 0.03)
    if weights.max() < 1:
        return axes @ usual
    # A heel is raised far more often than the toes are, so a flat sole is at the low end of the slopes.
    slope = -np.arcsin(up[:, Z].clip(-1, 1))
    flat = np.quantile(slope, 0.35, weights=weights, method="inverted_cdf")
    weights *= np.exp(-(((slope - flat) / np.radians(4)) ** 2))
    return axes @ frame_from(Y, usual @ (weights @ up), Z, forward)


def _toe_bend(ball: np.ndarray, foot: np.ndarray, fps: float) -> np.ndarray:
    """(T, 3, 3): toes that lie on the ground while the heel rises. Captured toes are too noisy to use."""
    height = ball[:, 2] - minimum_filter1d(ball[:, 2], 2 * round(0.5 * fps) + 1, mode="nearest")
    slope = np.arctan2(-foot[:, 2, Z], np.abs(foot[:, 2, Y])).clip(0, _MAX_TOE_BEND)
    bend = slope * ramp(height, 0.09, 0.03) * ramp(foot[:, 2, Y], -0.3, 0.1)
    bend = gaussian_filter1d(bend, 0.02 * fps, mode="nearest")
    return Rotation.from_rotvec(-bend[:, None] * [1, 0, 0]).as_matrix()


def _hand_frames(direction: np.ndarray, axes: np.ndarray, forearms: np.ndarray, fps: float) -> np.ndarray:
    """(T, 2, 3, 3): smoothed, within a wrist's range, and untwisted on average."""
    along = _fixed_in(axes, direction + 1e-3 * forearms[..., X])
    hands = forearms.mT @ axes @ frame_from(X, along, Y, _fixed_in(axes, forearms[..., Y]))
    # Averaging columns cannot wrap round as angles do, and the pull to neutral tames a hand that has flipped.
    hands = gaussian_filter1d(hands, 0.06 * fps, axis=0, mode="nearest")
    pointing = unit(hands[..., X] + (1.5 * ramp(hands[..., :1, X], 0.7, -0.5)) * [1, 0, 0])
    bend = swing(np.eye(3)[X], pointing)
    back = across(turned(bend.mT, hands[..., Y]), np.eye(3)[X])
    back = back + 1.5 * ramp(back[..., 1:2], 0.7, -0.5) * [0, 1, 0]
    return forearms @ bend @ frame_from(X, np.eye(3)[X], Y, back)

"""Poses of the body from a gait laboratory's joint centres. Points are (T, 2, 3), left and right, in a z-up world."""

import numpy as np
import torch

from dnd_data.body import Body
from dnd_data.body.calibration import anatomical_frames
from dnd_data.body.retarget import ANKLES, CHEST, ELBOWS, HANDS, HEAD, HIPS, PELVIS, SHOULDERS, WRISTS, both, retarget
from dnd_data.geometry.directions import X, Y, Z, about, dot, frame_from, turned, unit
from dnd_data.geometry.signals import low_pass
from dnd_data.records import PoseTrack

Pairs = dict[str, np.ndarray]
"""By the name of the part: hip, knee, ankle, heel, foot_index, and perhaps shoulder, elbow and wrist."""

_UP = np.array([0.0, 0.0, 1.0])
_OUTWARD = np.array([[1.0], [-1.0]])
# As shares of the leg's length, from hip to ankle.
_TRUNK, _HALF_SHOULDERS, _UPPER_ARM, _FOREARM = 0.585, 0.21, 0.338, 0.308


def fit_poses(name: str, points: Pairs, body: Body, fps: float) -> PoseTrack:
    """The head follows the chest, and the hands the forearms."""
    joints = np.zeros((len(points["hip"]), 24, 3))
    for part in ("hip", "knee", "ankle", "shoulder", "elbow", "wrist"):
        joints[:, both(part)] = points[part]
    joints[:, both("foot")] = points["foot_index"]
    joints[:, HANDS] = joints[:, WRISTS] + 0.3 * (joints[:, WRISTS] - joints[:, ELBOWS])
    frames = anatomical_frames(joints, _segment_axes(points), body.rest_joints(torch.zeros(10)).numpy(), fps)
    frames[:, WRISTS] = frames[:, HANDS] = frames[:, ELBOWS]
    rotations, pelvis, betas = retarget(body, joints, frames)
    # Skin markers make a leg's length vary. Left wholly to the hips, that would bounce the centre of mass.
    rest = body.rest_joints(torch.from_numpy(betas)).numpy()
    hips = pelvis + turned(rotations[:, PELVIS], (rest[HIPS].mean(0) - rest[PELVIS]))
    pelvis = pelvis + (points["hip"].mean(1) - hips) / 2
    return PoseTrack(source=name, fps=fps, frame="world", rotations=rotations, pelvis=pelvis, betas=betas)


def with_upper_body(points: Pairs, fps: float, rng: np.random.Generator) -> Pairs:
    """Add a runner's trunk, which turns against the legs, and bent arms that swing against them."""
    hips, thighs = points["hip"], points["knee"] - points["hip"]
    leg = np.median(np.linalg.norm(thighs, axis=-1) + np.linalg.norm(points["ankle"] - points["knee"], axis=-1))
    trunk, half_shoulders, upper_arm, forearm = (
        leg * np.array([_TRUNK, _HALF_SHOULDERS, _UPPER_ARM, _FOREARM]) * rng.normal(1, 0.035, 4)
    )
    heading = frame_from(Y, _UP, X, low_pass(hips[:, 0] - hips[:, 1], fps, 0.3))
    forward = dot(unit(thighs), heading[:, None, :, Z])[..., 0]
    stride = low_pass(forward[:, 0] - forward[:, 1], fps, 3.0)
    stride = (stride - stride.mean()) / (np.sqrt(2) * stride.std() + 0.05)  # +1 with the left leg ahead.

    chest = heading @ about(X, rng.uniform(0.04, 0.2)) @ about(Y, rng.uniform(0.12, 0.28) * stride)
    middle = hips.mean(1)
    steady = (low_pass(middle, fps, 1.0) - middle) * [0.6, 0.6, 0.0]  # The shoulders lurch less than the hips.
    neck = middle + trunk * unit(trunk * chest[..., Y] + steady)
    shoulders = neck[:, None] + half_shoulders * _OUTWARD * chest[:, None, :, X]

    swing = -stride[:, None] * _OUTWARD[:, 0]
    flexion = rng.uniform(-0.35, -0.1) + rng.uniform(0.3, 0.6) * swing
    outward, inward = rng.uniform(0.15, 0.35) * _OUTWARD[:, 0], rng.uniform(0.2, 0.6) * _OUTWARD[:, 0]
    arm = chest[:, None] @ about(X, -flexion) @ about(Z, outward) @ about(Y, -inward)
    elbows = shoulders - upper_arm * arm[..., Y]
    bend = rng.uniform(1.3, 2.0) + rng.uniform(0.1, 0.3) * swing
    wrists = elbows - forearm * turned(arm, about(X, -bend)[..., Y])
    return points | {"shoulder": shoulders, "elbow": elbows, "wrist": wrists}


def _segment_axes(points: Pairs) -> np.ndarray:
    """(T, 24, 3, 3): frames that ride on the segments, and roughly have the rest pose's axes."""
    hips, shoulders = points["hip"], points["shoulder"]
    hip_line, shoulder_line = hips[:, 0] - hips[:, 1], shoulders[:, 0] - shoulders[:, 1]
    trunk = unit((shoulders - hips).mean(1))
    axes = np.tile(np.eye(3), (len(hips), 24, 1, 1))
    axes[:, PELVIS] = frame_from(X, hip_line, Y, trunk + _UP)
    axes[:, CHEST] = frame_from(X, shoulder_line, Y, trunk)
    axes[:, HEAD] = frame_from(Y, trunk + _UP, X, unit(shoulder_line) + unit(hip_line))
    axes[:, HIPS] = frame_from(Y, hips - points["knee"], X, hip_line[:, None])
    axes[:, ANKLES] = frame_from(Z, points["foot_index"] - points["heel"], X, hip_line[:, None])
    upper_arms = _OUTWARD * (points["elbow"] - shoulders)
    axes[:, SHOULDERS] = axes[:, WRISTS] = frame_from(X, upper_arms, Y, _OUTWARD * shoulder_line[:, None])
    return axes

"""What pose estimators get wrong. Their errors are slow, larger in depth, and come in bursts.

Everything is in the camera frame, in metres; widths of noise are in frames at 30 Hz.
"""

import numpy as np
import roma
import torch
from torch import Tensor

from dnd_data.geometry.signals import resample, smooth_noise
from dnd_data.names import KEYPOINT_NAMES, LIMB_NAMES, mirror_order

_PART = [name.removeprefix("left_").removeprefix("right_") for name in KEYPOINT_NAMES]
_LEG = np.isin(_PART, ["knee", "ankle", "heel", "foot_index", "foot"])
_ARM = np.isin(_PART, ["elbow", "wrist", "index"])
_IS_LEFT = np.array([name.startswith("left") for name in KEYPOINT_NAMES])
_MIRROR = np.array(mirror_order(KEYPOINT_NAMES))
_DETECTOR_PARTS = ("heel", "foot_index", "index", "ear", "nose")
# The optional points that common sources give, and how often to train on each set.
_POINT_SETS = {
    ("heel", "foot_index"): 0.3,
    ("foot",): 0.15,
    (): 0.15,
    ("foot", "neck", "head"): 0.15,
    ("heel", "foot_index", "foot", "neck", "head"): 0.08,
    _DETECTOR_PARTS: 0.07,
    ("foot_index", "neck", "nose"): 0.03,
    tuple(_PART): 0.07,
}


def scoring_noise(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The one noise on which accuracy is reported, added to points (B, T, K, 3) whose first two are the hips."""
    return _add_joint_noise(points, rng, np.ones((7, len(points), 1, 1, 1)), 1.0)


def noisy_joints(points: np.ndarray, rng: np.random.Generator, clean_share: float) -> np.ndarray:
    """Keypoints (B, T, K, 3) from sources of all qualities, from markers to a poor estimator."""
    size = (len(points), 1, 1, 1)
    level = rng.choice([0.25, 0.6, 1.0], size, p=[0.1, 0.15, 0.75]) * rng.uniform(0.7, 1.4, size)
    level = level * (rng.random(size) > clean_share)
    noisy = _add_joint_noise(points, rng, level * np.exp(rng.normal(0, 0.25, (7, *size))), np.exp(rng.normal(0, 0.25)))
    # Even markers slide on the skin, and several cameras together err alike in all directions.
    triangulated = rng.uniform(0, 0.012, size) * (rng.random(size) < 0.15) * smooth_noise(rng, points.shape, 1.0)
    return noisy + triangulated + rng.uniform(0, 0.004, size) * smooth_noise(rng, points.shape, 4.0)


def noisy_detections(points: np.ndarray, rng: np.random.Generator, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Errors (B, T, K, 3) of an image detector's 3D points, and (B, T, K, 3) of where it sees them in the image."""
    batch = len(points)
    held = (batch, 1, *points.shape[2:])
    reach = np.where(_ARM | _LEG, 1.0, 0.65)[:, None]

    def draw(low: float, high: float, width: float | None, shape: tuple[int, ...] = points.shape) -> np.ndarray:
        noise = rng.standard_normal(held) if width is None else smooth_noise(rng, shape, width * rng.uniform(0.6, 1.6))
        return rng.uniform(low, high, (batch, 1, 1, 1)) * noise

    sight = _line_of_sight(points)
    along = (*points.shape[:3], 1)
    seen = draw(0.002, 0.012, None) + draw(0.003, 0.014, 7.0) + draw(0.001, 0.007, 1.5) + draw(0.001, 0.006, 0.0)
    across = draw(0.01, 0.03, None) + draw(0.005, 0.02, 6.0) + draw(0.003, 0.008, 0.0)
    depth = draw(0.02, 0.07, None)[..., :1] + draw(0.015, 0.045, 6.0, along) + draw(0.008, 0.025, 0.0, along)
    # The whole body leans towards or away from the camera.
    lean = rng.normal(0, 0.07, (batch, 1, 1, 1)) + draw(0.01, 0.04, 12.0, (*points.shape[:2], 1, 1))
    depth = depth * reach + lean * (points - points[:, :, :2].mean(2, keepdims=True))[..., 1:2]
    return level * (seen + across * reach + depth * sight), level * seen * reach


def flattened(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points (B, T, K, 3), at times with less depth about the hips: on real people, a detector plays safe."""
    size = (len(points), 1, 1, 1)
    hips = points[:, :, :2].mean(2, keepdims=True)
    sight = _line_of_sight(hips)
    lost = rng.uniform(-0.15, 0.3, size) * (rng.random(size) < 0.4)
    return points - lost * ((points - hips) * sight).sum(-1, keepdims=True) * sight


def unmarked(rng: np.random.Generator, legs_only: float, no_arms: float) -> np.ndarray:
    """The keypoints (K,) that a laboratory left out, given how often it marks the legs alone, and no arms."""
    draw = rng.random()
    if draw < legs_only:
        return ~_LEG & (np.array(_PART) != "hip")
    return _ARM & (draw < legs_only + no_arms)


def distance_error(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """The factor, (B, T, 1, 1), by which a detector's distance to the person is off."""
    size, frames = (shape[0], 1, 1, 1), (*shape[:2], 1, 1)
    wander = rng.uniform(0.005, 0.045, size) * smooth_noise(rng, frames, rng.uniform(8, 30))
    return 1 + rng.normal(0, 0.02, size) + wander + rng.uniform(0.003, 0.012, size) * smooth_noise(rng, frames, 0.0)


def landmark_shifts(batch: int, rng: np.random.Generator) -> np.ndarray:
    """Where a source puts each keypoint, against where this body has it: (B, K, 3), in the joints' own frames."""
    is_limb = np.arange(len(KEYPOINT_NAMES)) < len(LIMB_NAMES)
    spread = np.where(is_limb, 0.005 * (rng.random((batch, 1)) < 0.5), 0.013)[..., None]
    shift = spread * rng.standard_normal((batch, len(KEYPOINT_NAMES), 3))
    return 0.85 * np.where(_IS_LEFT[:, None], shift[:, _MIRROR] * [-1, 1, 1], shift) + 0.3 * shift


def spoil(observed: np.ndarray, from_detector: bool, rng: np.random.Generator) -> np.ndarray:
    """One window (T, K, C) with a source's set of points, and at times swaps, occlusion, gaps or a lower frame rate."""
    frames = len(observed)
    observed = observed.copy()

    def burst(longest: int) -> slice:
        start = rng.integers(frames)
        return slice(start, start + rng.integers(1, min(longest, frames // 2) + 1))

    for _ in range(rng.poisson(0.4 if from_detector else 0.04)):
        swapped = np.where(_LEG | (rng.random() < 0.2), _MIRROR, np.arange(len(_MIRROR)))
        rows = burst(5)
        observed[rows] = observed[rows][:, swapped]
    if rng.random() < 0.06:
        stride = int(rng.integers(2, 4))
        observed = resample(observed[::stride], 1.0, stride, frames)
    for _ in range(rng.poisson(0.15)):
        limb = _LEG if rng.random() < 0.5 else _ARM
        observed[burst(30), limb & ((rng.random() < 0.5) == _IS_LEFT) | limb & (rng.random() < 0.3)] = np.nan
    if rng.random() < 0.08:
        observed[burst(12)] = np.nan
    sets = list(_POINT_SETS)
    parts = _DETECTOR_PARTS if from_detector else sets[rng.choice(len(sets), p=list(_POINT_SETS.values()))]
    observed[:, len(LIMB_NAMES) :][:, ~np.isin(_PART[len(LIMB_NAMES) :], parts)] = np.nan
    return observed


def noisy_motion(rotations: Tensor, pelvis: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Poses (B, T, 24, 3, 3) and pelvis positions (B, T, 3) as a backbone would give them; some stay clean."""
    batch, frames = pelvis.shape[:2]
    level = rng.uniform(0.2, 1.3, (batch, 1, 1)) * (rng.random((batch, 1, 1)) > 0.35)
    shape, along = (batch, frames, 24, 3), (batch, frames, 1)
    turn = sum(size * smooth_noise(rng, shape, width) for size, width in ((0.03, 20), (0.025, 4), (0.012, 0)))
    depth = 0.08 * smooth_noise(rng, along, 15) + 0.04 * smooth_noise(rng, along, 0)
    shift = depth * _line_of_sight(pelvis.numpy()) + 0.005 * smooth_noise(rng, (batch, frames, 3), 0)
    return (
        rotations @ roma.rotvec_to_rotmat(torch.from_numpy(level[..., None] * turn).to(rotations)),
        pelvis + torch.from_numpy(level * shift).to(pelvis),
    )


def _add_joint_noise(points: np.ndarray, rng: np.random.Generator, level: np.ndarray, stretch: float) -> np.ndarray:
    """`level` (7, B, 1, 1, 1) scales each of the seven parts of the noise, and `stretch` their widths."""
    each, whole = (*points.shape[:3], 1), (*points.shape[:2], 1, 1)
    parts = [
        (0.012, 5, points.shape), (0.005, 0, points.shape),
        (0.03, 30, each), (0.03, 4, each), (0.01, 0, each),
        (0.08, 15, whole), (0.04, 0, whole),
    ]  # fmt: skip
    noise = [
        factor * size * smooth_noise(rng, shape, width * stretch)
        for factor, (size, width, shape) in zip(level, parts, strict=True)
    ]
    sight = _line_of_sight(points[:, :, :2].mean(2, keepdims=True))
    return points + noise[0] + noise[1] + sight * sum(noise[2:])


def _line_of_sight(points: np.ndarray) -> np.ndarray:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)

"""The baselines for forces: Newton's law on a filtered centre of mass, and the weight alone."""

from typing import NamedTuple

import numpy as np
import torch

from dnd_data.body.points import force_from_center_of_mass
from dnd_data.geometry.directions import dot
from dnd_data.geometry.signals import bridge, low_pass
from dnd_data.names import KEYPOINT_MASS_SHARES, KEYPOINT_NAMES

CUTOFF_HZ = 6.0
CUTOFFS_HZ = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)
PLANTED_M = 0.04


class Guess(NamedTuple):
    force: np.ndarray
    """(T, 2, 3), on each foot, in body weights."""
    pressure: np.ndarray
    """(T, 2, 3)"""
    points: np.ndarray
    """(T, K, 3), as filtered."""


def pair(points: np.ndarray, part: str) -> np.ndarray:
    """The left and the right of keypoints (T, K, 3): (T, 2, 3)."""
    return points[:, [KEYPOINT_NAMES.index(f"{side}_{part}") for side in ("left", "right")]]


def by_newton(points: np.ndarray, fps: float, cutoff_hz: float = CUTOFF_HZ) -> Guess:
    """From world keypoints (T, K, 3) with heels and toe tips. The zero-moment point shares the force."""
    points, ends, planted, floor = _feet(points, fps, cutoff_hz)
    marked = {part: share for part, share in KEYPOINT_MASS_SHARES.items() if np.isfinite(pair(points, part)).all()}
    com = np.average([pair(points, part).mean(1) for part in marked], axis=0, weights=list(marked.values()))
    force = force_from_center_of_mass(torch.from_numpy(com), fps).numpy()
    zero_moment = com - force / np.maximum(force[:, 2:], 0.1) * (com[:, 2:] - floor)

    left, right = ends.mean(2).swapaxes(0, 1)
    towards_left = _along(zero_moment, right, left)[:, 0]
    share = np.where(planted.all(-1), towards_left, planted[:, 0])
    force = force * (planted.any(-1) & (force[:, 2] > 0))[:, None]
    heels, toes = ends[:, :, 0], ends[:, :, 1]
    pressure = heels + _along(zero_moment[:, None], heels, toes) * (toes - heels)
    return Guess(np.stack([share, 1 - share], axis=-1)[..., None] * force[:, None], pressure, points)


def by_weight(points: np.ndarray, fps: float) -> Guess:
    """The constant guess: one body weight, shared evenly by the middles of the feet that are down."""
    points, ends, planted, _ = _feet(points, fps, CUTOFF_HZ)
    share = planted / planted.sum(-1, keepdims=True).clip(min=1)
    return Guess(share[..., None] * [0.0, 0.0, 1.0], ends.mean(2), points)


def _feet(points: np.ndarray, fps: float, cutoff_hz: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The filtered points, the feet's ends (T, 2, 2, 3), which feet are planted (T, 2), and the floor's height."""
    absent = np.where(np.isnan(points).all(0), np.nan, 0.0)
    points = low_pass(bridge(points), fps, cutoff_hz) + absent
    ends = np.stack([pair(points, "heel"), pair(points, "foot_index")], axis=2)
    floor = np.percentile(ends[..., 2].min(1), 10, axis=0)
    return points, ends, (ends[..., 2] - floor).min(-1) < PLANTED_M, float(floor.mean())


def _along(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """How far from `start` to `end` a point is, seen from above: (..., 1), from 0 to 1."""
    line = (end - start) * [1, 1, 0]
    return (dot(point - start, line) / dot(line, line).clip(1e-9)).clip(0, 1)

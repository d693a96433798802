"""Keypoints as the lifter reads them: finite, with a record of what was missing."""

import numpy as np

from dnd_data.geometry.signals import bridge


def stack_observation(points: np.ndarray, rays: np.ndarray | None = None) -> np.ndarray:
    """Points (..., K, 3) and their rays (..., K, 2) side by side, (..., K, 5). Without rays, the points give them."""
    if rays is None:
        rays = points[..., :2] / np.maximum(points[..., 2:], 0.05)
    return np.concatenate([points, rays], axis=-1)


def fill_gaps(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A window (T, K, 5) without NaN, and which points were seen, (T, K). Unseen ones travel with the hips."""
    seen = np.isfinite(observed).all(-1)
    observed = np.where(seen[..., None], observed, np.nan)
    hips = bridge(observed[:, :2].mean(1, keepdims=True))
    relative = observed - hips
    ever = seen.any(0)
    relative[:, ~ever] = 0.0
    return hips + bridge(relative), seen


def body_size(points: np.ndarray) -> float:
    """Thigh, shank and trunk together, in metres, of keypoints (T, K, 3): a measure that no pose changes much."""
    hips, knees, ankles, shoulders = (points[:, index : index + 2] for index in (0, 2, 4, 6))
    legs = np.linalg.norm(knees - hips, axis=-1) + np.linalg.norm(ankles - knees, axis=-1)
    return float(np.nanmedian(legs.mean(-1) + np.linalg.norm((shoulders - hips).mean(1), axis=-1)))

"""Poses of single frames: a turn from two sets of rays, or a turn and a position from points that are known."""

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.geometry.directions import unit

_NOISE_PX = 0.4


def fit_turn(first: np.ndarray, later: np.ndarray, focal_px: float, rounds: int = 5) -> tuple[np.ndarray, np.ndarray]:
    """The rotation (..., 3, 3) from the later camera to the first, and the errors (..., N) that it leaves, in pixels.

    The rays `first` (N, 3) are seen again as `later` (..., N, 3). Up to about half of them may be strays.
    """
    before, after = unit(first), unit(later)
    shifts = (after - before).mT
    moved = np.linalg.norm(shifts - _middle(shifts), axis=-2) * focal_px
    weights = _robust_weight(moved, _middle(moved) + _NOISE_PX)
    for _ in range(rounds):
        u, _, vt = np.linalg.svd((before * weights[..., None]).mT @ after)
        u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
        rotation = u @ vt
        errors = focal_px * np.linalg.norm(before @ rotation - after, axis=-1)
        weights = _robust_weight(errors, np.maximum(0.7 * _middle(errors), _NOISE_PX))
    return rotation, errors


def locate(
    points: np.ndarray,
    rays: np.ndarray,
    noise: np.ndarray,
    guess: tuple[np.ndarray, np.ndarray],
    leeway: float,
    scales: tuple[float, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rotations (F, 3, 3) and positions (F, 3) of cameras, and their errors (F, N) in units of `noise`.

    Args:
        points: (N, 4), homogeneous, in the scene.
        rays: (F, N, 3), along which each camera sees them, with z = 1.
        noise: (N,), the deviation of a ray.
        guess: rotations and positions to start from.
        leeway: the deviation of the guessed positions.
        scales: for each round of Gauss-Newton, the error beyond which a ray counts little.
    """
    rotation, position = guess
    prior = np.array([1.0] * 3 + [leeway**-2] * 3)
    for scale in scales:
        error, slopes = _linearise(points, rays, rotation, position)
        weights = _robust_weight(np.linalg.norm(error, axis=1) / noise, scale) / noise**2
        weighted = (slopes * weights[:, None, None]).reshape(len(rays), 6, -1)
        curvature = weighted @ slopes.reshape(len(rays), 6, -1).mT + np.diag(prior)
        gradient = weighted @ error.reshape(len(rays), -1, 1)
        gradient[:, 3:] += rotation.mT @ (position - guess[1])[..., None] / leeway**2
        step = -np.linalg.solve(curvature, gradient)
        position = position + (rotation @ step[:, 3:])[..., 0]
        rotation = rotation @ Rotation.from_rotvec(step[:, :3, 0]).as_matrix()
    return rotation, position, np.linalg.norm(_linearise(points, rays, rotation, position)[0], axis=1) / noise


def _linearise(
    points: np.ndarray, rays: np.ndarray, rotation: np.ndarray, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The errors (F, 2, N), and their slopes (F, 6, 2, N) by a turn and a shift in each camera's own axes."""
    seen = rotation.mT @ (points.T[:3] - position[..., None] * points[:, 3])
    depth = seen[:, 2].clip(0.05)
    u, v, near = seen[:, 0] / depth, seen[:, 1] / depth, points[:, 3] / depth
    zero = np.zeros_like(u)
    slopes = np.array(
        [[u * v, 1 + v * v], [-1 - u * u, -u * v], [v, -u], [-near, zero], [zero, -near], [u * near, v * near]]
    )
    return np.stack([u - rays[..., 0], v - rays[..., 1]], 1), np.ascontiguousarray(slopes.transpose(2, 0, 1, 3))


def _middle(values: np.ndarray) -> np.ndarray:
    """(..., 1). On arrays this small, `np.median` takes ten times as long."""
    return np.sort(values)[..., values.shape[-1] // 2, None]


def _robust_weight(distance: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
    return 1 / (1 + (distance / scale) ** 2)

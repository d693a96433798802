"""Where the floor is, and which heels and toes touch it."""

import numpy as np
from scipy.spatial.transform import Rotation

CONTACT_HEIGHT_M = 0.04
CONTACT_SPEED_M_S = 0.4
SLIP_PER_BODY_SPEED = 0.1  # A runner's planted foot moves more than a walker's.


def point_speed(points: np.ndarray, fps: float) -> np.ndarray:
    """Speed of points (T, C, 3), (T, C): the slower of the steps before and after, so that touch-down counts."""
    step = np.linalg.norm(np.diff(points, axis=0), axis=-1) * fps
    return np.minimum(np.concatenate([step[:1], step]), np.concatenate([step, step[-1:]]))


def fit_floor(points: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """The rotation (3, 3) and the shift (3,) after it that put the floor under contact points (T, 4, 3) at z = 0."""
    feet = points[:, :4].reshape(-1, 2, 2, 3)
    lower = feet[..., 2].argmin(-1)[..., None]
    lowest = np.take_along_axis(feet, lower[..., None], axis=2).reshape(-1, 3)
    speed = np.take_along_axis(point_speed(points[:, :4], fps).reshape(-1, 2, 2), lower, axis=2).ravel()
    resting = lowest[speed <= max(0.25, np.percentile(speed, 15))]

    centre = resting[:, :2].mean(0)
    design = np.column_stack([resting[:, :2] - centre, np.ones(len(resting))])
    plane = np.array([0.0, 0.0, np.percentile(resting[:, 2], 30)])
    level_prior = np.diag([0.15, 0.15, 0.0])  # Feet that stay in one place say nothing about a slope.
    for tolerance in (0.06, 0.04, 0.025, *[0.015] * 7):  # Wide at first, or the ends of a slope count as outliers.
        weight = 1 / (1 + ((resting[:, 2] - design @ plane) / tolerance) ** 2) ** 2
        weighted = design.T * weight / weight.sum()
        plane = np.linalg.solve(weighted @ design + level_prior, weighted @ resting[:, 2])
    rotation = Rotation.align_vectors([[0.0, 0.0, 1.0]], [[-plane[0], -plane[1], 1.0]])[0].as_matrix()
    return rotation, np.array([0.0, 0.0, -(rotation @ [*centre, plane[2]])[2]])


def label_contacts(points: np.ndarray, fps: float) -> np.ndarray:
    """Which of the points (T, C, 3) touch the floor z = 0, (T, C): those that are low, and too slow to be swinging."""
    return (points[..., 2] < CONTACT_HEIGHT_M) & (point_speed(points, fps) < speed_limit(points, fps))


def speed_limit(points: np.ndarray, fps: float) -> np.ndarray:
    """The speed up to which a point counts as planted, (T, 1)."""
    body_speed = np.linalg.norm(np.gradient(points[..., :2].mean(1), axis=0), axis=-1, keepdims=True) * fps
    return CONTACT_SPEED_M_S + SLIP_PER_BODY_SPEED * body_speed

"""Where the floor is, and which heels and toes touch it."""

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.geometry.signals import bridge

CONTACT_HEIGHT_M = 0.04
CONTACT_SPEED_M_S = 0.4
SLIP_PER_BODY_SPEED = 0.1  # A runner's planted foot moves more than a walker's.
_LOWEST_STEP_M = 0.08
_SOLE_GIVE_M, _END_GIVE_M = 0.02, 0.015  # How far a loaded foot may seem to be above the surface, or its other end.
_FADE_M = 0.02


def point_speed(points: np.ndarray, fps: float) -> np.ndarray:
    """Speed of points (T, C, 3), (T, C): the slower of the steps before and after, so that touch-down counts."""
    step = np.linalg.norm(np.diff(points, axis=0), axis=-1) * fps
    return np.minimum(np.concatenate([step[:1], step]), np.concatenate([step, step[-1:]]))


def fit_floor(points: np.ndarray, fps: float, climbs: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The rotation (3, 3) and the shift (3,) after it that put the floor under contact points (T, 4, 3) at z = 0.

    For someone who `climbs`, the floor is the lowest surface and not the most used.
    """
    feet = points[:, :4].reshape(-1, 2, 2, 3)
    lower = feet[..., 2].argmin(-1)[..., None]
    lowest = np.take_along_axis(feet, lower[..., None], axis=2).reshape(-1, 3)
    speed = np.take_along_axis(point_speed(points[:, :4], fps).reshape(-1, 2, 2), lower, axis=2).ravel()
    resting = lowest[speed <= max(0.25, np.percentile(speed, 15))]
    if climbs:
        resting = resting[resting[:, 2] < np.percentile(resting[:, 2], 2) + _LOWEST_STEP_M]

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


def label_contacts(points: np.ndarray, fps: float, surface: np.ndarray | float = 0.0) -> np.ndarray:
    """Which of the points (T, C, 3) touch the `surface` (T, C) under them: those near it, and too slow to swing."""
    return (points[..., 2] - surface < CONTACT_HEIGHT_M) & (point_speed(points, fps) < speed_limit(points, fps))


def feet_down(contact: np.ndarray) -> np.ndarray:
    """(T, 2), bool: the left and the right foot, if its heel or its toe has `contact` (T, 4)."""
    return np.logical_or(contact[:, ::2], contact[:, 1::2])


def ground_under_feet(contact: np.ndarray, surface: np.ndarray) -> np.ndarray:
    """(T, 2): the `surface` (T, 4) under each foot while it has `contact` (T, 4), and a straight line in between."""
    return bridge(np.where(feet_down(contact), surface.reshape(-1, 2, 2).mean(-1), np.nan))


def readiness(points: np.ndarray, fps: float, surface: np.ndarray | float = 0.0) -> np.ndarray:
    """How able each heel and toe (T, 4, 3) is to carry force, (T, 4), from 0 to 1."""
    height = (points[..., 2] - surface).reshape(-1, 2, 2)
    foot_height = height.min(-1, keepdims=True)
    speed = (point_speed(points, fps) / speed_limit(points, fps)).reshape(-1, 2, 2).min(-1, keepdims=True)
    low = np.exp(-((np.maximum(foot_height - _SOLE_GIVE_M, 0) / _FADE_M) ** 2))
    lower_end = np.exp(-((np.maximum(height - foot_height - _END_GIVE_M, 0) / _FADE_M) ** 2))
    slow = np.exp(-(speed**2))
    return (low * lower_end * slow).reshape(-1, 4)


def time_down(down: np.ndarray, fps: float, before: float) -> tuple[np.ndarray, np.ndarray]:
    """For how many seconds each point has been down, and will be, (T, N), given how fully it is, from 0 to 1.

    Beyond the ends of the take, it is down for the time `before`.
    """
    firm = np.minimum(1.5 * np.stack([down, down[::-1]], 1), 1)
    times, time = np.empty(firm.shape), np.full(firm.shape[1:], before)
    for frame, now in enumerate(firm):
        time = times[frame] = now * (time + 1 / fps)
    return times[:, 0], times[::-1, 1]


def speed_limit(points: np.ndarray, fps: float) -> np.ndarray:
    """The speed up to which a point counts as planted, (T, 1)."""
    body_speed = np.linalg.norm(np.gradient(points[..., :2].mean(1), axis=0), axis=-1, keepdims=True) * fps
    return CONTACT_SPEED_M_S + SLIP_PER_BODY_SPEED * body_speed

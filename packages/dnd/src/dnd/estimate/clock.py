"""A rolled-out stretch, put back on the input's clock without breaking Newton's law."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from dnd_data.signals import interpolate, orthonormalize, resample_rotations
from dnd_models.model import Prediction


@dataclass(frozen=True)
class Rows:
    """A stretch in the world, one row to an input frame."""

    rotations: np.ndarray
    com: np.ndarray
    force: np.ndarray
    """(T, C, 3), in body weights."""
    contact: np.ndarray
    camera_rotation: np.ndarray
    camera_position: np.ndarray
    floor: np.ndarray


def on_input_clock(prediction: Prediction, fps: float, frames: int) -> Rows:
    plan, motion = prediction.plan, prediction.motion
    rotations, com, force = motion.rotations[0].numpy(), motion.com[0].numpy(), motion.force[0].numpy()
    step = plan.fps / fps
    at = np.arange(frames) * step
    if abs(step - 1) > 1e-9:
        rotations = orthonormalize(CubicSpline(np.arange(len(com)), rotations[..., :2])(at))
        # A cubic B-spline's acceleration is the linear interpolation of its control points' second differences,
        # and a second difference on the new clock averages that acceleration under a triangle.
        com = BSpline(np.arange(-4.0, len(com) + 4), _coast(com), 3)(at)
        lags = np.linspace(-1, 1, 25)[1:-1]
        weights = (1 - np.abs(lags)) / (1 - np.abs(lags)).sum()
        force = sum(weight * interpolate(force, at + lag * step) for lag, weight in zip(lags, weights, strict=True))
    return Rows(
        rotations=rotations,
        com=com,
        force=force,
        contact=interpolate(plan.contact[0].numpy(), at),
        camera_rotation=resample_rotations(plan.camera_rotation[0].numpy(), plan.fps, fps, frames),
        camera_position=interpolate(plan.path.camera_position[0].numpy(), at),
        floor=interpolate(plan.path.floor[0].numpy(), at),
    )


def _coast(path: np.ndarray) -> np.ndarray:
    """(T, 3) with two more points at each end, under the acceleration that it has there."""
    for _ in range(2):
        path = np.vstack([3 * (path[0] - path[1]) + path[2], path, 3 * (path[-1] - path[-2]) + path[-3]])
    return path

"""A rolled-out stretch, put back on the input's clock without breaking Newton's law."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from dnd_data.geometry.signals import interpolate, orthonormalize, resample_rotations
from dnd_models.planning.plan import Plan
from dnd_models.records import WorldMotion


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


def rows_of(plan: Plan, motion: WorldMotion, start: int = 0) -> Rows:
    """The first sample of a batch, on the model's clock. The motion begins at the plan's frame `start`."""
    planned = (plan.contact, plan.camera_rotation, plan.path.camera_position, plan.path.floor)
    return Rows(
        *(values[0].numpy() for values in (motion.rotations, motion.com, motion.force)),
        *(values[0, start : start + motion.com.shape[1]].numpy() for values in planned),
    )


def on_input_clock(rows: Rows, model_fps: float, fps: float, frames: int) -> Rows:
    step = model_fps / fps
    if abs(step - 1) < 1e-9:
        return rows
    at, count = np.arange(frames) * step, len(rows.com)
    # A cubic B-spline's acceleration is the linear interpolation of its control points' second differences,
    # and a second difference on the new clock averages that acceleration under a triangle.
    lags = np.linspace(-1, 1, 25)[1:-1]
    weights = (1 - np.abs(lags)) / (1 - np.abs(lags)).sum()
    force = np.zeros((frames, *rows.force.shape[1:]))
    for lag, weight in zip(lags, weights, strict=True):
        force += weight * interpolate(rows.force, at + lag * step)
    return Rows(
        rotations=orthonormalize(CubicSpline(np.arange(count), rows.rotations[..., :2])(at)),
        com=BSpline(np.arange(-4.0, count + 4), _coast(rows.com), 3)(at),
        force=force,
        contact=interpolate(rows.contact, at),
        camera_rotation=resample_rotations(rows.camera_rotation, model_fps, fps, frames),
        camera_position=interpolate(rows.camera_position, at),
        floor=interpolate(rows.floor, at),
    )


def _coast(path: np.ndarray) -> np.ndarray:
    """(T, 3) with two more points at each end, under the acceleration that it has there."""
    for _ in range(2):
        path = np.vstack([3 * (path[0] - path[1]) + path[2], path, 3 * (path[-1] - path[-2]) + path[-3]])
    return path

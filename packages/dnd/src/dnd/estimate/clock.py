"""A course, put on the input's clock without breaking Newton's law."""

from dataclasses import replace

import numpy as np
import torch
from scipy.interpolate import BSpline, CubicSpline

from dnd_data.geometry.signals import interpolate, orthonormalize
from dnd_models.planning.course import Course

_TURNS = ("rotations", "camera_rotation")


def on_input_clock(course: Course, fps: float, frames: int) -> Course:
    """The one sample of a course, at `frames` instants from its first."""
    step = course.fps / fps
    if abs(step - 1) < 1e-9:
        return course
    at, columns = np.arange(frames) * step, {name: x[0].numpy() for name, x in course.columns.items()}
    resampled = {name: _turns(x, at) if name in _TURNS else interpolate(x, at) for name, x in columns.items()}
    # A cubic B-spline's acceleration is the linear interpolation of its control points' second differences,
    # and a second difference on the new clock averages that acceleration under a triangle.
    resampled["com"] = BSpline(np.arange(-4.0, len(course) + 4), _coast(columns["com"]), 3)(at)
    resampled |= {name: _under_triangle(columns[name], at, step) for name in ("force", "share")}
    return replace(course, fps=fps, **{name: torch.from_numpy(x)[None] for name, x in resampled.items()})  # type: ignore[arg-type]


def _turns(rotations: np.ndarray, at: np.ndarray) -> np.ndarray:
    return orthonormalize(CubicSpline(np.arange(len(rotations)), rotations[..., :2])(at))


def _under_triangle(values: np.ndarray, at: np.ndarray, width: float) -> np.ndarray:
    lags = np.linspace(-1, 1, 25)[1:-1]
    weights = (1 - np.abs(lags)) / (1 - np.abs(lags)).sum()
    mean = np.zeros((len(at), *values.shape[1:]))
    for lag, weight in zip(lags, weights, strict=True):
        mean += weight * interpolate(values, at + lag * width)
    return mean


def _coast(path: np.ndarray) -> np.ndarray:
    """(T, 3) with two more points at each end, under the acceleration that it has there."""
    for _ in range(2):
        path = np.vstack([3 * (path[0] - path[1]) + path[2], path, 3 * (path[-1] - path[-2]) + path[-3]])
    return path

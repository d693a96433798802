"""Filtering, resampling and smooth noise along time."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

ANTI_ALIAS = 0.4  # Cut-off, as a share of the new rate.


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    """Gaussian noise of deviation 1, (B, T, ...), smoothed along T by a Gaussian whose deviation is `width` frames."""
    if width <= 0:
        return rng.standard_normal(shape, dtype=np.float32)
    batch, frames = shape[:2]
    knots = np.arange(-3 * width, frames + 3 * width, max(1.0, width))
    basis = np.exp(-0.5 * ((np.arange(frames)[:, None] - knots) / width) ** 2)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    white = rng.standard_normal((batch, len(knots), int(np.prod(shape[2:]))), dtype=np.float32)
    return (basis.astype(np.float32) @ white).reshape(shape)


def low_pass(values: np.ndarray, fps: float, cutoff_hz: float) -> np.ndarray:
    """A Butterworth filter without delay along the first axis."""
    if cutoff_hz >= 0.5 * fps or len(values) < 3 or not values.size:
        return values
    padding = min(len(values) - 1, round(3 * fps / cutoff_hz))
    columns = np.pad(values.reshape(len(values), -1), ((padding, padding), (0, 0)), "reflect", reflect_type="odd")
    for _ in range(2):
        columns = _butterworth(columns, np.tan(np.pi * cutoff_hz / fps))[::-1]
    return np.ascontiguousarray(columns[padding : len(columns) - padding].reshape(values.shape))


def _butterworth(columns: np.ndarray, warped_cutoff: float) -> np.ndarray:
    """One second-order pass from rest, as a triangular solve: importing scipy.signal takes most of a second."""
    square, damping = warped_cutoff**2, np.sqrt(2) * warped_cutoff
    feedback = np.array([square + damping + 1, 2 * square - 2, square - damping + 1])
    change = np.pad(columns - columns[0], ((2, 0), (0, 0)))
    driven = square * (change[2:] + 2 * change[1:-1] + change[:-2])
    return columns[0] + dtbtrs(np.repeat(feedback[:, None], len(columns), 1), driven, uplo="L")[0]


def interpolate(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Linear interpolation of (T, ...) at fractional `rows`, held constant beyond the ends."""
    rows = np.clip(rows, 0, len(values) - 1)
    before = np.floor(rows).astype(int)
    share = (rows - before).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - share) * values[before] + share * values[np.minimum(before + 1, len(values) - 1)]


def bridge(values: np.ndarray) -> np.ndarray:
    """(T, ...) with each NaN replaced along a straight line in time. What is never seen becomes zero."""
    columns = values.reshape(len(values), -1).copy()
    rows = np.arange(len(values))
    for index in np.flatnonzero(np.isnan(columns).any(0)):
        seen = ~np.isnan(columns[:, index])
        columns[:, index] = np.interp(rows, rows[seen], columns[seen, index]) if seen.any() else 0.0
    return columns.reshape(values.shape)


def bridge_seen(values: np.ndarray) -> np.ndarray:
    """As `bridge`, but what is never seen stays NaN."""
    return np.where(np.isnan(values).all(0), np.nan, bridge(values))


def resample(values: np.ndarray, fps: float, new_fps: float, frames: int | None = None) -> np.ndarray:
    """Finite (T, ...) on another clock that starts at the same instant, without aliasing."""
    from scipy.interpolate import CubicSpline  # Slow to import, and a video's first frame should not wait for it.

    frames = frames or int((len(values) - 1) * new_fps / fps + 1e-6) + 1
    if fps > 1.1 * new_fps:
        values = low_pass(values, fps, ANTI_ALIAS * new_fps)
    spline = CubicSpline(np.arange(len(values)), values, bc_type="natural")
    return spline(np.arange(frames) * fps / new_fps)


def resample_rotations(rotations: np.ndarray, fps: float, new_fps: float, frames: int | None = None) -> np.ndarray:
    """`resample` for rotation matrices, (T, ..., 3, 3)."""
    return orthonormalize(resample(rotations[..., :2], fps, new_fps, frames))


def orthonormalize(columns: np.ndarray) -> np.ndarray:
    """The rotation (..., 3, 3) whose first two columns are near those of `columns` (..., 3, 2 or 3)."""
    x = columns[..., 0] / np.linalg.norm(columns[..., 0], axis=-1, keepdims=True)
    z = np.cross(x, columns[..., 1])
    z /= np.linalg.norm(z, axis=-1, keepdims=True)
    return np.stack([x, np.cross(z, x), z], axis=-1)


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Start and stop of each stretch in which `mask` (T,) holds."""
    edges = np.flatnonzero(np.diff(mask.astype(np.int8), prepend=0, append=0))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]

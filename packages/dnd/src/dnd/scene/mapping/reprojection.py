"""The loops over sightings in a bundle adjustment.

A corner with ray b and inverse depth ρ in the keyframe a that first saw it lies along R_kᵀ (R_a b + ρ (c_a − c_k)) in
keyframe k, where R is from the camera to the scene and c is the camera's position. A far horizon is just ρ = 0, and
the first sighting has no error, because it defines the patch.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from dnd.scene.optics import LENS_PARAMETERS, RIM_PX, Optics

_BEHIND = 1e4  # The squared error that stands for a point behind the camera.
# One error's slopes are by the first pose (6), by this one (6) and by the lens; then come the error and its slope by ρ.
_LENS, _ERROR, _DEPTH = 12, 12 + LENS_PARAMETERS, 13 + LENS_PARAMETERS
_BORDER = LENS_PARAMETERS + 1


class Tracks(NamedTuple):
    """Each corner is seen in consecutive keyframes."""

    first: np.ndarray
    """(P,), rising: the keyframe that first saw it."""
    start: np.ndarray
    """(P + 1,), the rows of its sightings."""
    pixels: np.ndarray
    """(S, 2)"""
    velocity: np.ndarray
    """(S, 2)"""
    weight: np.ndarray
    """(S,), one over the variance."""


class Cameras(NamedTuple):
    """Sightings in later keyframes than these are ignored."""

    rotation: np.ndarray
    """(K, 3, 3)"""
    position: np.ndarray
    """(K, 3)"""
    optics: Optics


POINT = np.dtype([(name, float) for name in ("inverse_depth", "expected", "leeway", "precision", "cost", "misfit")])
"""`expected` ± `leeway` is the prior of the inverse depth, and `precision` what the sightings add to it, given the
cameras. `cost` is robust, and `misfit` is the mean squared error of the sightings, in variances."""


@numba.njit(cache=True, fastmath=True)
def _sighting(tracks: Tracks, optics: Optics, row: int) -> tuple:
    """Where a global shutter would have seen it, x and y, and its squared distance from the middle in `RIM_PX`."""
    x, y = tracks.pixels[row, 0], tracks.pixels[row, 1]
    delay = (optics.delay_x * x + optics.delay_y * y) / RIM_PX
    x, y = x - delay * tracks.velocity[row, 0], y - delay * tracks.velocity[row, 1]
    return x, y, (x * x + y * y) / RIM_PX**2


@numba.njit(cache=True, fastmath=True)
def _first_ray(tracks: Tracks, cameras: Cameras, point: int) -> tuple:
    """R_a b, and its derivatives by the lens's parameters."""
    row, r, optics = tracks.start[point], cameras.rotation[tracks.first[point]], cameras.optics
    x, y, radius = _sighting(tracks, optics, row)
    right, down = _times(_column(r, 0), 1 / optics.focal_px), _times(_column(r, 1), 1 / optics.focal_px)
    side, stretch = _plus(_times(right, x), _times(down, y)), 1 + optics.distortion * radius
    drift = _plus(_times(right, tracks.velocity[row, 0]), _times(down, tracks.velocity[row, 1]))
    by_delay = _times(drift, -tracks.pixels[row, 0] / RIM_PX), _times(drift, -tracks.pixels[row, 1] / RIM_PX)
    return _plus(_times(side, stretch), _column(r, 2)), _times(side, -stretch), _times(side, radius), *by_delay


@numba.njit(cache=True, fastmath=True)
def _project(tracks: Tracks, cameras: Cameras, point: int, age: int, ray: tuple, inverse_depth: float) -> tuple:
    """Whether it is in front; the error (2) and its derivatives (2, 3) by the direction; the direction; c_a − c_k."""
    a, k, c = tracks.first[point], tracks.first[point] + age, cameras.position
    base = (c[a, 0] - c[k, 0], c[a, 1] - c[k, 1], c[a, 2] - c[k, 2])
    direction, r = _plus(ray, _times(base, inverse_depth)), cameras.rotation[k]
    right, down, ahead = _column(r, 0), _column(r, 1), _column(r, 2)
    depth = max(_dot(direction, ahead), 0.05)
    u, v = _dot(direction, right) / depth, _dot(direction, down) / depth
    x, y, radius = _sighting(tracks, cameras.optics, tracks.start[point] + age)
    focal = cameras.optics.focal_px / (1 + cameras.optics.distortion * radius)
    slope_x = _times(_plus(right, _times(ahead, -u)), focal / depth)
    slope_y = _times(_plus(down, _times(ahead, -v)), focal / depth)
    return depth > 0.05, (focal * u - x, focal * v - y), (slope_x, slope_y), direction, base


@numba.njit(cache=True, fastmath=True)
def fit_depths(
    tracks: Tracks, cameras: Cameras, points: np.ndarray, chosen: np.ndarray, scale: float, rounds: int
) -> None:
    """Gauss-Newton on each of the `chosen` points alone, in place. Errors beyond `scale` deviations count little."""
    for index in chosen:
        point, ray = points[index], _first_ray(tracks, cameras, index)[0]
        seen = min(tracks.start[index + 1] - tracks.start[index], len(cameras.position) - tracks.first[index])
        for round_ in range(rounds + 1):
            precision = slope = cost = misfit = 0.0
            for age in range(1, seen):
                in_front, error, slopes, _, base = _project(tracks, cameras, index, age, ray, point.inverse_depth)
                weight = tracks.weight[tracks.start[index] + age]
                square = weight * (error[0] ** 2 + error[1] ** 2) if in_front else _BEHIND
                cost, misfit = cost + math.log(1 + square / scale**2), misfit + square
                weight *= in_front / (1 + square / scale**2)
                for axis in range(2):
                    by_depth = _dot(slopes[axis], base)
                    precision, slope = precision + weight * by_depth**2, slope + weight * by_depth * error[axis]
            off = (point.inverse_depth - point.expected) / point.leeway
            point.precision, point.misfit = precision, misfit / max(seen - 1, 1)
            point.cost = scale**2 * cost + math.log(1 + off**2)
            pull = _pull_of_prior(point)
            step = max(-(slope + pull * off * point.leeway) / (precision + pull), -point.inverse_depth)
            if round_ == rounds or step**2 * (precision + pull) < 0.01:
                break
            point.inverse_depth += step


@numba.njit(cache=True, fastmath=True)
def normal_equations(
    tracks: Tracks, cameras: Cameras, points: np.ndarray, chosen: np.ndarray, scale: float, first_free: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the poses from `first_free` on (a turn in the scene's axes, then a shift) and the lens, depths eliminated.

    Returns the poses' curvature as a band (6 F, width), with [i, j] for the entry (i, i + j); their border (6 F, 5),
    which couples them to the lens and then holds the gradient; and the lens's own rows (4, 5).
    """
    size = 6 * (len(cameras.position) - first_free)
    band, border, lens = np.zeros((size, width)), np.zeros((size, _BORDER)), np.zeros((LENS_PARAMETERS, _BORDER))
    slopes, coupling, own = np.empty(_DEPTH + 1), np.empty(size), np.empty(_BORDER + 1)
    for index in chosen:
        point, rays = points[index], _first_ray(tracks, cameras, index)
        seen = min(tracks.start[index + 1] - tracks.start[index], len(cameras.position) - tracks.first[index])
        anchor = 6 * (tracks.first[index] - first_free)
        low, high = max(anchor, 0), anchor + 6 * seen
        for i in range(low, high):
            coupling[i] = 0.0
        own.fill(0.0)
        for age in range(1, seen):
            projected, row = (
                _project(tracks, cameras, index, age, rays[0], point.inverse_depth),
                tracks.start[index] + age,
            )
            weight, error = tracks.weight[row], projected[1]
            weight *= projected[0] / (1 + weight * (error[0] ** 2 + error[1] ** 2) / scale**2)
            for axis in range(2):
                _slopes_by_geometry(slopes, projected, axis, rays[0], point.inverse_depth)
                _slopes_by_lens(slopes, projected, axis, rays, tracks, cameras.optics, row)
                _add_poses(slopes, weight, anchor, anchor + 6 * age, band, border, coupling)
                _add_lens_and_depth(slopes, weight, lens, own)
        if point.inverse_depth > 0:  # Otherwise it rests against its bound.
            own[-2] += _pull_of_prior(point) * (point.inverse_depth - point.expected)
            own[-1] += _pull_of_prior(point)
            _eliminate_depth(low, high, band, border, lens, coupling, own)
    return band, border, lens


@numba.njit(cache=True, fastmath=True)
def _slopes_by_geometry(slopes: np.ndarray, projected: tuple, axis: int, ray: tuple, inverse_depth: float) -> None:
    _, error, by_direction, direction, base = projected
    slope = by_direction[axis]
    by_first_turn, by_turn = _cross(ray, slope), _cross(slope, direction)
    for k in range(3):
        slopes[k], slopes[3 + k] = by_first_turn[k], inverse_depth * slope[k]
        slopes[6 + k], slopes[9 + k] = by_turn[k], -inverse_depth * slope[k]
    slopes[_ERROR], slopes[_DEPTH] = error[axis], _dot(slope, base)


@numba.njit(cache=True, fastmath=True)
def _slopes_by_lens(
    slopes: np.ndarray, projected: tuple, axis: int, rays: tuple, tracks: Tracks, optics: Optics, row: int
) -> None:
    x, y, radius = _sighting(tracks, optics, row)
    predicted, slope = (y if axis else x) + projected[1][axis], projected[2][axis]
    slopes[_LENS] = _dot(slope, rays[1]) + predicted
    slopes[_LENS + 1] = _dot(slope, rays[2]) - predicted * radius / (1 + optics.distortion * radius)
    for k in range(2):
        slopes[_LENS + 2 + k] = _dot(slope, rays[3 + k]) + tracks.velocity[row, axis] * tracks.pixels[row, k] / RIM_PX


@numba.njit(cache=True, fastmath=True)
def _add_poses(
    slopes: np.ndarray,
    weight: float,
    anchor: int,
    viewer: int,
    band: np.ndarray,
    border: np.ndarray,
    coupling: np.ndarray,
) -> None:
    """`anchor` and `viewer` are where the two poses' unknowns begin, negative if they are held."""
    for offset, place in ((0, anchor), (6, viewer)):
        for i in range(6 if place >= 0 else 0):
            weighted = weight * slopes[offset + i]
            coupling[place + i] += weighted * slopes[_DEPTH]
            for j in range(6 - i):
                band[place + i, j] += weighted * slopes[offset + i + j]
            for j in range(6 if offset == 0 else 0):
                band[place + i, viewer - anchor - i + j] += weighted * slopes[6 + j]
            for j in range(_BORDER):
                border[place + i, j] += weighted * slopes[_LENS + j]


@numba.njit(cache=True, fastmath=True)
def _add_lens_and_depth(slopes: np.ndarray, weight: float, lens: np.ndarray, own: np.ndarray) -> None:
    """`own` is the row of ρ: its border, then its curvature."""
    for i in range(LENS_PARAMETERS):
        for j in range(_BORDER):
            lens[i, j] += weight * slopes[_LENS + i] * slopes[_LENS + j]
    for j in range(_BORDER + 1):
        own[j] += weight * slopes[_DEPTH] * slopes[_LENS + j]


@numba.njit(cache=True, fastmath=True)
def _eliminate_depth(
    low: int, high: int, band: np.ndarray, border: np.ndarray, lens: np.ndarray, coupling: np.ndarray, own: np.ndarray
) -> None:
    """One point's share of the Schur complement."""
    for i in range(low, high):
        share, target, source = coupling[i] / own[-1], band[i], coupling[i:high]
        for j in range(len(source)):
            target[j] -= share * source[j]
        for j in range(_BORDER):
            border[i, j] -= share * own[j]
    for i in range(LENS_PARAMETERS):
        for j in range(_BORDER):
            lens[i, j] -= own[i] * own[j] / own[-1]


@numba.njit(cache=True, fastmath=True)
def _column(matrix: np.ndarray, index: int) -> tuple:
    return matrix[0, index], matrix[1, index], matrix[2, index]


@numba.njit(cache=True, fastmath=True)
def _pull_of_prior(point: np.record) -> float:
    """It is robust, or a few strays that seem very near would stretch the whole map."""
    return 1 / (point.leeway**2 + (point.inverse_depth - point.expected) ** 2)


@numba.njit(cache=True, fastmath=True)
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@numba.njit(cache=True, fastmath=True)
def _cross(a: tuple, b: tuple) -> tuple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@numba.njit(cache=True, fastmath=True)
def _plus(a: tuple, b: tuple) -> tuple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@numba.njit(cache=True, fastmath=True)
def _times(a: tuple, factor: float) -> tuple:
    return a[0] * factor, a[1] * factor, a[2] * factor

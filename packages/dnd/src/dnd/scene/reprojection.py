"""The loops over sightings in a bundle adjustment.

A corner with ray b and inverse depth ρ in the keyframe a that first saw it lies along R_kᵀ (R_a b + ρ (c_a − c_k)) in
keyframe k, where R is from the camera to the scene and c is the camera's position. A far horizon is just ρ = 0, and
the first sighting has no error, because it defines the patch.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from dnd.scene.optics import RIM_PX, Optics

_BEHIND = 1e4  # The squared error that stands for a point behind the camera.


class Tracks(NamedTuple):
    """Each corner is seen in consecutive keyframes."""

    first: np.ndarray
    """(P,), rising: the keyframe that first saw it."""
    start: np.ndarray
    """(P + 1,), the rows of its sightings."""
    pixels: np.ndarray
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


@numba.njit(cache=True, fastmath=True, inline="always")
def _first_ray(tracks: Tracks, cameras: Cameras, point: int) -> tuple:
    """R_a b, and its derivatives by the logarithm of the focal length and by the distortion."""
    x, y = tracks.pixels[tracks.start[point], 0], tracks.pixels[tracks.start[point], 1]
    r, radius = cameras.rotation[tracks.first[point]], (x * x + y * y) / RIM_PX**2
    x, y = x / cameras.optics.focal_px, y / cameras.optics.focal_px
    side = (r[0, 0] * x + r[0, 1] * y, r[1, 0] * x + r[1, 1] * y, r[2, 0] * x + r[2, 1] * y)
    stretch = 1 + cameras.optics.distortion * radius
    ray = (stretch * side[0] + r[0, 2], stretch * side[1] + r[1, 2], stretch * side[2] + r[2, 2])
    return ray, _times(side, -stretch), _times(side, radius)


@numba.njit(cache=True, fastmath=True, inline="always")
def _project(tracks: Tracks, cameras: Cameras, point: int, age: int, ray: tuple, inverse_depth: float) -> tuple:
    """Whether it is in front; the error (2) and its derivatives (2, 3) by the direction; the direction; c_a − c_k."""
    a, k, row = tracks.first[point], tracks.first[point] + age, tracks.start[point] + age
    c, r = cameras.position, cameras.rotation
    base = (c[a, 0] - c[k, 0], c[a, 1] - c[k, 1], c[a, 2] - c[k, 2])
    direction = _plus(ray, _times(base, inverse_depth))
    right, down = (r[k, 0, 0], r[k, 1, 0], r[k, 2, 0]), (r[k, 0, 1], r[k, 1, 1], r[k, 2, 1])
    ahead = (r[k, 0, 2], r[k, 1, 2], r[k, 2, 2])
    depth = max(_dot(direction, ahead), 0.05)
    u, v = _dot(direction, right) / depth, _dot(direction, down) / depth
    x, y = tracks.pixels[row, 0], tracks.pixels[row, 1]
    focal = cameras.optics.focal_px / (1 + cameras.optics.distortion * (x * x + y * y) / RIM_PX**2)
    slopes = (
        _times(_plus(right, _times(ahead, -u)), focal / depth),
        _times(_plus(down, _times(ahead, -v)), focal / depth),
    )
    return depth > 0.05, (focal * u - x, focal * v - y), slopes, direction, base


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
            point.precision, point.cost, point.misfit = (
                precision,
                scale**2 * cost + math.log(1 + off**2),
                misfit / max(seen - 1, 1),
            )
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

    Returns the poses' curvature as a band (6 F, width), with [i, j] for the entry (i, i + j); their border (6 F, 3),
    which couples them to the lens and then holds the gradient; and the lens's own rows (2, 3).
    """
    size = 6 * (len(cameras.position) - first_free)
    band, border, lens = np.zeros((size, width)), np.zeros((size, 3)), np.zeros((2, 3))
    row, coupling, shared = np.empty(16), np.empty(size), np.empty(4)
    for index in chosen:
        point, rays = points[index], _first_ray(tracks, cameras, index)
        seen = min(tracks.start[index + 1] - tracks.start[index], len(cameras.position) - tracks.first[index])
        anchor = 6 * (tracks.first[index] - first_free)
        low, high = max(anchor, 0), anchor + 6 * seen
        coupling[low:high] = 0.0
        shared[:] = 0.0
        for age in range(1, seen):
            projected = _project(tracks, cameras, index, age, rays[0], point.inverse_depth)
            weight, error = tracks.weight[tracks.start[index] + age], projected[1]
            weight *= projected[0] / (1 + weight * (error[0] ** 2 + error[1] ** 2) / scale**2)
            for axis in range(2):
                pixel = tracks.pixels[tracks.start[index] + age]
                _linearise(row, projected, axis, rays, point.inverse_depth, pixel, cameras.optics.distortion)
                _accumulate(row, weight, anchor, anchor + 6 * age, band, border, lens, coupling, shared)
        if point.inverse_depth > 0:  # Otherwise it rests against its bound.
            shared[2] += _pull_of_prior(point) * (point.inverse_depth - point.expected)
            shared[3] += _pull_of_prior(point)
            _eliminate_depth(low, high, band, border, lens, coupling, shared)
    return band, border, lens


@numba.njit(cache=True, fastmath=True, inline="always")
def _linearise(
    row: np.ndarray,
    projected: tuple,
    axis: int,
    rays: tuple,
    inverse_depth: float,
    pixel: np.ndarray,
    distortion: float,
) -> None:
    """Fills `row`: slopes by the first pose (6), by this one (6) and by the lens (2); the error; the slope by ρ."""
    _, error, slopes, direction, base = projected
    slope, radius = slopes[axis], (pixel[0] ** 2 + pixel[1] ** 2) / RIM_PX**2
    by_first_turn, by_turn = _cross(rays[0], slope), _cross(slope, direction)
    for k in range(3):
        row[k], row[3 + k] = by_first_turn[k], inverse_depth * slope[k]
        row[6 + k], row[9 + k] = by_turn[k], -inverse_depth * slope[k]
    predicted = pixel[axis] + error[axis]
    row[12] = _dot(slope, rays[1]) + predicted
    row[13] = _dot(slope, rays[2]) - predicted * radius / (1 + distortion * radius)
    row[14], row[15] = error[axis], _dot(slope, base)


@numba.njit(cache=True, fastmath=True, inline="always")
def _accumulate(
    row: np.ndarray,
    weight: float,
    anchor: int,
    viewer: int,
    band: np.ndarray,
    border: np.ndarray,
    lens: np.ndarray,
    coupling: np.ndarray,
    shared: np.ndarray,
) -> None:
    """`anchor` and `viewer` are where the two poses' unknowns begin, negative if they are held."""
    for offset, place in ((0, anchor), (6, viewer)):
        for i in range(6 if place >= 0 else 0):
            weighted = weight * row[offset + i]
            coupling[place + i] += weighted * row[15]
            for j in range(6 - i):
                band[place + i, j] += weighted * row[offset + i + j]
            for j in range(6 if offset == 0 else 0):
                band[place + i, viewer - anchor - i + j] += weighted * row[6 + j]
            for j in range(3):
                border[place + i, j] += weighted * row[12 + j]
    for i in range(2):
        for j in range(3):
            lens[i, j] += weight * row[12 + i] * row[12 + j]
    for j in range(4):
        shared[j] += weight * row[15] * row[12 + j]


@numba.njit(cache=True, fastmath=True)
def _eliminate_depth(
    low: int,
    high: int,
    band: np.ndarray,
    border: np.ndarray,
    lens: np.ndarray,
    coupling: np.ndarray,
    shared: np.ndarray,
) -> None:
    """One point's share of the Schur complement. `shared` is ρ's row: lens (2), gradient, own curvature."""
    for i in range(low, high):
        share, target, source = coupling[i] / shared[3], band[i], coupling[i:high]
        for j in range(len(source)):
            target[j] -= share * source[j]
        for j in range(3):
            border[i, j] -= share * shared[j]
    for i in range(2):
        for j in range(3):
            lens[i, j] -= shared[i] * shared[j] / shared[3]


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

"""The size of the scene, from the person in it.

A scene gives the camera's path in a unit of its own, which drifts slowly. Two things tie that to metres: planted feet
stand still in the scene, and the ground's points beside them are as far below the camera as they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs
from dnd_data.records import Scene

FOOT_ERROR_M = 0.008  # Across the line of sight, over one stance.
ALONG_WEIGHT = 0.01  # Along it, a stride is hardly seen, and comes out short.
NEAR_FOOT_M = 0.8
GROUND_ERROR_M = 0.06
BIAS = 0.06  # Of each kind of evidence, however much of it there is.
# Where the camera travels along its line of sight, the feet read short by this share, and their bias is this uncertain.
END_ON_SHORTFALL, END_ON_BIAS = 0.12, 0.14
DRIFT_PER_ROOT_S = 0.02
_PLANTED, _LONGEST_STANCE_S, _FEWEST_POINTS = 0.7, 1.0, 4


class Sight(NamedTuple):
    """What the person and the camera do in one piece of a scene, (T, ...), in the scene's axes."""

    rows: np.ndarray
    """Of the input."""
    camera: np.ndarray
    """(3,), in the scene's unit."""
    soles: np.ndarray
    """(4, 3), from the camera, in metres."""
    contact: np.ndarray
    """(4,)"""
    up: np.ndarray
    """(3,)"""


class Scale(NamedTuple):
    metres_per_unit: np.ndarray
    """(T,)"""
    deviation: float
    """In the same unit."""
    is_contested: bool
    """The feet and the ground give clearly different sizes."""


class _Readings(NamedTuple):
    """Each (N,)."""

    frame: np.ndarray
    value: np.ndarray
    deviation: np.ndarray
    bias: np.ndarray
    """As a share of the value."""


def find_scale(sight: Sight, scene: Scene | None, fps: float) -> Scale | None:
    """None if nothing speaks of it. `fps` is the rate of the sight's frames."""
    stances = _stances(sight.contact, fps)
    kinds = [_by_still_feet(sight, stances)] + ([] if scene is None else [_by_the_ground(sight, stances, scene)])
    kinds = [kind for kind in kinds if len(kind.frame)]
    if not kinds:
        return None
    pooled = [_pooled(kind) for kind in kinds]
    means, deviations = np.array([kind[:2] for kind in pooled]).T
    mean = float(np.average(means, weights=deviations**-2))
    if not mean > 0:
        return None
    is_contested = np.ptp(means) > max(3 * np.hypot.reduce(deviations), 0.3 * mean)
    readings = np.concatenate(
        [kind.value * mean / own if own > 0 else kind.value for kind, own in zip(kinds, means, strict=True)]
    )
    frames = np.concatenate([kind.frame for kind in kinds])
    weights = np.concatenate([kind[2] for kind in pooled])
    drift = _drift(frames / fps, readings / mean, weights * mean**2, np.arange(len(sight.rows)) / fps)
    return Scale(mean * drift, float(np.sum(deviations**-2) ** -0.5), bool(is_contested))


def _stances(contact: np.ndarray, fps: float) -> list[tuple[np.ndarray, int]]:
    """The frames of each rest of a heel or toe, and which point it is. Long rests come in parts."""
    return [
        (part, point)
        for point in range(4)
        for start, stop in runs(contact[:, point] > _PLANTED)
        if stop - start >= 3
        for part in np.array_split(np.arange(start, stop), 1 + int((stop - start) / fps / _LONGEST_STANCE_S))
    ]


def _by_still_feet(sight: Sight, stances: list[tuple[np.ndarray, int]]) -> _Readings:
    """Seen from the camera, a planted point moves back as far as the camera moves on."""
    readings = []
    for frames, point in stances:
        seen, camera = sight.soles[frames, point], sight.camera[frames]
        ray = unit(seen.mean(0))
        whiten = np.eye(3) - (1 - np.sqrt(ALONG_WEIGHT)) * np.outer(ray, ray)
        back, on = (seen.mean(0) - seen) @ whiten, (camera - camera.mean(0)) @ whiten
        if (travel := np.sqrt(np.mean(np.sum(on**2, -1)))) > 0:
            value = np.sum(back * on) / np.sum(on**2)
            left = np.sqrt(np.mean(np.sum((back - value * on) ** 2, -1)))
            end_on = (unit(camera[-1] - camera[0]) @ ray) ** 2
            deviation, bias = np.hypot(FOOT_ERROR_M, left) / travel, BIAS + end_on * (END_ON_BIAS - BIAS)
            readings.append((frames.mean(), value / (1 - END_ON_SHORTFALL * end_on), deviation, bias))
    return _Readings(*np.reshape(readings, (-1, 4)).T)


def _by_the_ground(sight: Sight, stances: list[tuple[np.ndarray, int]], scene: Scene) -> _Readings:
    """Each point is tried as ground: at the size that puts it at the foot's height, does it lie beside the foot?"""
    readings = []
    usable = np.flatnonzero(scene.depth_deviation < 0.1)
    first, last = scene.rows[usable].T
    for frames, point in stances:
        frame = frames[len(frames) // 2]
        row, foot, up = sight.rows[frame], sight.soles[frame, point], sight.up[frame]
        reach = 30 * (sight.rows[1] - sight.rows[0])
        in_piece = scene.piece[last] == scene.piece[round(row)]
        from_camera = (
            scene.points[usable[(first <= row + reach) & (last >= row - reach) & in_piece]] - sight.camera[frame]
        )
        height, depth = -foot @ up, -from_camera @ up
        from_camera, depth = from_camera[depth * height > 0], depth[depth * height > 0]
        values = height / depth
        beside = np.linalg.norm(values[:, None] * from_camera - foot, axis=1) < NEAR_FOOT_M
        if beside.sum() >= _FEWEST_POINTS:
            value = np.median(values[beside])
            scatter = 1.5 * np.median(np.abs(values[beside] - value))
            readings.append((frame, value, np.hypot(value * GROUND_ERROR_M / height, scatter), BIAS))
    return _Readings(*np.reshape(readings, (-1, 4)).T)


def _pooled(readings: _Readings) -> tuple[float, float, np.ndarray]:
    """Their robust mean, its deviation, and the weight (N,) that each reading had."""
    weights = prior = readings.deviation**-2.0
    order = np.argsort(readings.value)
    mean = readings.value[order][np.searchsorted(np.cumsum(prior[order]), prior.sum() / 2)]
    for _ in range(5):
        weights = prior / (1 + (readings.value - mean) ** 2 / (4 / prior + (0.25 * mean) ** 2)) ** 2
        mean = np.average(readings.value, weights=weights)
    # A heel and its toe err together. And readings that scatter more than they should are all worth less.
    misfit = max(1.0, float(np.median((readings.value - mean) ** 2 * prior)) / 0.45)
    bias = mean * np.average(readings.bias, weights=weights)
    return float(mean), float(np.hypot(np.sqrt(2 * misfit / weights.sum()), bias)), weights / (2 * misfit)


def _drift(times: np.ndarray, factors: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The random walk about 1, with a knot each second, that fits the factors best."""
    knots = np.rint(times).astype(int)
    count = int(np.rint(at[-1])) + 2
    pull, weight = np.bincount(knots, weights * factors, count) + 1e-3, np.bincount(knots, weights, count) + 1e-3
    stiffness = np.r_[np.full(count - 1, DRIFT_PER_ROOT_S**-2), 0.0]
    walk = solveh_banded([weight + stiffness + np.roll(stiffness, 1), -stiffness], pull, lower=True)
    return np.interp(at, np.arange(count), walk.clip(min=0.1))

"""The path of a centre of mass that the floor alone holds up."""

import numpy as np
from scipy.linalg import solve_banded, solveh_banded

from dnd_data.names import GRAVITY

_ANCHOR_WEIGHT = 1e6
_LEAN_INERTIA_M2 = 0.06  # Angular momentum per kilogram and per rate of lean, with the feet and centre of mass held.
_PRESSURE_SLACK_M = 0.02
_LEAN_SLACK = 0.04


def vertical_path(force: np.ndarray, anchors: np.ndarray, heights: np.ndarray, rate: float) -> np.ndarray:
    """(N,): the height that passes through `heights` at the ticks `anchors`, under nearly the given `force` (N,).

    The force, in body weights, is changed in proportion to itself, so flight stays ballistic.
    """
    wanted, hold = np.zeros((2, len(force)))
    wanted[anchors], hold[anchors] = heights, _ANCHOR_WEIGHT
    return _integrate_twice((force[1:-1] - 1) * GRAVITY / rate**2, 1 / (force[1:-1] ** 2 + 1e-5), wanted, hold)


def counter_lean(moment: np.ndarray, force: np.ndarray, rate: float) -> np.ndarray:
    """(N,): a small lean that takes up a pitching `moment` (N,), per kilogram, where the floor cannot.

    The floor can as far as the centre of pressure may shift, under a `force` (N,) in body weights.
    """
    to_step = 1 / (_LEAN_INERTIA_M2 * rate**2)
    slack = to_step * GRAVITY * _PRESSURE_SLACK_M * (force[1:-1] + 0.2)
    still = np.zeros_like(force)
    return _integrate_twice(-to_step * moment[1:-1], slack**-2.0, still, still + _LEAN_SLACK**-2)


def horizontal_path(height: np.ndarray, floor: np.ndarray, pressure: np.ndarray, rate: float) -> np.ndarray:
    """(N, 2): the path from rest to rest on which the force from `pressure` (N, 2) points at the centre of mass."""
    tipping = (np.pad(np.diff(height, 2), 1) + GRAVITY / rate**2).clip(0) / (height - floor)
    bands = np.stack([-np.ones_like(height), 2 + tipping, -np.ones_like(height)])
    bands[1, [0, -1]] -= 1
    return solve_banded((1, 1), bands, tipping[:, None] * pressure)


def _integrate_twice(steps: np.ndarray, weight: np.ndarray, wanted: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """(N,): least squares between second differences `steps` (N - 2,) and values `wanted` (N,), each with weights."""
    bands = np.zeros((3, len(wanted)))
    bands[0] = np.convolve(weight, [1, 4, 1]) + hold
    bands[1, :-1] = np.convolve(weight, [-2, -2])
    bands[2, :-2] = weight
    return solveh_banded(bands, np.convolve(weight * steps, [1, -2, 1]) + hold * wanted, lower=True)

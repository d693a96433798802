"""The path of a centre of mass that the floor alone holds up."""

import numpy as np
from scipy.linalg import solve_banded, solveh_banded

from dnd_data.names import GRAVITY

_ANCHOR_WEIGHT = 1e6


def vertical_path(force: np.ndarray, anchors: np.ndarray, heights: np.ndarray, rate: float) -> np.ndarray:
    """(N,): the height that passes through `heights` at the ticks `anchors`, under nearly the given `force` (N,).

    The force, in body weights, is changed in proportion to itself, so flight stays ballistic.
    """
    weight = 1 / (force[1:-1] ** 2 + 1e-5)
    bands = np.zeros((3, len(force)))
    bands[0] = np.convolve(weight, [1, 4, 1])
    bands[1, :-1] = np.convolve(weight, [-2, -2])
    bands[2, :-2] = weight
    bands[0, anchors] += _ANCHOR_WEIGHT
    pull = np.convolve(weight * (force[1:-1] - 1) * GRAVITY / rate**2, [1, -2, 1])
    pull[anchors] += _ANCHOR_WEIGHT * heights
    return solveh_banded(bands, pull, lower=True)


def horizontal_path(height: np.ndarray, pressure: np.ndarray, rate: float) -> np.ndarray:
    """(N, 2): the path from rest to rest on which the force from `pressure` (N, 2) points at the centre of mass."""
    tipping = (np.pad(np.diff(height, 2), 1) + GRAVITY / rate**2).clip(0) / height
    bands = np.stack([-np.ones_like(height), 2 + tipping, -np.ones_like(height)])
    bands[1, [0, -1]] -= 1
    return solve_banded((1, 1), bands, tipping[:, None] * pressure)

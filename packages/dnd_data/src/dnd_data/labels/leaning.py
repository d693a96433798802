"""How much the seat, the hands and the knees carry.

Mechanics alone leaves a choice, so habit settles it: a seat takes all that it can, a knee as much as a foot, and the
hands only what the rest cannot. Every load grows after a touch and fades before a release.
"""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d

import rbdyn
from dnd_data.geometry.directions import X, unit
from dnd_data.labels.contacts import time_down
from dnd_data.labels.demand import Demand

FRICTION = 0.9
SEAT, HANDS, KNEES = [0], [1, 2], [3, 4]
"""Columns of `SUPPORT_JOINTS`."""

# The seat is a patch from the backrest to under the thighs: its corners, to the left and forward, in metres.
_SEAT_CORNERS = np.array([[0.09, -0.1], [-0.09, -0.1], [0.11, 0.14], [-0.11, 0.14]])
_OWNERS = [0, 1, 2, 3, 4, 4, 4, 4, 5, 6, 7, 8]  # Of each point, among the heels and toes and then the supports.
_WILLINGNESS = np.array([1.0, 1.0, 1.0, 1.0, 25.0, 0.3, 0.3, 8.0, 8.0])
_SIDEWAYS_COST = np.array([8.0, 8.0, 8.0, 8.0, 8.0, 2.0, 2.0, 8.0, 8.0])
_FRICTIONS = np.array([*[FRICTION] * 5, 20.0, 20.0, FRICTION, FRICTION])  # A hand grips.
_LOADING_S = np.array([0.4, 0.4, 0.4, 0.4, 0.4, 0.2, 0.2, 0.25, 0.25])
_RESTING_LEG = 0.06  # Body weights under one foot of someone who sits.
_WRENCH_WEIGHT = (300.0, 300.0, 300.0, 600.0, 600.0, 30.0)
_SMOOTHING_S = 0.04


def support_loads(
    demand: Demand, wrench: np.ndarray, foot_arms: np.ndarray, ready: np.ndarray, support: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The forces (T, 5, 3) on the `support` (T, 5), and what they leave of the `wrench` (T, 6) to the feet.

    The heels and toes are at `foot_arms` (T, 4, 3) from the centre of mass, and as able as `ready` (T, 4) says.
    """
    if not support.any():
        return np.zeros((*support.shape, 3)), wrench
    arms = _arms(demand, foot_arms)
    willing = _willingness(np.hstack([ready, support]), demand.fps)
    prior = np.zeros((len(wrench), 9, 3))
    prior[:, :4, 2] = _RESTING_LEG / 2 * ready * support[:, SEAT]
    forces = _distribute(arms, wrench, willing, prior)[:, 4:]

    held = support[:, np.subtract(_OWNERS[4:], 4), None]
    forces = gaussian_filter1d(forces, _SMOOTHING_S * demand.fps, axis=0, mode="nearest") * held
    share = held * (forces[..., 2:] + 1e-3)
    alone = 1 - np.minimum(ready.sum(-1) / 0.2, 1)[:, None, None]
    forces += alone * share / share.sum(1, keepdims=True).clip(1e-9) * (wrench[:, :3] - forces.sum(1))[:, None]
    left = wrench - np.hstack([forces.sum(1), np.cross(arms[:, 4:], forces).sum(1)])
    return np.concatenate([forces[:, :4].sum(1, keepdims=True), forces[:, 4:]], axis=1), left


def shortfall(demand: Demand, wrench: np.ndarray, able: np.ndarray) -> np.ndarray:
    """(T,): what the points that are `able` (T, 9) cannot give of a `wrench` (T, 6), in body weights times metres.

    A force counts as if it had a lever of half a metre.
    """
    arms = _arms(demand, (demand.soles - demand.com[:, None]).numpy())
    forces = _distribute(arms, wrench, 3.0 * able, np.zeros((*able.shape, 3)))
    missing = wrench - np.hstack([forces.sum(1), np.cross(arms, forces).sum(1)])
    return np.linalg.norm(missing * [0.5, 0.5, 0.5, 1.0, 1.0, 0.0], axis=-1)


def _arms(demand: Demand, foot_arms: np.ndarray) -> np.ndarray:
    """(T, 12, 3), from the centre of mass to the points of `_OWNERS`."""
    others = (demand.supports - demand.com[:, None]).numpy()
    left = unit(demand.orientations[:, 0, :, X].numpy() * [1, 1, 0])
    corners = others[:, SEAT] + _SEAT_CORNERS @ np.stack([left, np.cross(left, [0, 0, 1])], 1)
    return np.concatenate([foot_arms, corners, others[:, 1:]], axis=1)


def _willingness(able: np.ndarray, fps: float) -> np.ndarray:
    """(T, 9)"""
    settled = np.minimum(np.minimum(*time_down(able, fps, 1.0)) / _LOADING_S, 1)
    return _WILLINGNESS * able * (0.01 + settled**3)


def _distribute(arms: np.ndarray, wrench: np.ndarray, willing: np.ndarray, prior: np.ndarray) -> np.ndarray:
    cost = np.stack([_SIDEWAYS_COST, _SIDEWAYS_COST, np.ones(9)], -1) / willing.clip(1e-4)[..., None]
    return rbdyn.distribute_wrench(
        torch.from_numpy(arms).double(),
        torch.from_numpy(wrench).double(),
        wrench_weight=torch.tensor(_WRENCH_WEIGHT),
        prior=torch.from_numpy(prior[:, _OWNERS]),
        force_weight=torch.from_numpy(cost[:, _OWNERS]),
        friction=torch.from_numpy(_FRICTIONS[_OWNERS]),
        active=torch.from_numpy(willing[:, _OWNERS] > 1e-4),
    ).numpy()

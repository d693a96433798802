"""A first sharing of the force by the moment that the motion needs, through which DyNet learns when to rely on it."""

import torch
from torch import Tensor

from dnd_data.names import GRAVITY
from dnd_models.networks.temporal import curvature, local_mean

SMOOTHING_FRAMES = 4
SOLE_SPREAD_M = 0.035  # A sole takes up this much without any load moving to another point.


def needed_moment(centres: Tensor, masses: Tensor, fps: float) -> Tensor:
    """The moment (B, T, 3), over body weight, that swings masses (B, S) at `centres` (B, T, S, 3) about theirs."""
    shares = (masses / masses.sum(-1, keepdim=True))[:, None, :, None]
    return (shares * torch.linalg.cross(centres, curvature(centres))).sum(2) * fps**2 / GRAVITY


def load_factors(applied: Tensor, arms: Tensor, moment: Tensor, reliance: Tensor) -> Tensor:
    """Factors (B, T, C) on forces (B, T, C, 3) at `arms` from the centre of mass that bring their moment to `moment`.

    This is one Newton step for the least change, in relative entropy, and `reliance` (B, T) is how much of it is taken.
    """
    missing = local_mean(moment - torch.linalg.cross(arms, applied).sum(2), SMOOTHING_FRAMES)
    load = applied[..., 2:].relu()
    total = load.sum(2).clamp(min=0.2)
    shift = torch.stack([-missing[..., 1], missing[..., 0]], dim=-1) / total
    share = (load + 1e-6) / (load + 1e-6).sum(2, keepdim=True)
    offsets = arms[..., :2] - (share * arms[..., :2]).sum(2, keepdim=True)
    spread = (share * offsets).mT @ offsets + SOLE_SPREAD_M**2 * torch.eye(2).to(arms)
    tilt = (offsets * torch.linalg.solve(spread, shift)[:, :, None]).sum(-1)
    factors = (reliance[..., None] * 2 * (tilt / 2).tanh()).exp()
    return factors / (factors * share[..., 0]).sum(-1, keepdim=True)

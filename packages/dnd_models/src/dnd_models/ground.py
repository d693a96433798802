"""From contact probabilities and DyNet's forces to the forces that are applied."""

from torch import Tensor

import rbdyn
from dnd_data.force_labels import FRICTION


def support_from(probability: Tensor) -> Tensor:
    """How fully a point may carry force: not at all below a probability of 0.1, and fully from 0.5."""
    ramp = ((probability - 0.1) / 0.4).clamp(0, 1)
    return ramp * ramp * (3 - 2 * ramp)


def share_force(wanted: Tensor, proposed: Tensor, support: Tensor) -> Tensor:
    """Forces (..., C, 3) like `proposed` that add up to `wanted` (..., 3), as far as the contacts allow.

    `support` (..., C) is each contact's state, from 0 to 1. The forces only push, and stay inside the friction cone.
    """
    applied = proposed * support[..., None]
    load = applied[..., 2:] + 1e-3 * support[..., None]
    share = load / (load.sum(-2, keepdim=True) + 1e-9)
    grip = (4 * support.sum(-1, keepdim=True)).clamp(max=1)
    missing = grip * wanted - applied.sum(-2)
    return rbdyn.project_to_friction_cone(applied + share * missing[..., None, :], FRICTION)

"""From contact probabilities and DyNet's forces to the forces that are applied."""

from typing import NamedTuple

import torch
from torch import Tensor

import rbdyn
from dnd_data.body.articulation import Contacts
from dnd_data.labels.forces import FRICTION


def support_from(probability: Tensor) -> Tensor:
    """How fully a point may carry force: not at all below a probability of 0.1, and fully from 0.5."""
    ramp = ((probability - 0.1) / 0.4).clamp(0, 1)
    return ramp * ramp * (3 - 2 * ramp)


def planted_from(probability: Tensor) -> Tensor:
    """How firmly points (B, T, C) stay put from each frame to the next, (B, T - 1, C), from 0 to 1."""
    return ((probability[:, 1:] * probability[:, :-1] - 0.3) / 0.4).clamp(0, 1)


def admissible(forces: Tensor, contacts: Contacts) -> Tensor:
    """The nearest forces (..., C, 3) that push inside the friction cones. What the hands grip can pull too."""
    pushing = rbdyn.project_to_friction_cone(forces, FRICTION)
    if not any(contacts.can_pull):
        return pushing
    return torch.where(torch.tensor(contacts.can_pull, device=forces.device)[:, None], forces, pushing)


class Sharing(NamedTuple):
    """Each contact's force is `base` (..., C, 3) plus `share` (..., C, 1) of the total that is wanted."""

    base: Tensor
    share: Tensor

    @classmethod
    def of(cls, proposed: Tensor, support: Tensor) -> "Sharing":
        """For forces like `proposed` (..., C, 3). `support` (..., C) is each contact's state, from 0 to 1."""
        applied = proposed * support[..., None]
        load = applied[..., 2:] + 1e-3 * support[..., None]
        share = load / (load.sum(-2, keepdim=True) + 1e-9)
        grip = (4 * support.sum(-1, keepdim=True)).clamp(max=1)
        return cls(applied - share * applied.sum(-2, keepdim=True), share * grip[..., None])

    @classmethod
    def around(cls, forces: Tensor, share: Tensor) -> "Sharing":
        """The one that gives `forces` (..., C, 3) when their own total is wanted."""
        return cls(forces - share * forces.sum(-2, keepdim=True), share)

    def forces(self, wanted: Tensor, contacts: Contacts) -> Tensor:
        """(..., C, 3), which add up to `wanted` (..., 3) as far as the contacts allow."""
        return admissible(self.base.addcmul(self.share, wanted.unsqueeze(-2)), contacts)

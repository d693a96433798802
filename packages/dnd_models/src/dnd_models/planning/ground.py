"""From contact probabilities and DyNet's forces to the forces that are applied."""

from typing import NamedTuple

from torch import Tensor

import rbdyn
from dnd_data.labels.forces import FRICTION


def support_from(probability: Tensor) -> Tensor:
    """How fully a point may carry force: not at all below a probability of 0.1, and fully from 0.5."""
    ramp = ((probability - 0.1) / 0.4).clamp(0, 1)
    return ramp * ramp * (3 - 2 * ramp)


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

    def forces(self, wanted: Tensor) -> Tensor:
        """(..., C, 3), which add up to `wanted` (..., 3) as far as pushing inside the friction cones allows."""
        return rbdyn.project_to_friction_cone(self.base.addcmul(self.share, wanted.unsqueeze(-2)), FRICTION)


def share_force(wanted: Tensor, proposed: Tensor, support: Tensor) -> Tensor:
    return Sharing.of(proposed, support).forces(wanted)

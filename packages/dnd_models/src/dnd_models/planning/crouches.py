"""Seats that cannot be there. DyNet takes a deep crouch for sitting, but the heels leave no room for a seat."""

from dataclasses import replace

import torch
from torch import Tensor

from dnd_data.body.articulation import Contacts
from dnd_models.networks.dynet import Physics
from dnd_models.planning.ground import support_from
from dnd_models.planning.trajectory import Cues

# From the sitting bones to the nearer heel. The lowest seat that training knows is 0.35 m high.
ON_THE_HEELS_M, CLEAR_OF_THE_HEELS_M = 0.27, 0.33
OFF_THE_GROUND_M = 0.08  # Lower than this, somebody sits cross-legged on the ground.
_NEVER = -8.0  # A logit.


def find_crouches(cues: Cues, contact: Tensor, contacts: Contacts) -> Tensor:
    """How surely DyNet's seat, of its `contact` (B, T, C), is a crouch instead: (B, T), from 0 to 1."""
    seat = contacts.parts.index("seat")
    from_soles = cues.arms[:, :, seat, None] - cues.soles
    to_heels = from_soles[:, :, ::2].norm(dim=-1).amin(-1)
    is_close = ((CLEAR_OF_THE_HEELS_M - to_heels) / (CLEAR_OF_THE_HEELS_M - ON_THE_HEELS_M)).clamp(0, 1)
    is_up = (2 * from_soles[..., 2].amax(-1) / OFF_THE_GROUND_M - 1).clamp(0, 1)
    return is_close * is_up * (support_from(contact[..., seat]) > 0)


def without_seat(physics: Physics, crouching: Tensor, contacts: Contacts) -> Physics:
    """DyNet's output with the seat's force on the heels and toes that are down, wherever it is `crouching` (B, T)."""
    logits, force, seat = physics.contact_logits.clone(), physics.force.clone(), contacts.parts.index("seat")
    down = support_from(logits[..., :4].sigmoid())
    carried = force[:, :, seat] * support_from(logits[..., seat, None].sigmoid())
    logits[..., seat] = torch.lerp(logits[..., seat], logits.new_tensor(_NEVER), crouching)
    freed = carried - force[:, :, seat] * support_from(logits[..., seat, None].sigmoid())
    force[:, :, :4] += (freed / down.sum(-1, keepdim=True).clamp(min=1))[:, :, None]
    return replace(physics, contact_logits=logits, force=force)

"""Hands that must be carrying the body, whatever DyNet says.

DyNet knows bars from procedural motion alone, and a detector sees a real athlete on one poorly. But a camera whose path
is known shows it plainly: body and feet rise together, for longer than any jump, and the hands stay where they are.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from dnd_data.body.articulation import Contacts
from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs
from dnd_models.networks.dynet import TRUST_TERMS, Physics
from dnd_models.planning.trajectory import Cues

LEAST_FOOT_LIFT_M, LEAST_BODY_LIFT_M, LEAST_HOLD_S = 0.3, 0.15, 1.0
HAND_WANDER_M = 0.45  # Across the line of sight. A detector often puts a raised hand on the bar beside it.
_RISING_M_S, _OFF_THE_GROUND_M = 0.2, 0.03
_SURE = 5.0  # A logit.
# Log weights. DyNet's velocity is that of somebody who stands, and the pull stays within about 15% of the weight.
_TRUST = {"velocity": -5.0, "feet": -5.0, "force": -1.0}


def find_grips(cues: Cues, contact: Tensor, contacts: Contacts, fps: float) -> Tensor:
    """How fully the hands alone carry the body, (B, T), from 0 to 1. `contact` (B, T, C) is DyNet's opinion."""
    parts = np.array(contacts.parts)
    columns = (cues.seen_at, cues.arms, cues.from_camera, contact[..., parts == "seat"].sum(-1))
    held = [
        _held(com, com[:, None] + arms[:, :4], com + arms[:, parts == "hand"].mean(1), unit(sight), seated, fps)
        for com, arms, sight, seated in zip(*(column.detach().cpu().numpy() for column in columns), strict=True)
    ]
    return torch.from_numpy(uniform_filter1d(np.stack(held).astype(float), 3, axis=1)).to(contact)


def with_grips(physics: Physics, held: Tensor, contacts: Contacts) -> Physics:
    """DyNet's output with the weight on the hands where they hold it, (B, T), and the path left to the camera there."""
    held, is_hand = held[..., None], held.new_tensor([part == "hand" for part in contacts.parts])
    shared_weight = (is_hand / is_hand.sum())[:, None] * held.new_tensor([0.0, 0.0, 1.0])
    trust = held.new_tensor([_TRUST.get(term, 0.0) for term in TRUST_TERMS])
    return replace(
        physics,
        contact_logits=physics.contact_logits.lerp(_SURE * (2 * is_hand - 1), held),
        force=physics.force.lerp(shared_weight, held[..., None]),
        trust=physics.trust.lerp(trust, held),
        uneven_logit=physics.uneven_logit.lerp(held.new_tensor(-_SURE), held[..., 0]),
    )


def _held(
    com: np.ndarray, soles: np.ndarray, hands: np.ndarray, sight: np.ndarray, seated: np.ndarray, fps: float
) -> np.ndarray:
    """(T,), from world positions: (T, 3), and (T, 4, 3) of the soles."""
    feet, half_second = soles[..., 2].reshape(-1, 2, 2).min(-1), round(fps / 2)
    lowest, held = feet.min(-1), np.zeros(len(com), bool)
    for first, last in runs(uniform_filter1d(np.gradient(lowest), half_second) * fps > _RISING_M_S):
        lift = lowest - np.median(lowest[max(0, first - half_second) : first + 1])
        start = first + int(np.argmax(lift[first:last] > _OFF_THE_GROUND_M))
        astray = np.linalg.norm(np.cross(hands - np.median(hands[start:last], axis=0), sight), axis=-1)
        is_over = (lift < _OFF_THE_GROUND_M) | (astray > HAND_WANDER_M)
        hold = slice(start, last + int(np.argmax(np.r_[is_over[last:], True])))
        rise = slice(start, last)
        if held[start] or hold.stop - start < LEAST_HOLD_S * fps or lift[hold].max() < LEAST_FOOT_LIFT_M:
            continue
        # On stairs one foot leads, on a seat the body stays, and in a jump the hands go up with it.
        body_lift = com[hold, 2].max() - com[start, 2]
        together = np.ptp(feet[rise], axis=1).max() < 0.6 * lift[rise].max()
        hands_stay = np.polyfit(com[hold, 2], hands[hold, 2], 1)[0] < 0.4 and astray[rise].max() < HAND_WANDER_M
        held[hold] |= together and hands_stay and body_lift > LEAST_BODY_LIFT_M and seated[hold].mean() < 0.5
    return held

"""Moving the feet by bending and swinging the legs, so that they hold their footholds."""

from functools import partial

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from dnd_data.body import Skeleton, pose_joints
from dnd_data.body.points import center_of_mass, contact_points, rotate
from dnd_models.networks.rotations import aim
from dnd_models.networks.temporal import in_pieces, local_mean
from dnd_models.planning.banded import fit_path
from dnd_models.planning.ground import planted_from

# A planted point that moves slower than the first of these is held, and beyond the second it really slides.
SLIP_SPEEDS_M_S = (0.4, 0.8)
# Deviations of a foot's correction: of its size, its bending per frame, and the slip and the gap that it leaves.
_SIZE_M, _BEND_M, _SLIP_M, _GAP_M = 0.025, 0.003, 0.001, 0.003
_KNEE_DAMPING_M = 0.045  # A straight leg gets no longer or shorter when its knee turns a little.
_KNEE_SMOOTHING_S = 0.02  # The correction has a corner where the knee is straight, which fast rates see as a jolt.
_RECOIL = 0.095  # Of each foot's move, the centre of mass follows by this much.
_HIPS, _KNEES, _ANKLES = [1, 2], [4, 5], [7, 8]
_HINGE = (1.0, 0.0, 0.0)


def plant_feet(
    skeleton: Skeleton, rotations: Tensor, com: Tensor, contact: Tensor, ground: Tensor, fps: float
) -> Tensor:
    """Poses (B, T, 24, 3, 3) whose planted feet stand still on the `ground` (B, T, 2) as the `com` goes its way.

    The correction is spread over each stance and the swings around it, so a stride that was seen too short grows.
    """
    (arms,) = in_pieces(partial(_soles_from_com, skeleton), rotations)
    soles = (com[:, :, None] + arms).unflatten(2, (2, 2))
    contact = contact[..., :4].detach()
    step = soles.diff(dim=1)
    held = planted_from(contact).unflatten(-1, (2, 2))[..., None].square() * (1 - sliding(step, fps)) + 1e-9
    slip = (held * step).sum(3) / held.sum(3)
    gap = soles[..., 2].amin(-1) - ground
    down = ((contact.unflatten(-1, (2, 2)).amax(-1) - 0.5) / 0.4).clamp(0, 1)
    up, none = com.new_tensor([0.0, 0.0, 1.0]), torch.zeros_like(soles[:, :, :, 0])

    def by_foot(value: Tensor, weight: Tensor | float) -> tuple[Tensor, Tensor]:
        weight = torch.as_tensor(weight).to(value).expand_as(value)
        return value.transpose(1, 2).flatten(0, 1), weight.transpose(1, 2).flatten(0, 1)

    move = fit_path(
        [by_foot(none, _SIZE_M**-2), by_foot(-gap[..., None] * up, down[..., None] * up / _GAP_M**2)],
        [by_foot(-slip, held.amax(3) * (1 - up) / _SLIP_M**2)],
        [by_foot(none[:, 2:], _BEND_M**-2)],
    )
    return move_feet(skeleton, rotations, move.unflatten(0, (-1, 2)).transpose(1, 2), fps)


def sliding(step: Tensor, fps: float) -> Tensor:
    """How far a planted point's step (..., 3) is a real slide, (..., 1), from 0 to 1."""
    low, high = SLIP_SPEEDS_M_S
    return ((step.detach()[..., :2].norm(dim=-1, keepdim=True) * fps - low) / (high - low)).clamp(0, 1)


def move_feet(skeleton: Skeleton, rotations: Tensor, move: Tensor, fps: float) -> Tensor:
    """Poses (B, T, 24, 3, 3) with each foot moved by `move` (B, T, 2, 3) against the centre of mass, and not turned."""
    rest, move = skeleton.rest_joints[:, None], move + _RECOIL * move.sum(2, keepdim=True)
    thigh, shank = rest[:, :, _KNEES] - rest[:, :, _HIPS], rest[:, :, _ANKLES] - rest[:, :, _KNEES]
    goal, flexion = in_pieces(partial(_knee_flexion, thigh, shank), rotations, move)
    if radius := 2 * int(_KNEE_SMOOTHING_S * fps):
        flexion = local_mean(flexion, radius)
    return in_pieces(partial(_reach, thigh, shank), rotations, goal, flexion)[0]


def _knee_flexion(thigh: Tensor, shank: Tensor, rotations: Tensor, move: Tensor) -> tuple[Tensor, Tensor]:
    """Each ankle's goal (B, T, 2, 3), from its hip in the pelvis's axes, and the further flexion (B, T, 2) for it."""
    leg = thigh + rotate(rotations[:, :, _KNEES], shank)
    goal = rotate(rotations[:, :, _HIPS], leg) + rotate(rotations[:, :, :1].mT, move)
    hinge = leg.new_tensor(_HINGE).expand_as(leg)
    shortening = -(normalize(leg, dim=-1) * torch.linalg.cross(hinge, leg - thigh)).sum(-1).clamp(max=0)
    too_long = leg.norm(dim=-1) - goal.norm(dim=-1)
    flexion = too_long * shortening / (shortening.square() + _KNEE_DAMPING_M**2)
    return goal, flexion.maximum(-1.2 * shortening / shank.norm(dim=-1))  # It never bends backwards.


def _reach(thigh: Tensor, shank: Tensor, rotations: Tensor, goal: Tensor, flexion: Tensor) -> tuple[Tensor]:
    hip, knee, ankle = (rotations[:, :, joints] for joints in (_HIPS, _KNEES, _ANKLES))
    foot = hip @ knee @ ankle
    knee = roma.rotvec_to_rotmat(flexion[..., None] * flexion.new_tensor(_HINGE)) @ knee
    hip = aim(hip, thigh + rotate(knee, shank), goal)
    legs = torch.cat([hip, knee, (hip @ knee).mT @ foot], dim=2)
    return (rotations.index_copy(2, torch.tensor([*_HIPS, *_KNEES, *_ANKLES], device=legs.device), legs),)


def _soles_from_com(skeleton: Skeleton, rotations: Tensor) -> tuple[Tensor]:
    posed = pose_joints(skeleton.rest_joints[:, None], rotations, torch.zeros_like(rotations[:, :, 0, 0]))
    return (contact_points(skeleton, *posed) - center_of_mass(skeleton, *posed)[:, :, None],)

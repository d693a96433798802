"""A skeleton as an rbdyn model, and poses as its configurations."""

from functools import cache

import roma
import torch
from torch import Tensor

import rbdyn
from dnd_data.body import Skeleton
from dnd_data.body.points import support_offsets
from dnd_data.names import CONTACT_JOINTS, CONTACT_NAMES, JOINT_NAMES, PARENTS, SUPPORT_JOINTS

# Each Euler order has, in the middle, the axis that the joint never turns a right angle about.
_LOWER_ORDER, _ARM_ORDER, _FIRST_ARM_JOINT = "XZY", "ZXY", JOINT_NAMES.index("left_shoulder")


def contact_owners(extra_contacts: tuple[str, ...] = (), supports: bool = False) -> dict[str, int]:
    """Each contact's name and joint: the heels and toes, with `supports` those five, then the named joints themselves.

    A named joint that shares a support's name takes that support's place.
    """
    if unknown := set(extra_contacts) - set(JOINT_NAMES):
        raise ValueError(f"No joint is called {unknown.pop()!r}. Choose extra contacts from {JOINT_NAMES}.")
    owners = dict(zip(CONTACT_NAMES, CONTACT_JOINTS, strict=True)) | (SUPPORT_JOINTS if supports else {})
    return owners | {name: JOINT_NAMES.index(name) for name in extra_contacts}


def articulate(
    skeleton: Skeleton, euler: bool = False, extra_contacts: tuple[str, ...] = (), supports: bool = False
) -> rbdyn.Model:
    """A floating pelvis and 23 joints of three degrees of freedom, with the points of `contact_owners`."""
    rest = skeleton.rest_joints
    return _tree(euler, tuple(extra_contacts), supports).replace(
        offsets=rest - rest[..., [0, *PARENTS[1:]], :],
        masses=skeleton.segment_mass,
        coms=skeleton.segment_com,
        inertias=skeleton.segment_inertia,
        point_offsets=_point_offsets(skeleton, extra_contacts, supports),
    )


def _point_offsets(skeleton: Skeleton, extra_contacts: tuple[str, ...], supports: bool) -> Tensor:
    offsets = skeleton.contact_offsets
    if supports:
        is_joint = torch.tensor([[name in extra_contacts] for name in SUPPORT_JOINTS], device=offsets.device)
        offsets = torch.cat([offsets, torch.where(is_joint, 0.0, support_offsets(skeleton))], dim=-2)
    joints = len(contact_owners(extra_contacts, supports)) - offsets.shape[-2]
    return torch.nn.functional.pad(offsets, (0, 0, 0, joints))


def to_configuration(rotations: Tensor, pelvis: Tensor, euler: bool = False) -> Tensor:
    """q (..., T, nq) of local rotations (..., T, 24, 3, 3). Euler angles are unwrapped along T."""
    if not euler:
        return torch.cat([pelvis, roma.rotmat_to_unitquat(rotations).flatten(-2)], dim=-1)
    lower = roma.rotmat_to_euler(_LOWER_ORDER, rotations[..., 1:_FIRST_ARM_JOINT, :, :])
    arms = roma.rotmat_to_euler(_ARM_ORDER, rotations[..., _FIRST_ARM_JOINT:, :, :])
    angles = torch.cat([lower, arms], dim=-2).flatten(-2)
    laps = (angles.diff(dim=-2, prepend=angles[..., :1, :]) / (2 * torch.pi)).round().cumsum(-2)
    return torch.cat([pelvis, roma.rotmat_to_unitquat(rotations[..., 0, :, :]), angles - 2 * torch.pi * laps], dim=-1)


def to_rotations(q: Tensor, euler: bool = False) -> Tensor:
    """Local rotations (..., 24, 3, 3) of q (..., nq)."""
    if not euler:
        return roma.unitquat_to_rotmat(q[..., 3:].unflatten(-1, (24, 4)))
    lower, arms = q[..., 7:].unflatten(-1, (23, 3)).tensor_split([_FIRST_ARM_JOINT - 1], dim=-2)
    root = roma.unitquat_to_rotmat(q[..., None, 3:7])
    return torch.cat([root, roma.euler_to_rotmat(_LOWER_ORDER, lower), roma.euler_to_rotmat(_ARM_ORDER, arms)], dim=-3)


@cache
def _tree(euler: bool, extra_contacts: tuple[str, ...], supports: bool) -> rbdyn.Model:
    orders = (_LOWER_ORDER if joint < _FIRST_ARM_JOINT else _ARM_ORDER for joint in range(1, 24))
    types = ["floating", *(f"euler_{order.lower()}" if euler else "ball" for order in orders)]
    points = {f"{name}_contact": joint for name, joint in contact_owners(extra_contacts, supports).items()}
    return rbdyn.Model.from_arrays(PARENTS, types, names=JOINT_NAMES, points=points)

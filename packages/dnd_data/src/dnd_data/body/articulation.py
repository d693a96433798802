"""A skeleton as an rbdyn model, and poses as its configurations."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import roma
import torch
from torch import Tensor

import rbdyn
from dnd_data.body import Skeleton
from dnd_data.body.points import rotate, support_offsets
from dnd_data.names import CONTACT_JOINTS, CONTACT_NAMES, JOINT_NAMES, LOAD_JOINTS, PARENTS, SUPPORT_JOINTS

# Each Euler order has, in the middle, the axis that the joint never turns a right angle about.
_LOWER_ORDER, _ARM_ORDER, _FIRST_ARM_JOINT = "XZY", "ZXY", JOINT_NAMES.index("left_shoulder")


# Where a carried load sits, from the chest joint and from the neck, in the rest pose's axes.
_BACK_LOAD_M, _SHOULDER_LOAD_M = (0.0, 0.0, -0.2), (0.0, -0.03, -0.08)
_CHEST, _NECK = JOINT_NAMES.index("spine3"), JOINT_NAMES.index("neck")


@dataclass(frozen=True)
class Contacts:
    """The points at which forces act: the heels and toes, and after them those that the fields add, in their order."""

    supports: bool = False
    """The seat, the hands and the knees."""
    extra: tuple[str, ...] = ()
    """Joints. One that shares a support's name takes that support's place."""
    load_on: str | None = None
    """A carried load's place, one of `LOAD_JOINTS`."""

    def __post_init__(self) -> None:
        if unknown := set(self.extra) - set(JOINT_NAMES):
            raise ValueError(f"No joint is called {unknown.pop()!r}. Choose extra contacts from {JOINT_NAMES}.")

    @cached_property
    def owners(self) -> dict[str, int]:
        """Each contact's name and joint."""
        owners = dict(zip(CONTACT_NAMES, CONTACT_JOINTS, strict=True)) | (SUPPORT_JOINTS if self.supports else {})
        owners |= {name: JOINT_NAMES.index(name) for name in self.extra}
        return owners | (LOAD_JOINTS[self.load_on] if self.load_on else {})

    @property
    def joints(self) -> tuple[int, ...]:
        return tuple(self.owners.values())

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """Each one's name without its side: heel, toe, seat, hand, knee, load, or a joint's."""
        return tuple(name.rpartition("_")[2] for name in self.owners)

    @cached_property
    def can_pull(self) -> tuple[bool, ...]:
        return tuple(part in ("hand", "load") for part in self.parts)

    def offsets(self, skeleton: Skeleton) -> Tensor:
        """(..., C, 3), in the frames of their joints."""
        rest = skeleton.rest_joints
        offsets = dict(zip(CONTACT_NAMES, skeleton.contact_offsets.unbind(-2), strict=True))
        offsets |= zip(SUPPORT_JOINTS, support_offsets(skeleton).unbind(-2), strict=True)
        offsets |= {
            "left_hand_load": offsets["left_hand"],
            "right_hand_load": offsets["right_hand"],
            "back_load": rest.new_tensor(_BACK_LOAD_M).expand_as(rest[..., 0, :]),
            "shoulders_load": rest[..., _NECK, :] - rest[..., _CHEST, :] + rest.new_tensor(_SHOULDER_LOAD_M),
        }
        offsets |= dict.fromkeys(self.extra, torch.zeros_like(rest[..., 0, :]))
        return torch.stack([offsets[name] for name in self.owners], dim=-2)


FEET = Contacts()


class NetLoads(NamedTuple):
    joint_torques: Tensor
    """(B, T, 23, 3), of the parent on the child, in the child's frame, in N·m."""
    root_moment: Tensor
    """(B, T, 3), about the pelvis, in the world: what nothing explains."""


def articulate(skeleton: Skeleton, euler: bool = False, contacts: Contacts = FEET) -> rbdyn.Model:
    """A floating pelvis and 23 joints of three degrees of freedom, with the contacts as named points."""
    rest = skeleton.rest_joints
    return _tree(euler, contacts).replace(
        offsets=rest - rest[..., [0, *PARENTS[1:]], :],
        masses=skeleton.segment_mass,
        coms=skeleton.segment_com,
        inertias=skeleton.segment_inertia,
        point_offsets=contacts.offsets(skeleton),
    )


def net_loads(
    model: rbdyn.Model, rotations: Tensor, pelvis: Tensor, fps: float, forces: Tensor, points: Tensor
) -> NetLoads:
    """Inverse dynamics, by central differences, of poses (B, T, 24, 3, 3) under `forces` at `points` (B, T, C, 3).

    The first and the last frame take their neighbours' acceleration.
    """
    q = to_configuration(rotations, pelvis).transpose(0, 1)
    step = rbdyn.difference(model, q[:-1], q[1:]) * fps
    inner = step.diff(dim=0) * fps
    acceleration = torch.cat([inner[:1], inner, inner[-1:]])
    velocity = torch.cat([step[:1] - 0.5 * acceleration[:1] / fps, step + 0.5 * acceleration[1:] / fps])
    acting = {"forces": forces.transpose(0, 1), "force_positions": points.transpose(0, 1)}
    tau = rbdyn.inverse_dynamics(model, q, velocity, acceleration, **acting).transpose(0, 1)  # type: ignore[arg-type]
    return NetLoads(tau[..., 6:].unflatten(-1, (23, 3)), rotate(rotations[:, :, 0], tau[..., 3:6]))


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
def _tree(euler: bool, contacts: Contacts) -> rbdyn.Model:
    orders = (_LOWER_ORDER if joint < _FIRST_ARM_JOINT else _ARM_ORDER for joint in range(1, 24))
    types = ["floating", *(f"euler_{order.lower()}" if euler else "ball" for order in orders)]
    points = {f"{name}_contact": joint for name, joint in contacts.owners.items()}
    return rbdyn.Model.from_arrays(PARENTS, types, names=JOINT_NAMES, points=points)

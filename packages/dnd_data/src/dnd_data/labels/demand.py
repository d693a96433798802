"""What a motion demands of whatever carries it."""

from dataclasses import dataclass

import roma
import torch
from torch import Tensor

from dnd_data.body import Skeleton, pose_joints
from dnd_data.body.points import (
    center_of_mass,
    contact_points,
    force_from_center_of_mass,
    segment_centres,
    support_points,
)
from dnd_data.names import GRAVITY


@dataclass(frozen=True)
class Demand:
    """A posed motion in a z-up world, and the wrench that Newton's and Euler's laws ask for."""

    fps: float
    orientations: Tensor
    """(T, 24, 3, 3)"""
    joints: Tensor
    """(T, 24, 3)"""
    soles: Tensor
    """(T, 4, 3), the heels and toes."""
    supports: Tensor
    """(T, 5, 3), the seat, the palms and the kneecaps."""
    com: Tensor
    """(T, 3)"""
    wrench: Tensor
    """(T, 6), the force and its moment about the centre of mass, over body weight. Not filtered."""


def demand_of(skeleton: Skeleton, rotations: Tensor, pelvis: Tensor, fps: float) -> Demand:
    """For local `rotations` (T, 24, 3, 3) and the `pelvis` (T, 3)."""
    pose = (skeleton, *pose_joints(skeleton.rest_joints, rotations, pelvis))
    com = center_of_mass(*pose)
    wrench = torch.cat([force_from_center_of_mass(com, fps), _moment(*pose, com, fps)], dim=-1)
    return Demand(fps, pose[1], pose[2], contact_points(*pose), support_points(*pose), com, wrench)


def _moment(skeleton: Skeleton, orientations: Tensor, joints: Tensor, com: Tensor, fps: float) -> Tensor:
    """The rate of change of angular momentum, (T, 3), over body weight."""
    mass = skeleton.segment_mass
    relative = segment_centres(skeleton, orientations, joints) - com[:, None]
    orbital = torch.linalg.cross(relative[:-1], relative[1:]) * fps * mass[:, None]
    spin_rate = roma.rotmat_to_rotvec(orientations[:-1].mT @ orientations[1:]) * fps
    spin = (orientations[:-1] @ skeleton.segment_inertia @ spin_rate[..., None])[..., 0]
    moment = (orbital + spin).sum(1).diff(dim=0) * fps / (mass.sum() * GRAVITY)
    return moment[[0, *range(len(moment)), -1]]

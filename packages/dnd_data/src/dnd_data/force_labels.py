"""The ground forces that clean motion implies. No force plate is involved."""

import numpy as np
import roma
import torch
from torch import Tensor

import rbdyn
from dnd_data.body import Skeleton, pose_joints
from dnd_data.contacts import point_speed, speed_limit
from dnd_data.kinematics import centre_of_mass, contact_points, segment_centres
from dnd_data.names import GRAVITY
from dnd_data.signals import low_pass

FRICTION = 0.9
CUTOFF_HZ = 8.0
MOMENT_CUTOFF_HZ = 5.0


def label_forces(skeleton: Skeleton, rotations: Tensor, pelvis: Tensor, fps: float) -> Tensor:
    """Forces at the heels and toes, (T, 4, 3), in body weights, for a motion over the floor z = 0.

    Newton's and Euler's laws give the total force and moment. The points share them by how low and slow each is,
    and otherwise so that each force points at the body, which is how people walk and stand.
    """
    orientations, joints = pose_joints(skeleton.rest_joints, rotations, pelvis)
    points = contact_points(skeleton, orientations, joints)
    com = centre_of_mass(skeleton, orientations, joints)
    wrench = _implied_wrench(skeleton, orientations, joints, fps)
    readiness = torch.from_numpy(_readiness(points.numpy(), fps)).to(points)
    arms = points * points.new_tensor([1.0, 1.0, 0.0]) - com[:, None]

    share = readiness / readiness.sum(-1, keepdim=True).clamp(min=1e-6)
    along_leg = arms / arms[..., 2:].clamp(max=-0.3)
    prior = (share * wrench[:, 2:3].clamp(min=0))[..., None] * along_leg * points.new_tensor([0.6, 0.6, 1.0])
    # A foot is wider than its two points, so the moment is only known to a few centimetres.
    return rbdyn.distribute_wrench(
        arms,
        wrench,
        wrench_weight=points.new_tensor([30.0, 30.0, 30.0, 200.0, 200.0, 20.0]),
        prior=prior,
        force_weight=points.new_tensor([4.0, 4.0, 0.25]) / readiness.clamp(min=0.01)[..., None],
        friction=FRICTION,
        active=readiness > 0.01,
    )


def _implied_wrench(skeleton: Skeleton, orientations: Tensor, joints: Tensor, fps: float) -> Tensor:
    """Ground force and its moment about the centre of mass, (T, 6), over body weight."""
    mass = skeleton.segment_mass
    centres = segment_centres(skeleton, orientations, joints)
    com = centre_of_mass(skeleton, orientations, joints)
    relative = centres - com[:, None]
    orbital = torch.linalg.cross(relative[:-1], relative[1:]) * fps * mass[:, None]
    spin_rate = roma.rotmat_to_rotvec(orientations[:-1].mT @ orientations[1:]) * fps
    spin = (orientations[:-1] @ skeleton.segment_inertia @ spin_rate[..., None])[..., 0]
    moment = (orbital + spin).sum(1).diff(dim=0) * fps / (mass.sum() * GRAVITY)
    force = com.diff(n=2, dim=0) * fps**2 / GRAVITY + com.new_tensor([0.0, 0.0, 1.0])
    parts = [low_pass(force.numpy(), fps, CUTOFF_HZ), low_pass(moment.numpy(), fps, MOMENT_CUTOFF_HZ)]
    return torch.from_numpy(np.pad(np.concatenate(parts, -1), ((1, 1), (0, 0)), mode="edge")).to(com)


def _readiness(points: np.ndarray, fps: float) -> np.ndarray:
    """How able each point (T, 4, 3) is to carry force, from 0 to 1."""
    height = points[..., 2].reshape(-1, 2, 2)
    foot_height = height.min(-1, keepdims=True)
    speed = (point_speed(points, fps) / speed_limit(points, fps)).reshape(-1, 2, 2).min(-1, keepdims=True)
    low = np.exp(-((np.maximum(foot_height - 0.02, 0) / 0.02) ** 2))
    lower_end = np.exp(-((np.maximum(height - foot_height - 0.015, 0) / 0.02) ** 2))
    slow = np.exp(-((speed / 0.9) ** 2))
    return (low * lower_end * slow).reshape(-1, 4)

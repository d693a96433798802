"""A known motion and a known camera as functions of time, in a y-up world. smplx, not the product, poses the body."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from miniature import smpl

Z_UP = Rotation.from_euler("x", 90, degrees=True).as_matrix()
CAMERA_FROM_LEVEL = np.diag([1.0, -1.0, -1.0])


@dataclass(frozen=True)
class Actor:
    """SMPL parameters in some frame."""

    poses: np.ndarray
    transl: np.ndarray
    betas: np.ndarray
    gender: str

    def __len__(self):
        return len(self.poses)

    def __getitem__(self, rows):
        return Actor(self.poses[rows], self.transl[rows], self.betas, self.gender)

    @property
    def matrices(self):
        return Rotation.from_rotvec(self.poses.reshape(-1, 3)).as_matrix().reshape(-1, 24, 3, 3)

    @property
    def rest_joints(self):
        model = smpl.arrays(self.gender)
        return model["J_regressor"] @ (model["v_template"] + model["shapedirs"] @ self.betas)

    @property
    def joints(self):
        from smplx.lbs import batch_rigid_transform

        rest = torch.from_numpy(self.rest_joints).expand(len(self), -1, -1)
        posed = batch_rigid_transform(torch.from_numpy(self.matrices), rest, smpl.reference(self.gender).parents)[0]
        return posed.numpy() + self.transl[:, None]

    @property
    def vertices(self):
        matrices, transl = torch.from_numpy(self.matrices).float(), torch.from_numpy(self.transl).float()
        betas = torch.from_numpy(self.betas).float().expand(len(self), -1)
        return smpl.reference(self.gender)(betas, matrices[:, 1:], matrices[:, :1], transl).vertices.numpy()

    def moved(self, rotation, shift=0.0):
        """The same motion in another frame. The root turns about the rest pelvis, which `transl` does not include."""
        poses, pelvis = self.poses.copy(), self.rest_joints[0]
        poses[:, :3] = Rotation.from_matrix(rotation @ self.matrices[:, 0]).as_rotvec()
        transl = (rotation @ (pelvis + self.transl)[..., None])[..., 0] + shift - pelvis
        return Actor(poses, transl, self.betas, self.gender)


def actor(frames, fps, seed=0, gender="neutral"):
    """Someone who shuffles along, slowly enough to count as planted, and waves. The hands stay straight."""
    rng, time = np.random.default_rng(seed), np.arange(frames)[:, None] / fps
    reach = np.full((24, 3), 0.1)
    reach[[0, 1, 2, 4, 5, 7, 8, 10, 11]], reach[16:20], reach[22:] = 0.02, 0.5, 0.0
    poses = reach.ravel() * np.sin(2 * np.pi * 0.6 * time + rng.uniform(0, 2 * np.pi, 72))
    poses[:, 1] += rng.uniform(-1, 1) + 0.2 * time[:, 0]
    betas = rng.normal(0, 0.5, 10)
    model = smpl.arrays(gender)
    sole = (model["v_template"] + model["shapedirs"] @ betas)[:, 1].min()
    transl = [rng.uniform(-0.6, 0.6), -sole, rng.uniform(-0.3, 0.3)] + time * [0.12, 0.0, 0.05]
    return Actor(poses, transl, betas, gender)


def camera(frames, fps, azimuth=0.0, moving=True):
    """World-to-camera rotations (T, 3, 3) and shifts (T, 3), from four metres away."""
    time = np.arange(frames) / fps * moving
    angles = np.column_stack([azimuth + 0.15 * time, -0.05 + 0.03 * np.sin(3 * time), 0.02 * np.cos(2 * time)])
    world_from_level = Rotation.from_euler("YXZ", angles).as_matrix()
    position = world_from_level @ [0.0, 0.0, 4.0] + [0.0, 0.9, 0.0]
    rotation = CAMERA_FROM_LEVEL @ world_from_level.mT
    return rotation, -(rotation @ position[..., None])[..., 0]


def project(points_camera, intrinsics):
    return (points_camera / points_camera[..., 2:]) @ intrinsics[:2].T


def levelled(points, target):
    """`points` under the one rigid motion that takes them nearest to `target`, as levelling a floor applies one."""
    centres = points.mean((0, 1)), target.mean((0, 1))
    turn = Rotation.align_vectors((target - centres[1]).reshape(-1, 3), (points - centres[0]).reshape(-1, 3))[0]
    assert turn.magnitude() < 0.05
    return (points - centres[0]) @ turn.as_matrix().T + centres[1]

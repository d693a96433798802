"""Points of a posed body. Poses are (..., T, 24, ...) as `pose_joints` gives them, and skeletons (..., 24, ...)."""

import torch
from torch import Tensor

from dnd_data.body import KEYPOINT_JOINTS, Body, Skeleton, pose_joints
from dnd_data.names import CONTACT_JOINTS, JOINT_NAMES, mirror_order


def rotate(rotations: Tensor, vectors: Tensor) -> Tensor:
    """(..., 3, 3) times (..., 3)."""
    return (rotations @ vectors[..., None])[..., 0]


def attached_points(orientations: Tensor, joints: Tensor, owners: tuple[int, ...], offsets: Tensor) -> Tensor:
    """Points fixed at `offsets` (..., P, 3) in the frames of the joints `owners`: (..., T, P, 3)."""
    index = torch.tensor(owners, device=joints.device)
    return joints.index_select(-2, index) + rotate(orientations.index_select(-3, index), offsets[..., None, :, :])


def contact_points(skeleton: Skeleton, orientations: Tensor, joints: Tensor) -> Tensor:
    """Heels and toes, (..., T, 4, 3)."""
    return attached_points(orientations, joints, CONTACT_JOINTS, skeleton.contact_offsets)


def segment_centres(skeleton: Skeleton, orientations: Tensor, joints: Tensor) -> Tensor:
    """Each segment's centre of mass, (..., T, 24, 3)."""
    return joints + rotate(orientations, skeleton.segment_com[..., None, :, :])


def center_of_mass(skeleton: Skeleton, orientations: Tensor, joints: Tensor) -> Tensor:
    """The whole body's, (..., T, 3)."""
    share = skeleton.segment_mass / skeleton.segment_mass.sum(-1, keepdim=True)
    return (share[..., None, None, :] @ segment_centres(skeleton, orientations, joints))[..., 0, :]


def body_keypoints(body: Body, betas: Tensor, rotations: Tensor, pelvis: Tensor) -> Tensor:
    """The points of `KEYPOINT_NAMES`, (..., T, K, 3), for betas (..., 10)."""
    orientations, joints = pose_joints(body.rest_joints(betas)[..., None, :, :], rotations, pelvis)
    return attached_points(orientations, joints, tuple(KEYPOINT_JOINTS), body.keypoint_offsets(betas))


def with_root(rotations: Tensor, root: Tensor) -> Tensor:
    """Local rotations (..., 24, 3, 3) with another root orientation (..., 3, 3)."""
    return torch.cat([root[..., None, :, :], rotations[..., 1:, :, :]], dim=-3)


def turn_root(rotations: Tensor, change_of_frame: Tensor) -> Tensor:
    """The same pose (..., 24, 3, 3), described in another frame (..., 3, 3), new from old."""
    return with_root(rotations, change_of_frame @ rotations[..., 0, :, :])


def mirror_pose(rotations: Tensor) -> Tensor:
    """Local rotations (..., 24, 3, 3) of the mirror image in the plane x = 0."""
    flip = rotations.new_tensor([-1.0, 1.0, 1.0])
    return rotations[..., mirror_order(JOINT_NAMES), :, :] * flip * flip[:, None]


def view_frame(position: Tensor) -> Tensor:
    """The least turn of the camera that centres a point (..., 3): (..., 3, 3), camera from view."""
    x, y, z = torch.nn.functional.normalize(position, dim=-1).unbind(-1)
    k = 1 / (1 + z).clamp(min=1e-3)
    entries = [1 - k * x * x, -k * x * y, x, -k * x * y, 1 - k * y * y, y, -x, -y, z]
    return torch.stack(entries, -1).unflatten(-1, (3, 3))

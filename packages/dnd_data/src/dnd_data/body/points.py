"""Points of a posed body. Poses are (..., T, 24, ...) as `pose_joints` gives them, and skeletons (..., 24, ...)."""

import torch
from torch import Tensor

from dnd_data.body import KEYPOINT_JOINTS, Body, Skeleton, pose_joints
from dnd_data.names import CONTACT_JOINTS, GRAVITY, JOINT_NAMES, SUPPORT_JOINTS, mirror_order

_HIPS, _KNEES, _WRISTS, _HANDS = (
    [JOINT_NAMES.index(f"{side}_{part}") for side in ("left", "right")] for part in ("hip", "knee", "wrist", "hand")
)
# In the rest pose's axes, as shares of the thigh's length.
_SEAT_FROM_HIPS = (0.0, -0.22, -0.07)
_PALM_FROM_BONE = (0.0, -0.05, 0.0)
_KNEECAP_FROM_KNEE = (0.0, -0.04, 0.13)
_PALM_TOWARDS_KNUCKLES = 0.75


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


def support_offsets(skeleton: Skeleton) -> Tensor:
    """The seat under the sitting bones, the palms and the kneecaps, (..., 5, 3), in the frames of `SUPPORT_JOINTS`."""
    rest = skeleton.rest_joints
    hips = rest[..., _HIPS, :]
    thigh = (rest[..., _KNEES, :] - hips).norm(dim=-1, keepdim=True)
    seat = (hips - rest[..., :1, :] + thigh * rest.new_tensor(_SEAT_FROM_HIPS)).mean(-2, keepdim=True)
    to_knuckles = rest[..., _HANDS, :] - rest[..., _WRISTS, :]
    palms = _PALM_TOWARDS_KNUCKLES * to_knuckles + thigh * rest.new_tensor(_PALM_FROM_BONE)
    return torch.cat([seat, palms, thigh * rest.new_tensor(_KNEECAP_FROM_KNEE)], dim=-2)


def support_points(skeleton: Skeleton, orientations: Tensor, joints: Tensor) -> Tensor:
    """The seat, the palms and the kneecaps, (..., T, 5, 3), in the order of `SUPPORT_JOINTS`."""
    return attached_points(orientations, joints, tuple(SUPPORT_JOINTS.values()), support_offsets(skeleton))


def segment_centres(skeleton: Skeleton, orientations: Tensor, joints: Tensor) -> Tensor:
    """Each segment's centre of mass, (..., T, 24, 3)."""
    return joints + rotate(orientations, skeleton.segment_com[..., None, :, :])


def center_of_mass(skeleton: Skeleton, orientations: Tensor, joints: Tensor) -> Tensor:
    """The whole body's, (..., T, 3)."""
    share = skeleton.segment_mass / skeleton.segment_mass.sum(-1, keepdim=True)
    return (share[..., None, None, :] @ segment_centres(skeleton, orientations, joints))[..., 0, :]


def force_from_center_of_mass(com: Tensor, fps: float) -> Tensor:
    """The total outside force, (..., T, 3) in body weights, that moves a centre of mass (..., T, 3) in a z-up world.

    Newton's law by central differences. The first and the last row repeat their neighbours.
    """
    force = com.diff(n=2, dim=-2) * fps**2 / GRAVITY + com.new_tensor([0.0, 0.0, 1.0])
    return torch.cat([force[..., :1, :], force, force[..., -1:, :]], dim=-2)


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

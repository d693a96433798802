"""A body with a linear shape space, posed by linear blend skinning."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dnd_data.body.inertia import inertia_basis
from dnd_data.body.landmarks import landmark_bases
from dnd_data.body.posing import pose_joints
from dnd_data.body.proportions import fit_lengths, measure_lengths, towards_usual
from dnd_data.names import PARENTS

STANDARD_MASS = 75.0  # kg, of the mean shape


@dataclass(frozen=True)
class Skeleton:
    """One person's body as rigid segments. At rest, every joint's frame has y up, z forward and x to the left."""

    rest_joints: Tensor
    """(..., 24, 3), in metres."""
    segment_mass: Tensor
    """(..., 24), in kilograms."""
    segment_com: Tensor
    """(..., 24, 3), in each joint's frame."""
    segment_inertia: Tensor
    """(..., 24, 3, 3), about the segment's centre of mass, in each joint's axes."""
    contact_offsets: Tensor
    """(..., 4, 3), in the frames of `CONTACT_JOINTS`."""


class Body:
    """A 24-joint body. Methods take `betas` (..., 10), are differentiable, and follow its dtype and device."""

    def __init__(
        self,
        *,
        name: str,
        vertex_basis: ArrayLike,
        joint_basis: ArrayLike,
        faces: ArrayLike,
        skin_weights: ArrayLike,
        pose_basis: ArrayLike | None = None,
        length_tolerance: float = 0.01,
    ) -> None:
        """
        Args:
            vertex_basis: (11, V, 3), the mean shape in a T-pose, then its change for one unit of each beta.
            joint_basis: (11, 24, 3), likewise.
            faces: (F, 3), a closed surface, anticlockwise from outside.
            skin_weights: (V, 24).
            pose_basis: (207, V, 3), SMPL's pose correctives.
            length_tolerance: the error in a bone's length, in metres, that a fit trades for one unit of a beta.
        """
        self.name = name
        self._vertices = np.array(vertex_basis, dtype=float)
        self._joints = np.array(joint_basis, dtype=float)
        self._faces = np.array(faces, dtype=np.int64)
        self._weights = np.array(skin_weights, dtype=float)
        self._weights /= self._weights.sum(1, keepdims=True)
        self._pose_basis = None if pose_basis is None else np.array(pose_basis, dtype=np.float32)
        self._length_tolerance = length_tolerance
        self._contacts, self._keypoints = landmark_bases(self._vertices, self._joints, self._weights)
        heights = self._vertices[..., 1]
        self._height = heights[:, heights[0].argmax()] - heights[:, heights[0].argmin()]

    @property
    def faces(self) -> Tensor:
        """(F, 3), vertex indices."""
        return torch.from_numpy(self._faces)

    @property
    def skin_weights(self) -> Tensor:
        """(V, 24), float64, each row summing to one."""
        return torch.from_numpy(self._weights)

    def rest_joints(self, betas: Tensor) -> Tensor:
        """(..., 24, 3), in the T-pose."""
        return _shaped(self._joints, betas)

    def rest_vertices(self, betas: Tensor) -> Tensor:
        """(..., V, 3), in the T-pose."""
        return _shaped(self._vertices, betas)

    def keypoint_offsets(self, betas: Tensor) -> Tensor:
        """(..., K, 3): each of `KEYPOINT_NAMES` in the frame of its joint in `KEYPOINT_JOINTS`."""
        return _shaped(self._keypoints, betas)

    def height(self, betas: Tensor) -> Tensor:
        """(...), from sole to crown, in metres."""
        return _shaped(self._height, betas)

    def skeleton(self, betas: Tensor, mass: Tensor | float | None = None) -> Skeleton:
        """The rigid segments. Without `mass` (...), the total is 75 kg times the ratio of bone length to the mean's."""
        joints = self.rest_joints(betas)
        if mass is None:
            mass = STANDARD_MASS * _total_bone_length(joints) / _total_bone_length(_like(self._joints[0], betas))
        size, com, spread = _shaped(self._inertia, betas).split([1, 3, 9], dim=-1)
        share = size[..., 0].abs() ** 3
        segment_mass = _like(mass, betas)[..., None] * share / share.sum(-1, keepdim=True)
        spread = spread.unflatten(-1, (3, 3))
        second_moment = segment_mass[..., None, None] * (spread @ spread.mT)
        trace = second_moment.diagonal(dim1=-2, dim2=-1).sum(-1)
        inertia = trace[..., None, None] * _like(np.eye(3), betas) - second_moment
        return Skeleton(joints, segment_mass, com, inertia, _shaped(self._contacts, betas))

    def vertices(self, betas: Tensor, rotations: Tensor, pelvis: Tensor) -> Tensor:
        """(..., V, 3), for local `rotations` (..., 24, 3, 3) and the position of the `pelvis` (..., 3)."""
        rest_joints, rest = self.rest_joints(betas), self.rest_vertices(betas)
        if self._pose_basis is not None:
            bend = (rotations[..., 1:, :, :] - _like(np.eye(3), rotations)).flatten(-3)
            rest = rest + torch.tensordot(bend, _like(self._pose_basis, bend), dims=1)
        turns, joints = pose_joints(rest_joints, rotations, pelvis)
        shifts = joints - (turns * rest_joints[..., None, :]).sum(-1)
        weights = _like(self._weights, rotations)
        return ((weights @ turns.flatten(-2)).unflatten(-1, (3, 3)) * rest[..., None, :]).sum(-1) + weights @ shifts

    def fit_betas(self, joints: Tensor | np.ndarray, from_detector: bool = False) -> Tensor:
        """(10,): the likeliest shape with the limb, trunk, hip and shoulder lengths of `joints` (T, 24, 3).

        Only the twelve limb joints are read. They may be NaN. The result has no gradient. Proportions that come
        `from_detector` are drawn towards the usual ones.
        """
        joints = torch.as_tensor(joints).detach()
        lengths = measure_lengths(joints.double().cpu().numpy())
        lengths = towards_usual(lengths) if from_detector else lengths
        return _like(fit_lengths(self._joints, lengths, self._length_tolerance), joints)

    def with_height(self, betas: Tensor, height_m: Tensor | float) -> Tensor:
        """(..., 10): the same proportions at another stature."""
        growth = betas + _like(self._enlargement, betas)
        missing = _like(height_m, betas) - self.height(betas)
        return betas + growth * (missing / (growth @ _like(self._height[1:], betas)))[..., None]

    @cached_property
    def _inertia(self) -> np.ndarray:
        return inertia_basis(self._vertices, self._joints, self._faces, self._weights)

    @cached_property
    def _enlargement(self) -> np.ndarray:
        """(10,): the betas that come nearest to doubling the mean shape."""
        about_pelvis = (self._vertices - self._joints[:, :1]).reshape(len(self._vertices), -1)
        return np.linalg.lstsq(about_pelvis[1:].T, about_pelvis[0])[0]


def _like(value: np.ndarray | Tensor | float, other: Tensor) -> Tensor:
    return torch.as_tensor(value, dtype=other.dtype, device=other.device)


def _shaped(basis: np.ndarray, betas: Tensor) -> Tensor:
    flat = _like(basis.reshape(len(basis), -1), betas)
    return (flat[0] + betas @ flat[1:]).reshape(betas.shape[:-1] + basis.shape[1:])


def _total_bone_length(joints: Tensor) -> Tensor:
    return (joints[..., 1:, :] - joints[..., PARENTS[1:], :]).norm(dim=-1).sum(-1)

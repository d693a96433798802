"""Poses, Jacobians and the centre of mass, in the reference frame."""

import torch
from roma import unitquat_to_rotmat
from torch import Tensor

from rbdyn._reference.constants import Constants
from rbdyn._tree import Tree


def cross(a: Tensor, b: Tensor) -> Tensor:
    return torch.linalg.cross(*torch.broadcast_tensors(a, b))


def apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[..., None, :]).sum(-1)


class Placed:
    """A tree in one configuration: `rotation` (..., L, 3, 3) and `position` (..., L, 3) of every link."""

    def __init__(self, tree: Tree, q: Tensor, offsets: Tensor) -> None:
        self.constants = c = Constants(tree, q)
        q = torch.cat([q, q.new_tensor([0.0, 1.0]).expand(*q.shape[:-1], 2)], dim=-1)
        half_angle = q[..., c.angle_index] / 2
        quaternion = q[..., c.quaternion_index]
        quaternion = quaternion / quaternion.norm(dim=-1, keepdim=True)
        # A link has an angle or a quaternion, never both, so their product is this sum.
        quaternion = quaternion * half_angle.cos() + torch.nn.functional.pad(c.axis, (0, 1)) * half_angle.sin()
        rotation = c.placement @ unitquat_to_rotmat(quaternion)
        shift = apply(c.placement, q[..., c.position_index] + c.axis * q[..., c.slide_index])
        position = torch.nn.functional.pad(offsets, (0, 0, 0, 1))[..., c.offset_row, :] + shift

        # Each round doubles the length of the chain that a link's pose spans.
        ancestor = tree.tables["parent"]
        while ancestor.any():
            above = rotation[..., ancestor.tolist(), :, :]
            position = position[..., ancestor.tolist(), :] + apply(above, position)
            rotation, ancestor = above @ rotation, ancestor[ancestor]
        self.rotation, self.position = rotation, position

    def dof_axes(self) -> tuple[Tensor, Tensor]:
        """The linear and angular velocity that a unit of each entry of v gives its own link, (..., nv, 3) each."""
        rotation = self.rotation[..., self.constants.dof_link, :, :]
        return apply(rotation, self.constants.dof_linear), apply(rotation, self.constants.dof_angular)

    def locate(self, links: Tensor, offsets: Tensor) -> Tensor:
        """Positions (..., K, 3) of points that are fixed in the given links."""
        return self.position[..., links, :] + apply(self.rotation[..., links, :, :], offsets)

    def linear_jacobians(self, links: Tensor, positions: Tensor) -> Tensor:
        """(..., K, 3, nv), of the given links' material points at `positions` (..., K, 3)."""
        linear, angular = self.dof_axes()
        levers = positions[..., :, None, :] - self.position[..., None, self.constants.dof_link, :]
        columns = linear[..., None, :, :] + cross(angular[..., None, :, :], levers)
        return columns.mT * self.constants.moved_by[links, None, :]

    def angular_jacobians(self, links: Tensor) -> Tensor:
        """(..., K, 3, nv), of the given links."""
        return self.dof_axes()[1].mT[..., None, :, :] * self.constants.moved_by[links, None, :]


def forward_kinematics(tree: Tree, q: Tensor, offsets: Tensor) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    links = placed.constants.body_link
    return placed.rotation[..., links, :, :], placed.position[..., links, :]


def point_positions(tree: Tree, q: Tensor, offsets: Tensor, point_offsets: Tensor) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    return (placed.locate(placed.constants.point_link, point_offsets),)


def point_jacobians(tree: Tree, q: Tensor, offsets: Tensor, point_offsets: Tensor) -> tuple[Tensor, ...]:
    return _points(Placed(tree, q, offsets), point_offsets)[1:]


def angular_jacobians(tree: Tree, q: Tensor, offsets: Tensor) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    return (placed.angular_jacobians(placed.constants.point_link),)


def center_of_mass(tree: Tree, q: Tensor, offsets: Tensor, masses: Tensor, coms: Tensor) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    return (_by_mass(masses, placed.locate(placed.constants.body_link, coms)),)


def center_of_mass_jacobian(tree: Tree, q: Tensor, offsets: Tensor, masses: Tensor, coms: Tensor) -> tuple[Tensor, ...]:
    return _center(Placed(tree, q, offsets), masses, coms)[1:]


def contact_kinematics(
    tree: Tree, q: Tensor, offsets: Tensor, masses: Tensor, coms: Tensor, point_offsets: Tensor
) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    return *_points(placed, point_offsets), *_center(placed, masses, coms)


def _points(placed: Placed, point_offsets: Tensor) -> tuple[Tensor, Tensor]:
    positions = placed.locate(placed.constants.point_link, point_offsets)
    return positions, placed.linear_jacobians(placed.constants.point_link, positions)


def _center(placed: Placed, masses: Tensor, coms: Tensor) -> tuple[Tensor, Tensor]:
    centres = placed.locate(placed.constants.body_link, coms)
    jacobians = placed.linear_jacobians(placed.constants.body_link, centres)
    return _by_mass(masses, centres), _by_mass(masses[..., None, :], jacobians.transpose(-3, -2))


def _by_mass(masses: Tensor, values: Tensor) -> Tensor:
    return (masses[..., None] * values).sum(-2) / masses.sum(-1, keepdim=True)

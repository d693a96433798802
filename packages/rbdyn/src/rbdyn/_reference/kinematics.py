"""Poses, Jacobians and the centre of mass, in the reference frame."""

from collections.abc import Callable

import torch
from torch import Tensor

from rbdyn._reference.constants import Constants
from rbdyn._tree import Tree


def cross(a: Tensor, b: Tensor) -> Tensor:
    return torch.linalg.cross(*torch.broadcast_tensors(a, b))


def apply(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[..., None, :]).sum(-1)


def _rotation_matrix(quaternion: Tensor) -> Tensor:
    identity = torch.eye(3, dtype=quaternion.dtype, device=quaternion.device)
    skew = cross(identity, quaternion[..., None, :3])
    return identity + 2 * (quaternion[..., 3:, None] * skew + skew @ skew)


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
        rotation = c.placement @ _rotation_matrix(quaternion)
        shift = apply(c.placement, q[..., c.position_index] + c.axis * q[..., c.slide_index])
        position = torch.nn.functional.pad(offsets, (0, 0, 0, 1))[..., c.offset_row, :] + shift

        # Each round doubles the length of the chain that a link's pose spans.
        for ancestor in c.ancestors:
            above = rotation[..., ancestor, :, :]
            rotation, position = above @ rotation, position[..., ancestor, :] + apply(above, position)
        self.rotation, self.position = rotation, position

    def sum_by_link(self, links: Tensor, values: Tensor, dim: int = -2) -> Tensor:
        """For each link, the sum of the values along `dim` that belong to it."""
        shape = list(values.shape)
        shape[dim] = self.position.shape[-2]
        return values.new_zeros(shape).index_add(dim, links, values)

    def sum_over_ancestors(self, values: Tensor) -> Tensor:
        """(..., L, x), of each link and those that carry it. The reference frame's value must be zero."""
        for ancestor in self.constants.ancestors:
            values = values + values[..., ancestor, :]
        return values

    def sum_over_subtrees(self, values: Tensor, shifted: Callable[[Tensor, Tensor], Tensor], dim: int = -2) -> Tensor:
        """Of each link and those that it carries, each `shifted` along its lever. The reference frame's is nonsense."""
        for ancestor in self.constants.ancestors:
            values = values.index_add(dim, ancestor, shifted(values, self.position - self.position[..., ancestor, :]))
        return values

    def turned_inertias(self, inertias: Tensor) -> Tensor:
        """The bodies' inertias (..., N, 3, 3) in the reference frame's axes."""
        rotation = self.rotation[..., self.constants.body_link, :, :]
        return rotation @ ((inertias + inertias.mT) / 2) @ rotation.mT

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
    c, (linear, angular) = placed.constants, placed.dof_axes()
    shares = (masses / masses.sum(-1, keepdim=True))[..., None]
    own = torch.cat([shares, shares * apply(placed.rotation[..., c.body_link, :, :], coms)], dim=-1)
    carried = placed.sum_over_subtrees(placed.sum_by_link(c.body_link, own), _shifted_moments)
    share, moment = carried[..., c.dof_link, :].split([1, 3], dim=-1)
    return _by_mass(masses, placed.locate(c.body_link, coms)), (share * linear + cross(angular, moment)).mT


def _shifted_moments(moments: Tensor, arms: Tensor) -> Tensor:
    """Masses followed by their first moments about the ends of the arms, as seen from their starts."""
    return moments + torch.nn.functional.pad(moments[..., :1] * arms, (1, 0))


def _by_mass(masses: Tensor, values: Tensor) -> Tensor:
    return (masses[..., None] * values).sum(-2) / masses.sum(-1, keepdim=True)

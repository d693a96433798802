"""Momentum about the centre of mass."""

from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.steps import Matrix, Scalar, Symmetric, Vector, add, step
from rbdyn._kernels.algebra import cross
from rbdyn._kernels.inverse_dynamics import add_wrench, symmetrised
from rbdyn._kernels.jacobians import subtree_moments
from rbdyn._kernels.placement import place
from rbdyn._kernels.vectors import ZERO, add_cross, subtract
from rbdyn._tree import Tree


def centroidal_momentum(tree: Tree, given: Operands, momentum: Result) -> None:
    links = place(tree, given)
    com = subtree_moments(links, given)[1][links[0]]
    velocities, total = {links[0]: (ZERO, ZERO)}, (ZERO, ZERO)
    for link in links[1:]:
        linear, angular = velocities[link.parent]
        linear = add_cross(linear, angular, link.lever)
        for axes in link.joint:
            change = axes.combine(given.v[axes.dofs])
            linear, angular = (add(linear, change), angular) if axes.slides else (linear, add(angular, change))
        velocities[link] = linear, angular
        if link.body is not None:
            body = given.masses[link.body], given.coms[link.body], symmetrised(given.inertias[link.body])
            own = _body_momentum(link.rotation, linear, angular, *body)
            total = add_wrench(*total, *own, subtract(link.position, com))
    momentum[:3], momentum[3:] = total


@step
def _body_momentum(
    rotation: Matrix, velocity: Vector, omega: Vector, mass: Scalar, com: Vector, inertia: Symmetric
) -> tuple[Vector, Vector]:
    arm = rotation @ com
    linear = mass * (velocity + cross(omega, arm))
    return linear, rotation @ (inertia @ (omega @ rotation)) + cross(arm, linear)

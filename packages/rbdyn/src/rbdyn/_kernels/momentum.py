"""Momentum about the centre of mass."""

from collections.abc import Mapping

from rbdyn._compiler.formula import Value
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Matrix, Numbers, Vector, add, step
from rbdyn._kernels.algebra import cross
from rbdyn._kernels.inverse_dynamics import body_parameters, unpacked
from rbdyn._kernels.jacobians import subtree_moments
from rbdyn._kernels.placement import Axes, Placed, by_joint, place
from rbdyn._kernels.vectors import ZERO, add_cross, subtract
from rbdyn._tree import Tree


def centroidal_momentum(tree: Tree, given: Operands, momentum: Result) -> None:
    links = place(tree, given)
    com = subtree_moments(links, given)[1][links[0]]
    total = ZERO, ZERO
    for link, velocity in link_velocities(links, by_joint(links, given.v)).items():
        if link.body is not None:
            body = link.rotation, subtract(link.position, com), body_parameters(link.body, given)
            total = _add_momentum(*total, *velocity, *body)
    momentum[:3], momentum[3:] = total


def link_velocities(links: list[Placed], v: Mapping[Axes, Value]) -> dict[Placed, tuple[Value, Value]]:
    """The velocity of each link's origin, and its angular velocity."""
    velocities = {links[0]: (ZERO, ZERO)}
    for link in links[1:]:
        linear, angular = velocities[link.parent]
        linear = add_cross(linear, angular, link.lever)
        for axes in link.joint:
            change = axes.combine(v[axes])
            linear, angular = (add(linear, change), angular) if axes.slides else (linear, add(angular, change))
        velocities[link] = linear, angular
    return velocities


@step
def _add_momentum(
    linear: Vector, angular: Vector, velocity: Vector, omega: Vector, rotation: Matrix, arm: Vector, parameters: Numbers
) -> tuple[Vector, Vector]:
    mass, first_moment, inertia = unpacked(parameters)
    first_moment = rotation @ first_moment
    own = mass * velocity + cross(omega, first_moment)
    spin = rotation @ (inertia @ (omega @ rotation)) + cross(first_moment, velocity)
    return linear + own, angular + spin + cross(arm, own)

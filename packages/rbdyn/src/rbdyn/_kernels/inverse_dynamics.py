"""The recursive Newton-Euler algorithm: motion passes out along the tree, and forces pass back.

Each link's motion and wrench are in its own axes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rbdyn._compiler.formula import Value, constant, zeros
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Columns, Matrix, Numbers, Scalar, Vector, step
from rbdyn._kernels.algebra import cross, skew, symmetric_part
from rbdyn._kernels.placement import Axes, Placed, by_joint, place
from rbdyn._kernels.vectors import IDENTITY, ZERO, add_product, rotate, rotate_back, subtract
from rbdyn._tree import INERTIA_ENTRIES, Tree

Wrenches = dict[Placed, tuple[Value, Value]]
_AT_REST = ZERO, zeros(1), zeros(1)  # The axes, velocity and acceleration of a joint that is not there.


def inverse_dynamics(tree: Tree, given: Operands, tau: Result) -> None:
    links = place(tree, given)
    for axes, value in joint_forces(links, needed_wrenches(tree, links, given, by_joint(links, given.a))).items():
        tau[axes.dofs] = add_product(value, given.armature[axes.dofs], given.a[axes.dofs])


def point_accelerations(tree: Tree, given: Operands, linear: Result, angular: Result) -> None:
    links = place(tree, given)
    motions = _motions(links, given, by_joint(links, given.a))
    for point, link in enumerate(links[carrier] for carrier in tree.tables["point_link"]):
        _, alpha, acceleration = _follow(*motions[link], IDENTITY, given.point_offsets[point], *_AT_REST, *_AT_REST)
        linear[point], angular[point] = rotate(link.rotation, acceleration), rotate(link.rotation, alpha)


def inertial_regressor(tree: Tree, given: Operands, regressor: Result) -> None:
    links = place(tree, given)
    for link, motion in _motions(links, given, by_joint(links, given.a)).items():
        for index, unit in enumerate(np.eye(10) if link.body is not None else ()):
            force, moment = _newton_euler(*motion, constant(unit))
            for carrier in link.chain():
                for axes in carrier.joint:
                    regressor[axes.dofs, link.body, index] = axes.project_own(force, moment)
                force, moment = pass_back(ZERO, ZERO, force, moment, carrier.turn, carrier.offset)


def joint_forces(links: list[Placed], wrenches: Wrenches) -> dict[Axes, Value]:
    """What each joint must supply for the wrenches of all the links that it carries."""
    wrenches, forces = dict(wrenches), {}
    for link in reversed(links[1:]):
        for axes in link.joint:
            forces[axes] = axes.project_own(*wrenches[link])
        wrenches[link.parent] = pass_back(*wrenches[link.parent], *wrenches[link], link.turn, link.offset)
    return forces


def needed_wrenches(tree: Tree, links: list[Placed], given: Operands, accelerations: Mapping[Axes, Value]) -> Wrenches:
    """The force, and the moment about its origin, that each link needs besides the external ones."""
    wrenches = dict.fromkeys(links, (ZERO, ZERO))
    for link, motion in _motions(links, given, accelerations).items():
        if link.body is not None:
            wrenches[link] = _newton_euler(*motion, body_parameters(link.body, given))

    for point, carrier in enumerate(tree.tables["point_link"] if given.forces.given else ()):
        link = links[carrier]
        if given.force_positions.given:
            arm = rotate_back(link.rotation, subtract(given.force_positions[point], link.position))
        else:
            arm = given.point_offsets[point]
        wrenches[link] = _relieved(*wrenches[link], link.rotation, given.forces[point], given.moments[point], arm)
    return wrenches


def body_parameters(body: int, given: Operands) -> Value:
    """The ten numbers in which the laws are linear: mass, first moment, and inertia about the body's origin."""
    return _about_origin(given.masses[body], given.coms[body], given.inertias[body])


def unpacked(parameters: Any) -> tuple[Any, Any, Any]:
    return parameters[0], parameters[1:4], parameters[4:][INERTIA_ENTRIES]


def _motions(
    links: list[Placed], given: Operands, accelerations: Mapping[Axes, Value]
) -> dict[Placed, tuple[Value, Value, Value]]:
    """Each link's angular velocity, its angular acceleration and its origin's acceleration."""
    # Starting from the frame's own motion gives the inertial forces, and accelerating upwards gives gravity.
    upwards = subtract(given.linear_acceleration[:], given.gravity[:])
    motions = {links[0]: (given.angular_velocity[:], given.angular_acceleration[:], upwards)}
    for link in links[1:]:
        moves = {x.slides: (x.own_directions, given.v[x.dofs], accelerations.get(x, x.rest)) for x in link.joint}
        turning, sliding = moves.get(False, _AT_REST), moves.get(True, _AT_REST)
        motions[link] = _follow(*motions[link.parent], link.turn, link.offset, *turning, *sliding)
    return motions


@step
def _about_origin(mass: Scalar, com: Vector, inertia: Matrix) -> Numbers:
    inertia = symmetric_part(inertia) - skew(mass * com) @ skew(com)
    return np.concatenate([[mass], mass * com, inertia[np.tril_indices(3)]])


@step
def pass_back(
    total: Vector, total_moment: Vector, force: Vector, moment: Vector, turn: Matrix, offset: Vector
) -> tuple[Vector, Vector]:
    """Add a link's wrench to its parent's."""
    force = turn @ force
    return total + force, total_moment + turn @ moment + cross(offset, force)


@step
def _relieved(
    total: Vector, total_moment: Vector, rotation: Matrix, force: Vector, moment: Vector, arm: Vector
) -> tuple[Vector, Vector]:
    force = force @ rotation
    return total - force, total_moment - moment @ rotation - cross(arm, force)


@step
def _follow(
    omega: Vector,
    alpha: Vector,
    acceleration: Vector,
    turn: Matrix,
    offset: Vector,
    turns: Columns,
    turn_v: Numbers,
    turn_a: Numbers,
    slides: Columns,
    slide_v: Numbers,
    slide_a: Numbers,
) -> tuple[Vector, Vector, Vector]:
    """A link's motion from its parent's."""
    carried = (acceleration + cross(alpha, offset) + cross(omega, cross(omega, offset))) @ turn
    omega, alpha, spin = omega @ turn, alpha @ turn, turns @ turn_v
    relative = slides @ slide_a + cross(2 * omega + spin, slides @ slide_v)
    return omega + spin, alpha + turns @ turn_a + cross(omega, spin), carried + relative


@step
def _newton_euler(omega: Vector, alpha: Vector, acceleration: Vector, parameters: Numbers) -> tuple[Vector, Vector]:
    mass, first_moment, inertia = unpacked(parameters)
    force = mass * acceleration + cross(alpha, first_moment) + cross(omega, cross(omega, first_moment))
    return force, inertia @ alpha + cross(omega, inertia @ omega) + cross(first_moment, acceleration)

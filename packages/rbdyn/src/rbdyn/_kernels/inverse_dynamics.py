"""The recursive Newton-Euler algorithm: motion passes out along the tree, and forces pass back."""

from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.steps import Matrix, Scalar, Symmetric, Value, Vector, step
from rbdyn._kernels.algebra import cross, symmetric_part
from rbdyn._kernels.placement import Placed, place
from rbdyn._kernels.vectors import ZERO, rotate, subtract
from rbdyn._tree import Tree

Wrenches = dict[Placed, tuple[Value, Value]]


def inverse_dynamics(tree: Tree, given: Operands, tau: Result) -> None:
    links = place(tree, given)
    wrenches = needed_wrenches(tree, links, given)
    for link in reversed(links[1:]):
        for axes in link.joint:
            tau[axes.dofs] = axes.project(*wrenches[link])
        wrenches[link.parent] = add_wrench(*wrenches[link.parent], *wrenches[link], link.lever)


def needed_wrenches(tree: Tree, links: list[Placed], given: Operands) -> Wrenches:
    """The force, and the moment about its origin, that each link needs besides the external ones."""
    # Starting from the frame's own motion gives the inertial forces, and accelerating upwards gives gravity.
    upwards = subtract(given.linear_acceleration[:], given.gravity[:])
    motion = {links[0]: (given.angular_velocity[:], given.angular_acceleration[:], upwards)}
    wrenches = dict.fromkeys(links, (ZERO, ZERO))
    for link in links[1:]:
        rates = {x.slides: (x.combine(given.v[x.dofs]), x.combine(given.a[x.dofs])) for x in link.joint}
        omega, alpha, acceleration = _follow(*motion[link.parent], link.lever, *rates.get(False, (ZERO, ZERO)))
        if True in rates:
            acceleration = _slide(acceleration, motion[link.parent][0], omega, *rates[True])
        motion[link] = omega, alpha, acceleration
        if link.body is not None:
            body = given.masses[link.body], given.coms[link.body], symmetrised(given.inertias[link.body])
            wrenches[link] = _newton_euler(link.rotation, *motion[link], *body)

    for point, carrier in enumerate(tree.tables["point_link"] if given.forces.given else ()):
        link = links[carrier]
        if given.force_positions.given:
            arm = subtract(given.force_positions[point], link.position)
        else:
            arm = rotate(link.rotation, given.point_offsets[point])
        wrenches[link] = _subtract_wrench(*wrenches[link], given.forces[point], given.moments[point], arm)
    return wrenches


@step
def symmetrised(matrix: Matrix) -> Symmetric:
    return symmetric_part(matrix)


@step
def add_wrench(
    total: Vector, total_moment: Vector, force: Vector, moment: Vector, arm: Vector
) -> tuple[Vector, Vector]:
    return total + force, total_moment + moment + cross(arm, force)


@step
def _subtract_wrench(
    total: Vector, total_moment: Vector, force: Vector, moment: Vector, arm: Vector
) -> tuple[Vector, Vector]:
    return total - force, total_moment - moment - cross(arm, force)


@step
def _follow(
    omega: Vector, alpha: Vector, acceleration: Vector, lever: Vector, spin: Vector, spin_rate: Vector
) -> tuple[Vector, Vector, Vector]:
    """A link's angular velocity, its angular acceleration and its origin's acceleration, from its parent's."""
    carried = acceleration + cross(alpha, lever) + cross(omega, cross(omega, lever))
    return omega + spin, alpha + spin_rate + cross(omega, spin), carried


@step
def _slide(acceleration: Vector, parent_omega: Vector, omega: Vector, slide: Vector, slide_rate: Vector) -> Vector:
    return acceleration + slide_rate + cross(parent_omega + omega, slide)


@step
def _newton_euler(
    rotation: Matrix, omega: Vector, alpha: Vector, acceleration: Vector, mass: Scalar, com: Vector, inertia: Symmetric
) -> tuple[Vector, Vector]:
    arm = rotation @ com
    force = mass * (acceleration + cross(alpha, arm) + cross(omega, cross(omega, arm)))
    omega, alpha = omega @ rotation, alpha @ rotation
    return force, rotation @ (inertia @ alpha + cross(omega, inertia @ omega)) + cross(arm, force)

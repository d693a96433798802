"""The articulated-body algorithm, which solves (M + diagonal) a = tau - bias in time linear in the number of joints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.steps import Matrix, Scalar, SpatialInertia, Value, Vector, add, elementwise, step, step_with_forms
from rbdyn._kernels.algebra import symmetric_inverse
from rbdyn._kernels.inverse_dynamics import add_wrench, needed_wrenches
from rbdyn._kernels.manifold import joint_differences
from rbdyn._kernels.mass_matrix import hand_to_parent, with_own_body
from rbdyn._kernels.placement import Axes, Placed, place
from rbdyn._kernels.vectors import ZERO, add_cross
from rbdyn._tree import Tree


def forward_dynamics(tree: Tree, given: Operands, acceleration: Result) -> None:
    links = place(tree, given)
    drives = {axes: (given.tau[axes.dofs], given.extra_diagonal[axes.dofs]) for link in links for axes in link.joint}
    for axes, value in _accelerations(tree, links, given, drives).items():
        acceleration[axes.dofs] = value


def implicit_pd(tree: Tree, given: Operands, acceleration: Result, tau: Result) -> None:
    links, errors, drives = place(tree, given), joint_differences(tree, given.q, given.target), {}
    for axes in (axes for link in links for axes in link.joint):
        terms = (x[axes.dofs] for x in (given.v, given.target_velocity, given.feedforward, given.kp, given.kd))
        drives[axes] = _pd_drive(errors[axes.start], *terms, given.dt[0] if axes.single else _thrice(given.dt[0]))
    for axes, value in _accelerations(tree, links, given, drives).items():
        acceleration[axes.dofs], tau[axes.dofs] = value, _applied(*drives[axes], value)


def _accelerations(
    tree: Tree, links: list[Placed], given: Operands, drives: Mapping[Axes, tuple[Value, Value]]
) -> dict[Axes, Value]:
    """`drives` holds each joint's generalised force and extra inertia."""
    bias, laws = needed_wrenches(tree, links, given), {}
    articulated: dict[Placed, Value] = {}
    for link in reversed(links[1:]):
        inertia, (force, moment) = with_own_body(articulated, link, given), bias[link]
        for axes in reversed(link.joint):
            release = _RELEASE[axes.slides, axes.single]
            inertia, force, moment, *laws[axes] = release(inertia, force, moment, axes.directions, *drives[axes])
        hand_to_parent(articulated, link, inertia)
        bias[link.parent] = add_wrench(*bias[link.parent], force, moment, link.lever)

    # The bias holds all that the velocities cause, so these are only the accelerations that the joints add.
    added, accelerations = {links[0]: (ZERO, ZERO)}, {}
    for link in links[1:]:
        linear, angular = added[link.parent]
        linear = add_cross(linear, angular, link.lever)
        for axes in link.joint:
            accelerations[axes] = (_respond_one if axes.single else _respond_three)(*laws[axes], linear, angular)
            change = axes.combine(accelerations[axes])
            linear, angular = (add(linear, change), angular) if axes.slides else (linear, add(angular, change))
        added[link] = linear, angular
    return accelerations


def _release(inertia: Any, force: Any, moment: Any, directions: Any, tau: Any, extra: Any, slides: bool) -> Any:
    """The inertia and bias that are felt through a free joint, and the joint's law of motion: its acceleration on a
    parent at rest, and how much of it the parent's linear and angular acceleration take away."""
    directions = np.reshape(directions, (3, -1))
    none, bias = np.zeros(directions.shape), np.append(force, moment)
    motion = np.vstack([directions, none] if slides else [none, directions])
    coupling = inertia @ motion
    mobility = symmetric_inverse(motion.T @ coupling + np.diag(np.ravel(extra)))
    gain, free = coupling @ mobility, mobility @ (tau - motion.T @ bias)
    bias = bias + coupling @ free
    return inertia - gain @ coupling.T, bias[:3], bias[3:], free, gain[:3], gain[3:]


def _release_step(slides: bool, single: bool) -> Any:
    directions_form, rates_form = (Vector, Scalar) if single else (Matrix, Vector)

    def release(inertia: Any, force: Any, moment: Any, directions: Any, tau: Any, extra: Any) -> Any:
        return _release(inertia, force, moment, directions, tau, extra, slides)

    felt = [SpatialInertia, Vector, Vector]
    takes, gives = [directions_form, rates_form, rates_form], [rates_form, directions_form, directions_form]
    return step_with_forms(release, felt + takes, felt + gives)


_RELEASE = {(slides, single): _release_step(slides, single) for slides in (False, True) for single in (False, True)}


@step
def _respond_one(free: Scalar, linear_gain: Vector, angular_gain: Vector, linear: Vector, angular: Vector) -> Scalar:
    return free - linear @ linear_gain - angular @ angular_gain


@step
def _respond_three(free: Vector, linear_gain: Matrix, angular_gain: Matrix, linear: Vector, angular: Vector) -> Vector:
    return free - linear @ linear_gain - angular @ angular_gain


@elementwise(Scalar, Vector, outputs=2)
def _pd_drive(error: Any, v: Any, target_velocity: Any, feedforward: Any, kp: Any, kd: Any, dt: Any) -> Any:
    """The controller's force at zero acceleration, and how it falls with the acceleration."""
    damping = kd + dt * kp
    return kp * error - damping * v + kd * target_velocity + feedforward, dt * damping


@elementwise(Scalar, Vector)
def _applied(tau: Any, diagonal: Any, acceleration: Any) -> Any:
    return tau - diagonal * acceleration


@step
def _thrice(x: Scalar) -> Vector:
    return np.array([x, x, x])

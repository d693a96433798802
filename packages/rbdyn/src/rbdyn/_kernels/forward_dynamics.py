"""The articulated-body algorithm, which solves (M + diagonal) a = tau - bias in time linear in the number of joints."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rbdyn._compiler.formula import Value, zeros
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Columns, Matrix, Numbers, Scalar, Symmetric, Vector, add, step
from rbdyn._kernels.algebra import cross, symmetric_inverse
from rbdyn._kernels.inverse_dynamics import Wrenches, body_parameters, needed_wrenches, pass_back, unpacked
from rbdyn._kernels.manifold import joint_differences
from rbdyn._kernels.mass_matrix import moved, spatial_inertia
from rbdyn._kernels.placement import Axes, Placed, by_joint, place
from rbdyn._kernels.vectors import IDENTITY, ZERO
from rbdyn._tree import Tree


class Share(NamedTuple):
    """A joint's share of a load: the `force` that is left for it, and its `acceleration` on a parent at rest."""

    force: Value
    acceleration: Value


class Articulated:
    """M + armature + diagonal, factored: each joint's mobility, and the gain by which its parent's motion moves it."""

    def __init__(self, links: list[Placed], given: Operands, diagonal: Mapping[Axes, Value]) -> None:
        self.links = links
        self.mobility: dict[Axes, Value] = {}
        self.gain: dict[Axes, Value] = {}
        inertias = {x: zeros(21) if x.body is None else _own_inertia(body_parameters(x.body, given)) for x in links}
        for link in reversed(links[1:]):
            inertia = inertias[link]
            for axes in reversed(link.joint):
                extra = add(given.armature[axes.dofs], diagonal[axes])
                inertia, self.mobility[axes], self.gain[axes] = _released(inertia, axes, extra)
            inertias[link.parent] = _hand_over(inertias[link.parent], inertia, link.turn, link.offset)

    def solve(self, tau: Mapping[Axes, Value], needed: Wrenches) -> dict[Axes, Value]:
        """The joints' accelerations under these forces, when the links need these wrenches just to keep going."""
        return self.respond({axes: share.acceleration for axes, share in self.share_out(tau, needed).items()})

    def share_out(self, tau: Mapping[Axes, Value], needed: Wrenches) -> dict[Axes, Share]:
        """The pass towards the root. Joints that carry none of the load are left out."""
        needed, shares = dict(needed), {}
        for link in reversed(self.links[1:]):
            if link in needed or not tau.keys().isdisjoint(link.joint):
                force, moment = needed.get(link, (ZERO, ZERO))
                for axes in reversed(link.joint):
                    law = *axes.motion, self.mobility[axes], self.gain[axes]
                    force, moment, *share = _absorb(force, moment, tau.get(axes, axes.rest), *law)
                    shares[axes] = Share(*share)
                needed[link.parent] = pass_back(
                    *needed.get(link.parent, (ZERO, ZERO)), force, moment, link.turn, link.offset
                )
        return shares

    def respond(self, on_still_parents: Mapping[Axes, Value]) -> dict[Axes, Value]:
        """The pass towards the leaves, which follows only the motion that the joints' accelerations add."""
        added, accelerations = {self.links[0]: (ZERO, ZERO)}, {}
        for link in self.links[1:]:
            motion, pose = added[link.parent], (link.turn, link.offset)
            for axes in link.joint:
                law = on_still_parents.get(axes, axes.rest), *axes.motion, self.gain[axes]
                accelerations[axes], linear, angular = _respond(*motion, *pose, *law)
                motion, pose = (linear, angular), (IDENTITY, ZERO)
            added[link] = _carry(*motion, *pose)
        return accelerations


def forward_dynamics(tree: Tree, given: Operands, acceleration: Result) -> None:
    links = place(tree, given)
    bias, articulated = (
        needed_wrenches(tree, links, given, {}),
        Articulated(links, given, by_joint(links, given.extra_diagonal)),
    )
    for axes, value in articulated.solve(by_joint(links, given.tau), bias).items():
        acceleration[axes.dofs] = value


def implicit_pd(tree: Tree, given: Operands, acceleration: Result, tau: Result) -> None:
    links, errors, drives, diagonal = place(tree, given), joint_differences(tree, given.q, given.target), {}, {}
    for axes in (axes for link in links for axes in link.joint):
        terms = (x[axes.dofs] for x in (given.v, given.target_velocity, given.feedforward, given.kp, given.kd))
        drives[axes], diagonal[axes] = _pd_drive(errors[axes.start], *terms, given.dt[0])
    bias = needed_wrenches(tree, links, given, {})
    for axes, value in Articulated(links, given, diagonal).solve(drives, bias).items():
        acceleration[axes.dofs], tau[axes.dofs] = value, _applied(drives[axes], diagonal[axes], value)


def _released(inertia: Value, axes: Axes, extra: Value) -> tuple[Value, Value, Value]:
    """The cheapest form of `_release` that suits the joint."""
    if axes.size == 3 and not axes.slides:
        return _release_along(3, 4, 5)(inertia, extra)
    direction = axes.own_directions.pattern or ()
    if not axes.slides and extra.pattern == (0,) and direction in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        return _release_along(3 + direction.index(1))(inertia, extra)
    return _release(inertia, *axes.motion, extra)


@step
def _release(
    inertia: Symmetric, slides: Columns, turns: Columns, extra: Numbers
) -> tuple[Symmetric, Symmetric, Numbers]:
    """The inertia that is felt through a free joint, the joint's mobility, and its gain (6, k)."""
    motion = np.vstack([slides, turns])
    coupling = inertia @ motion
    mobility = symmetric_inverse(motion.T @ coupling + np.diag(extra))
    gain = coupling @ mobility
    return inertia - gain @ coupling.T, mobility, gain


@cache
def _release_along(*rows: int) -> Callable[..., Any]:
    """The same for a joint along these of the link's six axes, written so that the zeros show: without an extra
    diagonal, nothing passes through along them."""
    free = list(rows)

    @step
    def release(inertia: Symmetric, extra: Numbers) -> tuple[Symmetric, Symmetric, Numbers]:
        coupling, extra = inertia[:, free], np.diag(extra)
        mobility = symmetric_inverse(coupling[free] + extra)
        gain = coupling @ mobility
        gain[free] = np.eye(len(free)) - extra @ mobility
        felt = inertia - gain @ coupling.T
        felt[:, free] = gain @ extra
        felt[free] = felt[:, free].T
        return felt, mobility, gain

    return release


@step
def _own_inertia(parameters: Numbers) -> Symmetric:
    return spatial_inertia(*unpacked(parameters))


@step
def _hand_over(total: Symmetric, inertia: Symmetric, turn: Matrix, offset: Vector) -> Symmetric:
    """Add a link's inertia to its parent's."""
    both = np.kron(np.eye(2), turn)
    turned = both @ inertia @ both.T
    return total + moved(np.triu(turned) + np.triu(turned, 1).T, offset)


@step
def _absorb(
    force: Vector, moment: Vector, tau: Numbers, slides: Columns, turns: Columns, mobility: Symmetric, gain: Numbers
) -> tuple[Vector, Vector, Numbers, Numbers]:
    """The wrench that is needed through a free joint, and the joint's share."""
    left = tau - force @ slides - moment @ turns
    passed = np.append(force, moment) + gain.reshape(6, -1) @ left
    return passed[:3], passed[3:], left, mobility @ left


@step
def _respond(
    linear: Vector,
    angular: Vector,
    turn: Matrix,
    offset: Vector,
    alone: Numbers,
    slides: Columns,
    turns: Columns,
    gain: Numbers,
) -> tuple[Numbers, Vector, Vector]:
    linear, angular = (linear + cross(angular, offset)) @ turn, angular @ turn
    acceleration = alone - np.append(linear, angular) @ gain.reshape(6, -1)
    return acceleration, linear + slides @ acceleration, angular + turns @ acceleration


@step
def _carry(linear: Vector, angular: Vector, turn: Matrix, offset: Vector) -> tuple[Vector, Vector]:
    return (linear + cross(angular, offset)) @ turn, angular @ turn


@step
def _pd_drive(
    error: Numbers, v: Numbers, target_velocity: Numbers, feedforward: Numbers, kp: Numbers, kd: Numbers, dt: Scalar
) -> tuple[Numbers, Numbers]:
    """The controller's force at zero acceleration, and how it falls with the acceleration."""
    damping = kd + dt * kp
    return kp * error - damping * v + kd * target_velocity + feedforward, dt * damping


@step
def _applied(tau: Numbers, diagonal: Numbers, acceleration: Numbers) -> Numbers:
    return tau - diagonal * acceleration

"""One time step with joint limits and contact: free motion, then projected Gauss-Seidel on the impulses.

`rbdyn._reference.time_step` does the same sums with dense matrices. Here the factors of the articulated-body algorithm
stand for M⁻¹. An impulse has shares only in the joints that carry its point, and the velocity that all impulses give
that point needs only those joints' shares. So a sweep costs the constraints times the depth of the tree.
A constraint is *idle* while it has no impulse and room to spare. A sweep leaves it as it is, at little cost.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from rbdyn._compiler.expression import sqrt, where
from rbdyn._compiler.formula import Value, constant, zeros
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Columns, Matrix, Numbers, Quaternion, Scalar, Symmetric, Vector, add, shortcut, step
from rbdyn._kernels.algebra import cross, quaternion_matrix, symmetric_inverse
from rbdyn._kernels.forward_dynamics import Articulated, Share
from rbdyn._kernels.inverse_dynamics import needed_wrenches
from rbdyn._kernels.manifold import turned
from rbdyn._kernels.momentum import link_velocities
from rbdyn._kernels.placement import Axes, Placed, place
from rbdyn._kernels.vectors import ZERO, add_cross, divide, scale
from rbdyn._reference.time_step import FAR, IMMOBILE, RECOVERY_SECONDS, RECOVERY_SPEED, REGULARISATION, TINY, UP
from rbdyn._tree import BALL, FLOATING, PRISMATIC, REVOLUTE, Tree

_CHECKED_SWEEPS = {first << doublings for first in (1, 3) for doublings in range(12)}  # A check copies the state.


@dataclass
class _Constraint:
    """`forces` and `changes` pack, by rows, what a unit impulse leaves for each of `joints` and how it moves them."""

    joints: list[Axes]
    forces: Value
    changes: Value
    impulse: Value
    relax: Callable[..., Sequence[Value]]
    constants: Sequence[Value]


def time_step(
    tree: Tree,
    given: Operands,
    q_end: Result,
    v_end: Result,
    contact_forces: Result,
    limit_forces: Result,
    residual: Result,
    iterations: int,
) -> None:
    links, dt = place(tree, given), given.dt[0]
    articulated, v = _move_freely(tree, links, given)
    limits, contacts = _limits(tree, links, given, articulated, v), _contacts(tree, links, given, articulated, v)
    # Impulses that are settled or idle say nothing of their derivatives, so those take every sweep in full.
    changes, residual[:] = _sweep([*contacts.values(), *limits.values()], iterations, not given.differentiated)
    for result, constraints in ((limit_forces, limits), (contact_forces, contacts)):
        for index, constraint in constraints.items():
            result[index] = divide(constraint.impulse, dt)
    v = {axes: add(v[axes], change) for axes, change in articulated.respond(changes).items()}
    _advance(tree, links, given, v, q_end, v_end)


def _move_freely(tree: Tree, links: list[Placed], given: Operands) -> tuple[Articulated, dict[Axes, Value]]:
    """The factors, and the velocities after the step without impulses. A floating joint's stay in its present axes."""
    dt, joints = given.dt[0], [axes for link in links for axes in link.joint]
    coasting = {}  # The accelerations of a floating joint that goes straight on.
    for slide, turn in (link.joint for link in links if len(link.joint) == 2):
        coasting[slide] = add_cross(ZERO, given.v[slide.dofs], given.v[turn.dofs])
    articulated = Articulated(links, given, {x: scale(given.damping[x.dofs], dt) for x in joints})
    tau = {x: _damped(given.tau[x.dofs], given.damping[x.dofs], given.v[x.dofs]) for x in joints}
    accelerations = articulated.solve(tau, needed_wrenches(tree, links, given, coasting))
    return articulated, {x: _ahead(given.v[x.dofs], accelerations[x], dt) for x in joints}


def _limits(
    tree: Tree, links: list[Placed], given: Operands, articulated: Articulated, v: Mapping[Axes, Value]
) -> dict[int, _Constraint]:
    """By entry of v."""
    constraints, dt = {}, given.dt[0]
    for link, placed in zip(tree.links, links, strict=True):
        if link.kind in (REVOLUTE, PRISMATIC) and given.lower_limits.given:
            (axes,), dof = placed.joint, link.v_start
            joints, forces, changes = _packed([articulated.share_out({axes: constant([1.0])}, {})])
            bounds = given.lower_limits[dof], given.upper_limits[dof]
            constants = _limit_constants(given.q[link.q_start], v[axes], *bounds, dt, forces, changes)
            impulse = scale(given.limit_forces[dof], dt)
            constraints[dof] = _Constraint(joints, forces, changes, impulse, _relax_limit, constants)
    return dict(sorted(constraints.items()))


def _contacts(
    tree: Tree, links: list[Placed], given: Operands, articulated: Articulated, v: Mapping[Axes, Value]
) -> dict[int, _Constraint]:
    """By point, for those that can move."""
    constraints, dt, velocities = {}, given.dt[0], link_velocities(links, v)
    for point, link in enumerate(links[carrier] for carrier in tree.tables["point_link"]):
        if not any(carrier.joint for carrier in link.chain()):
            continue
        normal, friction = given.normals[point] if given.normals.given else constant(UP), given.friction[point]
        sphere, plane = (given.point_offsets[point], given.radii[point]), (normal, given.levels[point])
        arm, drift = _touch(link.rotation, link.position, *velocities[link], *sphere, *plane, dt)
        pulls = [_own_wrench(link.rotation, arm, constant(pull)) for pull in -np.eye(3)]
        joints, forces, changes = _packed([articulated.share_out({}, {link: pull}) for pull in pulls])
        masses = _contact_constants(normal, friction, _mobility(forces, changes))
        constants = drift, normal, friction, *_along_normal(normal, drift, forces), *masses
        impulse = scale(given.contact_forces[point], dt)
        constraints[point] = _Constraint(joints, forces, changes, impulse, _relax_contact, constants)
    return constraints


def _packed(rows: Sequence[Mapping[Axes, Share]]) -> tuple[list[Axes], Value, Value]:
    shares = [share for row in rows for share in row.values()]
    return list(rows[0]), _join(*(x.force for x in shares)), _join(*(x.acceleration for x in shares))


def _sweep(constraints: Sequence[_Constraint], iterations: int, may_skip: bool) -> tuple[dict[Axes, Value], Value]:
    """Settle the impulses. Returns each joint's change on a still parent, and the last sweep's largest correction.

    With `may_skip`, idle constraints are passed over, and a sample keeps the first checked sweep whose correction was
    round-off.
    """
    changes, largest = {axes: axes.rest for constraint in constraints for axes in constraint.joints}, zeros(1)
    for x in constraints:
        changes.update(zip(x.joints, _apply(x.impulse, x.changes, *map(changes.get, x.joints)), strict=True))

    def state() -> list[Value]:
        return [largest, *(x.impulse for x in constraints), *changes.values()]

    exits = []
    for done in range(iterations):
        if may_skip and constraints and done in _CHECKED_SWEEPS:
            exits.append((_is_unsettled(largest), _join(*state())))
        largest = zeros(1)
        for x in constraints:
            law = constant([may_skip]), x.forces, x.changes, *x.constants
            x.impulse, largest, *moved = x.relax(x.impulse, largest, *law, *map(changes.get, x.joints))
            changes.update(zip(x.joints, moved, strict=True))
    if not exits:
        return changes, largest
    final = _join(*state())
    for is_unsettled, early in reversed(exits):
        final = shortcut(is_unsettled, final, early)
    largest, *parts = _split(final, *state())
    for x in constraints:
        x.impulse = parts.pop(0)
    return dict(zip(changes, parts, strict=True)), largest


def _advance(
    tree: Tree, links: list[Placed], given: Operands, v: Mapping[Axes, Value], q_end: Result, v_end: Result
) -> None:
    q, dt = given.q, given.dt[0]
    for link, placed in zip(tree.links, links, strict=True):
        at, rates = link.q_start, [v[axes] for axes in placed.joint]
        if link.kind in (REVOLUTE, PRISMATIC):
            q_end[at] = _ahead(q[at], rates[0], dt)
        elif link.kind == BALL:
            q_end[at : at + 4] = turned(q[at : at + 4], scale(rates[0], dt))
        elif link.kind == FLOATING:
            q_end[at + 3 : at + 7] = orientation = turned(q[at + 3 : at + 7], scale(rates[1], dt))
            q_end[at : at + 3], rates[0] = _go_straight(q[at : at + 3], q[at + 3 : at + 7], orientation, rates[0], dt)
        for axes, rate in zip(placed.joint, rates, strict=True):
            v_end[axes.dofs] = rate


def _larger(a: Any, b: Any) -> Any:
    return where(a < b, b, a)


def _allowed_approach(gap: Any, dt: Any) -> Any:
    gap = where(gap < FAR, gap, FAR)
    return _larger(gap / dt, -_larger(-gap, 0.0) / RECOVERY_SECONDS - RECOVERY_SPEED)


def _pushed(parts: Sequence[Any], impulse: Any, changes: Any) -> list[Any]:
    return _cut(np.concatenate(parts) + impulse @ changes.reshape(len(impulse), -1), parts)


def _unless_idle(room: Any, before: Sequence[Any], after: Sequence[Any]) -> tuple[Any, ...]:
    """Each state starts with the impulse. A block of samples that are all idle never computes `after`."""
    is_idle = where(np.dot(before[0], before[0]) > 0.0, 0.0, room) > 0.0
    return tuple(where(is_idle, old, new) for old, new in zip(before, after, strict=True))


def _cut(whole: Any, like: Sequence[Any]) -> list[Any]:
    return np.split(whole, np.cumsum([len(part) for part in like])[:-1])


@step
def _damped(tau: Numbers, damping: Numbers, v: Numbers) -> Numbers:
    return tau - damping * v


@step
def _ahead(start: Numbers, rate: Numbers, dt: Scalar) -> Numbers:
    return start + dt * rate


@step
def _go_straight(position: Vector, start: Quaternion, end: Quaternion, v: Vector, dt: Scalar) -> tuple[Vector, Vector]:
    velocity = quaternion_matrix(start) @ v
    return position + dt * velocity, velocity @ quaternion_matrix(end)


@step
def _join(*parts: Numbers) -> Numbers:
    return np.concatenate(parts)


@step
def _split(whole: Numbers, *like: Numbers) -> tuple[Numbers, ...]:
    return tuple(_cut(whole, like))


@step
def _is_unsettled(correction: Scalar) -> Scalar:
    """Whether it is over half of the last digit of 16 m/s: 1e-6 in float32, and 2e-15 in float64."""
    return where(16.0 + correction > 16.0, 1.0, 0.0)


@step
def _apply(impulse: Numbers, changes: Numbers, *parts: Numbers) -> tuple[Numbers, ...]:
    return tuple(_pushed(parts, impulse, changes))


@step
def _limit_constants(
    q: Scalar, v: Scalar, lower: Scalar, upper: Scalar, dt: Scalar, forces: Numbers, changes: Numbers
) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    mobility = forces @ changes
    return v + _allowed_approach(q - lower, dt), v - _allowed_approach(upper - q, dt), mobility, 1 / mobility


@step
def _relax_limit(
    impulse: Scalar,
    largest: Scalar,
    may_skip: Scalar,
    forces: Numbers,
    changes: Numbers,
    above_lower: Scalar,
    above_upper: Scalar,
    mobility: Scalar,
    mass: Scalar,
    *parts: Numbers,
) -> tuple[Numbers, ...]:
    added = forces @ np.concatenate(parts)
    new = _larger(impulse - mass * (above_lower + added), 0.0) - _larger(mass * (above_upper + added) - impulse, 0.0)
    correction = mobility * (new - impulse)
    after = new, _larger(largest, _larger(correction, -correction)), *_pushed(parts, np.array([new - impulse]), changes)
    room = -_larger(-above_lower - added, above_upper + added)
    return _unless_idle(may_skip * room, (impulse, largest, *parts), after)


@step
def _touch(
    rotation: Matrix,
    position: Vector,
    velocity: Vector,
    omega: Vector,
    offset: Vector,
    radius: Scalar,
    normal: Vector,
    level: Scalar,
    dt: Scalar,
) -> tuple[Vector, Vector]:
    """The arm to a sphere's lowest point, and that point's velocity beyond the fastest approach that is allowed."""
    arm = rotation @ offset - radius * normal
    return arm, velocity + cross(omega, arm) + normal * _allowed_approach(normal @ (position + arm) - level, dt)


@step
def _own_wrench(rotation: Matrix, arm: Vector, force: Vector) -> tuple[Vector, Vector]:
    return force @ rotation, cross(arm, force) @ rotation


@step
def _mobility(forces: Columns, changes: Columns) -> Symmetric:
    return forces @ changes.T


@step
def _along_normal(normal: Vector, drift: Vector, forces: Columns) -> tuple[Scalar, Numbers]:
    return normal @ drift, normal @ forces


@step
def _contact_constants(
    normal: Vector, friction: Scalar, mobility: Symmetric
) -> tuple[Symmetric, Symmetric, Vector, Scalar, Scalar]:
    trace, by_normal = np.trace(mobility), mobility @ normal
    along, across = normal @ by_normal, np.eye(3) - np.outer(normal, normal)
    coupling, tangential, floor = (
        across @ by_normal,
        (across @ mobility @ across).ravel(),
        REGULARISATION * trace + TINY,
    )
    normal_mass = 1 / (along + friction * sqrt(coupling @ coupling + floor * floor))
    normal_mass = where(IMMOBILE * trace < along, normal_mass, 0.0)
    mass = symmetric_inverse(mobility + floor * np.eye(3))
    return mobility, mass, by_normal, normal_mass, 1 / sqrt(tangential @ tangential + floor * floor)


@step
def _relax_contact(
    impulse: Vector,
    largest: Scalar,
    may_skip: Scalar,
    forces: Columns,
    changes: Columns,
    drift: Vector,
    normal: Vector,
    friction: Scalar,
    normal_drift: Scalar,
    normal_forces: Numbers,
    mobility: Symmetric,
    mass: Symmetric,
    by_normal: Vector,
    normal_mass: Scalar,
    tangent_mass: Scalar,
    *parts: Numbers,
) -> tuple[Numbers, ...]:
    velocity, before = drift + forces @ np.concatenate(parts), normal @ impulse
    pressure = _larger(before - normal_mass * (normal @ velocity), 0.0)
    drag = impulse - tangent_mass * (velocity + by_normal * (pressure - before))
    drag = drag - normal * (normal @ drag)
    share = friction * pressure / sqrt(drag @ drag + TINY * TINY)
    sliding = normal * pressure + drag * where(share < 1.0, share, 1.0)

    sticking = impulse - mass @ velocity
    held = where(pressure > 0.0, _larger(normal @ sticking, 0.0), 0.0)
    new = where(sticking @ sticking < (1 + friction * friction) * held * held, sticking, sliding)
    corrections = [_larger(x, -x) for x in mobility @ (new - impulse)]
    after = new, reduce(_larger, corrections, largest), *_pushed(parts, new - impulse, changes)
    room = normal_drift + normal_forces @ np.concatenate(parts)
    return _unless_idle(may_skip * room, (impulse, largest, *parts), after)

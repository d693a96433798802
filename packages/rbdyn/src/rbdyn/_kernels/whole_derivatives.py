"""Whole Jacobians of the dynamics. Each result is written transposed, so that one column is done before the next.

A column of inverse dynamics is its tangent along one entry of the state, which reaches only the links that the joint
carries and the joints that carry it. A column of forward dynamics is that, solved with the factors of M.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from rbdyn._compiler.formula import Value, constant
from rbdyn._compiler.graph import Operands, Result, calls_behind, record_tangents
from rbdyn._compiler.tracing import Quaternion, Vector, step
from rbdyn._kernels.algebra import quaternion_matrix, quaternion_product
from rbdyn._kernels.forward_dynamics import Articulated
from rbdyn._kernels.inverse_dynamics import joint_forces, needed_wrenches
from rbdyn._kernels.mass_matrix import fill_mass_matrix
from rbdyn._kernels.placement import Axes, Placed, by_joint, place
from rbdyn._tree import BALL, FLOATING, Link, Tree

Column = dict[Axes, Value]


def inverse_dynamics_derivatives(tree: Tree, given: Operands, by_q: Result, by_v: Result, by_a: Result) -> None:
    links = place(tree, given)
    for axes, entry, *columns in _columns(tree, links, given, by_joint(links, given.a), sign=1.0):
        for result, column in zip((by_q, by_v), columns, strict=True):
            _write(result, axes.start + entry, column)
    fill_mass_matrix(links, given, by_a)


def forward_dynamics_derivatives(tree: Tree, given: Operands, by_q: Result, by_v: Result, by_tau: Result) -> None:
    links = place(tree, given)
    articulated = Articulated(links, given, by_joint(links, given.extra_diagonal))
    accelerations = articulated.solve(by_joint(links, given.tau), needed_wrenches(tree, links, given, {}))
    for axes, entry, *columns in _columns(tree, links, given, accelerations, sign=-1.0):
        unit_force = {axes: constant(np.eye(axes.size)[entry])}
        for result, column in zip((by_q, by_v, by_tau), (*columns, unit_force), strict=True):
            _write(result, axes.start + entry, articulated.solve(column, {}))


def _write(transposed: Result, dof: int, column: Column) -> None:
    for axes, value in column.items():
        transposed[dof, axes.dofs] = value


def _columns(
    tree: Tree, links: list[Placed], given: Operands, accelerations: Mapping[Axes, Value], sign: float
) -> Iterator[tuple[Axes, int, Column, Column]]:
    """For each entry of each joint, `sign` times the derivatives of inverse dynamics along q and along v."""
    tau = joint_forces(links, needed_wrenches(tree, links, given, accelerations))
    calls = calls_behind(tau.values(), held=set(accelerations.values()))

    def column(seeds: Mapping[Value, Value]) -> Column:
        tangents = record_tangents(calls, seeds)
        return {axes: tangents[value] for axes, value in tau.items() if value in tangents}

    joints = [(link, axes) for link, placed in zip(tree.links, links, strict=True) for axes in placed.joint]
    for link, axes in sorted(joints, key=lambda joint: joint[1].start):
        for entry, unit in enumerate(map(constant, sign * np.eye(axes.size))):
            yield axes, entry, column(_moved(link, axes, given, unit)), column({given.v[axes.dofs]: unit})


def _moved(link: Link, axes: Axes, given: Operands, move: Value) -> dict[Value, Value]:
    """The part of q that a move along these axes changes, with its tangent."""
    if link.kind not in (BALL, FLOATING):
        return {given.q[link.q_start]: move}
    start = link.q_start + (3 if link.kind == FLOATING else 0)
    orientation = given.q[start : start + 4]
    if axes.slides:
        return {given.q[link.q_start : start]: _sliding(orientation, move)}
    return {orientation: _turning(orientation, move)}


@step
def _sliding(orientation: Quaternion, slide: Vector) -> Vector:
    return quaternion_matrix(orientation) @ slide


@step
def _turning(orientation: Quaternion, turn: Vector) -> Quaternion:
    return quaternion_product(orientation, np.append(turn / 2, 0.0))

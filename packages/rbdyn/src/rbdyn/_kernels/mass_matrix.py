"""The composite-rigid-body algorithm. Only entries that pair a joint with one that carries it are computed."""

import numpy as np

from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.steps import Matrix, Scalar, SpatialInertia, Symmetric, Value, Vector, step, zeros
from rbdyn._kernels.algebra import skew
from rbdyn._kernels.inverse_dynamics import symmetrised
from rbdyn._kernels.placement import Axes, Placed, place
from rbdyn._kernels.vectors import add_cross
from rbdyn._tree import Tree


def mass_matrix(tree: Tree, given: Operands, matrix: Result) -> None:
    links = place(tree, given)
    composite: dict[Placed, Value] = {}
    for link in reversed(links[1:]):
        inertia = with_own_body(composite, link, given)
        own = [axis for axes in link.joint for axis in axes.each]
        for index, axis in enumerate(own):
            force, moment = (_to_slide if axis.slides else _to_turn)(inertia, axis.directions)
            matrix[axis.start, axis.start] = axis.project(force, moment)
            _couple(matrix, axis, own[:index], force, moment)
            for below in link.chain():
                moment = add_cross(moment, below.lever, force)
                _couple(matrix, axis, below.parent.joint, force, moment)
        hand_to_parent(composite, link, inertia)


def with_own_body(inertias: dict[Placed, Value], link: Placed, given: Operands) -> Value:
    """What the link's children have handed to it, plus its own inertia."""
    inertia = inertias.get(link, zeros(21))
    if link.body is None:
        return inertia
    body = given.masses[link.body], given.coms[link.body], symmetrised(given.inertias[link.body])
    return _add_body(inertia, link.rotation, *body)


def hand_to_parent(inertias: dict[Placed, Value], link: Placed, inertia: Value) -> None:
    inertias[link.parent] = _add_inertia(inertias.get(link.parent, zeros(21)), inertia, link.lever)


def _couple(matrix: Result, axis: Axes, others: list[Axes], force: Value, moment: Value) -> None:
    for other in others:
        matrix[axis.start, other.dofs] = matrix[other.dofs, axis.start] = other.project(force, moment)


def _moved(inertia: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """A spatial inertia about the end of `arm`, as seen from its start."""
    shift = np.block([[np.eye(3), -skew(arm)], [np.zeros((3, 3)), np.eye(3)]])
    return shift.T @ (inertia @ shift)


@step
def _add_body(total: SpatialInertia, rotation: Matrix, mass: Scalar, com: Vector, inertia: Symmetric) -> SpatialInertia:
    none = np.zeros((3, 3))
    return total + _moved(np.block([[mass * np.eye(3), none], [none, rotation @ inertia @ rotation.T]]), rotation @ com)


@step
def _add_inertia(total: SpatialInertia, inertia: SpatialInertia, lever: Vector) -> SpatialInertia:
    return total + _moved(inertia, lever)


@step
def _to_slide(inertia: SpatialInertia, axis: Vector) -> tuple[Vector, Vector]:
    return inertia[:3, :3] @ axis, inertia[3:, :3] @ axis


@step
def _to_turn(inertia: SpatialInertia, axis: Vector) -> tuple[Vector, Vector]:
    return inertia[:3, 3:] @ axis, inertia[3:, 3:] @ axis

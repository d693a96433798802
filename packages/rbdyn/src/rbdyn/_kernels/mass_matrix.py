"""The composite-rigid-body algorithm. Only entries that pair a joint with one that carries it are computed."""

from typing import Any

import numpy as np

from rbdyn._compiler.formula import Value, zeros
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Matrix, Numbers, Symmetric, Vector, add, step
from rbdyn._kernels.algebra import skew
from rbdyn._kernels.inverse_dynamics import body_parameters, unpacked
from rbdyn._kernels.placement import Axes, Placed, place
from rbdyn._kernels.vectors import add_cross
from rbdyn._tree import Tree


def mass_matrix(tree: Tree, given: Operands, matrix: Result) -> None:
    fill_mass_matrix(place(tree, given), given, matrix)


def fill_mass_matrix(links: list[Placed], given: Operands, matrix: Result) -> None:
    composite: dict[Placed, Value] = {}
    for link in reversed(links[1:]):
        inertia = composite.get(link, zeros(21))
        if link.body is not None:
            inertia = _add_body(inertia, link.rotation, body_parameters(link.body, given))
        own = [axis for axes in link.joint for axis in axes.each]
        for index, axis in enumerate(own):
            force, moment = (_to_slide if axis.slides else _to_turn)(inertia, axis.directions)
            matrix[axis.start, axis.start] = add(axis.project(force, moment), given.armature[axis.start])
            _couple(matrix, axis, own[:index], force, moment)
            for below in link.chain():
                moment = add_cross(moment, below.lever, force)
                _couple(matrix, axis, below.parent.joint, force, moment)
        composite[link.parent] = _add_inertia(composite.get(link.parent, zeros(21)), inertia, link.lever)


def _couple(matrix: Result, axis: Axes, others: list[Axes], force: Value, moment: Value) -> None:
    for other in others:
        matrix[axis.start, other.dofs] = matrix[other.dofs, axis.start] = other.project(force, moment)


def spatial_inertia(mass: Any, first_moment: np.ndarray, inertia: np.ndarray) -> np.ndarray:
    return np.block([[mass * np.eye(3), -skew(first_moment)], [skew(first_moment), inertia]])


def moved(inertia: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """A spatial inertia about the end of `arm`, as seen from its start."""
    shift = np.block([[np.eye(3), -skew(arm)], [np.zeros((3, 3)), np.eye(3)]])
    return shift.T @ (inertia @ shift)


@step
def _add_body(total: Symmetric, rotation: Matrix, parameters: Numbers) -> Symmetric:
    mass, first_moment, inertia = unpacked(parameters)
    return total + spatial_inertia(mass, rotation @ first_moment, rotation @ inertia @ rotation.T)


@step
def _add_inertia(total: Symmetric, inertia: Symmetric, lever: Vector) -> Symmetric:
    return total + moved(inertia, lever)


@step
def _to_slide(inertia: Symmetric, axis: Vector) -> tuple[Vector, Vector]:
    return inertia[:3, :3] @ axis, inertia[3:, :3] @ axis


@step
def _to_turn(inertia: Symmetric, axis: Vector) -> tuple[Vector, Vector]:
    return inertia[:3, 3:] @ axis, inertia[3:, 3:] @ axis

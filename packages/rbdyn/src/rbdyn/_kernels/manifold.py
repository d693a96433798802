"""Steps on the configuration manifold: SE(3) for a floating joint, SO(3) for a ball joint, a line for the others."""

from typing import Any

import numpy as np

from rbdyn._compiler.expression import sine, sqrt, versine, where
from rbdyn._compiler.formula import Value
from rbdyn._compiler.graph import Operand, Operands, Result
from rbdyn._compiler.tracing import Quaternion, Vector, add, step
from rbdyn._kernels.algebra import (
    alternating_series,
    cross,
    polynomial,
    quaternion_matrix,
    quaternion_product,
)
from rbdyn._kernels.vectors import subtract
from rbdyn._tree import BALL, FLOATING, PRISMATIC, REVOLUTE, Tree


def integrate(tree: Tree, given: Operands, end: Result) -> None:
    q, move = given.q, given.step
    for link in tree.links:
        at, dof = link.q_start, link.v_start
        if link.kind in (REVOLUTE, PRISMATIC):
            end[at] = add(q[at], move[dof])
        elif link.kind == BALL:
            end[at : at + 4] = turned(q[at : at + 4], move[dof : dof + 3])
        elif link.kind == FLOATING:
            orientation, turn = q[at + 3 : at + 7], move[dof + 3 : dof + 6]
            end[at : at + 3] = _along_helix(q[at : at + 3], orientation, move[dof : dof + 3], turn)
            end[at + 3 : at + 7] = turned(orientation, turn)


def difference(tree: Tree, given: Operands, move: Result) -> None:
    for dof, value in joint_differences(tree, given.q, given.q_end).items():
        move[dof : dof + value.size] = value


def joint_differences(tree: Tree, q: Operand, end: Operand) -> dict[int, Value]:
    """The step from q to `end`, in parts of one or three entries, by the first entry of v that each covers."""
    parts = {}
    for link in tree.links:
        at, dof = link.q_start, link.v_start
        if link.kind in (REVOLUTE, PRISMATIC):
            parts[dof] = subtract(end[at], q[at])
        elif link.kind == BALL:
            parts[dof] = _turn_between(q[at : at + 4], end[at : at + 4])
        elif link.kind == FLOATING:
            parts[dof + 3] = _turn_between(q[at + 3 : at + 7], end[at + 3 : at + 7])
            parts[dof] = _slide_between(subtract(end[at : at + 3], q[at : at + 3]), q[at + 3 : at + 7], parts[dof + 3])
    return parts


def _half_angle(squared: Any) -> tuple[Any, Any]:
    """sin(θ/2)/θ and cos(θ/2), from θ²."""
    small = squared < 1.0
    angle = sqrt(where(small, 1.0, squared))
    near_zero = alternating_series(where(small, squared, 0.0) / 4, 1, terms=8) / 2
    near_one = alternating_series(where(small, squared, 0.0) / 4, 0, terms=8)
    return where(small, near_zero, sine(angle / 2) / angle), where(small, near_one, 1 - versine(angle / 2))


@step
def turned(orientation: Quaternion, turn: Vector) -> Quaternion:
    sinc, cosine = _half_angle(turn @ turn)
    return quaternion_product(orientation, np.append(sinc * turn, cosine)) * (1 / sqrt(orientation @ orientation))


@step
def _along_helix(position: Vector, orientation: Quaternion, slide: Vector, turn: Vector) -> Vector:
    squared = turn @ turn
    (sinc, cosine), small = _half_angle(squared), squared < 1.0
    series = alternating_series(where(small, squared, 0.0), 3, terms=9)
    cubic = where(small, series, (1 - 2 * sinc * cosine) / where(small, 1.0, squared))
    chord = slide + 2 * sinc * sinc * cross(turn, slide) + cubic * cross(turn, cross(turn, slide))
    return position + quaternion_matrix(orientation) @ chord


@step
def _turn_between(start: Quaternion, end: Quaternion) -> Vector:
    """Three halvings take tan(θ/2) to tan(θ/16), where the series of the arc tangent is exact. Zero is no exception."""
    relative = quaternion_product(start * [-1, -1, -1, 1], end)
    relative = where(relative[3] < 0.0, -relative, relative)
    vector, scalar = relative[:3], relative[3]
    squared = vector @ vector
    for _ in range(3):
        scalar = scalar + sqrt(squared + scalar * scalar)
    inverse = 1 / scalar
    return vector * (
        16 * inverse * polynomial(squared * inverse * inverse, ((-1) ** k / (2 * k + 1) for k in range(13)))
    )


@step
def _slide_between(displacement: Vector, orientation: Quaternion, turn: Vector) -> Vector:
    # (1 - x cot x) / 4x² for x = θ/2, which is at most π/2, in a form that does not cancel.
    squared = turn @ turn / 4
    quadratic = (alternating_series(squared, 2) - alternating_series(squared, 3)) / (4 * alternating_series(squared, 1))
    chord = displacement @ quaternion_matrix(orientation)
    return chord - cross(turn, chord) / 2 + quadratic * cross(turn, cross(turn, chord))

"""The contact-constrained velocity update, as one sparse symmetric system in 3 × 3 blocks:

    ⎡ -1      √W J ⎤ ⎡ y  ⎤   ⎡ -√W slip ⎤
    ⎣ Jᵀ √W   M    ⎦ ⎣ Δv ⎦ = ⎣ push     ⎦,    impulses = -√W y.

Eliminated from its last row up, the inertia matrix of a tree keeps its zeros (Featherstone's LᵀDL).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rbdyn._compiler.expression import sqrt
from rbdyn._compiler.formula import Value, constant, zeros
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Matrix, Vector, add, step
from rbdyn._kernels.algebra import symmetric_inverse
from rbdyn._kernels.vectors import ZERO, compose, rotate, subtract


def constrained_update(layout: Any, given: Operands, velocity: Result, impulses: Result) -> None:
    system = _System(layout, given)
    v = [given.v[span] for span in system.spans]
    change, kicks = system.solve([ZERO] * len(v), system.at_points(v, given.offset))
    for span, old, added in zip(system.spans, v, change, strict=True):
        velocity[span] = add(old, added)
    for point, kick in enumerate(kicks):
        impulses[point] = kick


def constrained_update_backward(layout: Any, given: Operands, wanted: Mapping[str, Result]) -> None:
    """By the implicit function theorem, the multipliers solve the same system. So M's zeros get their gradient too."""
    system, points = _System(layout, given), range(layout.n_points)
    gradients = {name: Result(shape) for name, shape in layout.shapes.items()} | dict(wanted)
    v, push = ([x[span] for span in system.spans] for x in (given.v, given.new_v_gradient))
    change, kicks = system.solve([ZERO] * len(v), system.at_points(v, given.offset))
    dual, dual_kicks = system.solve(push, [given.impulses_gradient[point] for point in points])
    new_v = [add(*pair) for pair in zip(v, change, strict=True)]
    slips, dual_slips = system.at_points(new_v, given.offset), system.at_points(dual, given.impulses_gradient)

    for point in points:
        gradients["offset"][point] = dual_kicks[point]
        gradients["weights"][point] = _negated_product(slips[point], dual_slips[point])
    for i, span in enumerate(system.spans):
        for point in points:
            push[i] = _add_transposed(push[i], given.jacobians[point, :, span], dual_kicks[point])
            gradients["jacobians"][point, :, span] = _two_outers(dual_kicks[point], new_v[i], kicks[point], dual[i])
        gradients["v"][span] = push[i]
        matrix, half = gradients["mass_matrix"], _negated_product(dual[i], constant([0.5] * 3))
        for j, other in enumerate(system.spans[: i + 1]):
            block = _two_outers(half, change[j], change[i], _negated_product(dual[j], constant([0.5] * 3)))
            matrix[span, other] = block
            if j < i:
                matrix.parts.append((matrix.indices[other, span].T.ravel(), block))


class _System:
    """The factored system: `pivots` holds the inverses of D's blocks, and `rows` L's blocks by row and column."""

    def __init__(self, layout: Any, given: Operands) -> None:
        self.given, self.spans = given, [slice(start, start + 3) for start in range(0, layout.nv, 3)]
        self.roots = [_roots(given.weights[point]) for point in range(layout.n_points)]
        matrix, first = given.mass_matrix, layout.n_points
        rows: list[dict[int, Value]] = [{point: constant(-np.eye(3))} for point in range(first)]
        for i, span in enumerate(self.spans):
            rows.append({p: _weighted(given.jacobians[p, :, span], root) for p, root in enumerate(self.roots)})
            for j in layout.coupled_blocks(i):
                rows[-1][first + j] = _mean(matrix[span, self.spans[j]], matrix[self.spans[j], span])

        self.pivots, self.rows = {}, {}
        for k, row in reversed(list(enumerate(rows))):
            self.pivots[k] = _inverse(row.pop(k))
            self.rows[k] = {i: compose(self.pivots[k], block) for i, block in row.items()}
            for i, j in ((i, j) for i in row for j in row if j <= i):
                rows[i][j] = _eliminate(rows[i].get(j, zeros(9)), row[i], self.rows[k][j])

    def at_points(self, v: list[Value], offsets: Any) -> list[Value]:
        """J v + offset."""
        totals = [offsets[point] for point in range(len(self.roots))]
        for span, part in zip(self.spans, v, strict=True):
            totals = [_add_product(x, self.given.jacobians[point, :, span], part) for point, x in enumerate(totals)]
        return totals

    def solve(self, push: list[Value], slips: list[Value]) -> tuple[list[Value], list[Value]]:
        """Δv and the impulses."""
        x = [*(_negated_product(*pair) for pair in zip(self.roots, slips, strict=True)), *push]
        for k, row in self.rows.items():
            for i, block in row.items() if x[k] is not ZERO else ():
                x[i] = _add_transposed(x[i], block, subtract(ZERO, x[k]))
        for k, row in reversed(self.rows.items()):
            known = ZERO
            for i, block in row.items():
                known = _add_product(known, block, x[i])
            x[k] = subtract(rotate(self.pivots[k], x[k]), known)
        return x[len(slips) :], [_negated_product(*pair) for pair in zip(self.roots, x, strict=False)]


@step
def _roots(weights: Vector) -> Vector:
    return np.array([sqrt(weight) for weight in weights])


@step
def _weighted(jacobian: Matrix, roots: Vector) -> Matrix:
    return jacobian.T * roots


@step
def _mean(block: Matrix, mirrored: Matrix) -> Matrix:
    return (block + mirrored.T) / 2


@step
def _inverse(block: Matrix) -> Matrix:
    return symmetric_inverse(block)


@step
def _eliminate(block: Matrix, left: Matrix, right: Matrix) -> Matrix:
    return block - left.T @ right


@step
def _add_product(total: Vector, block: Matrix, x: Vector) -> Vector:
    return total + block @ x


@step
def _add_transposed(total: Vector, block: Matrix, x: Vector) -> Vector:
    return total + block.T @ x


@step
def _negated_product(a: Vector, b: Vector) -> Vector:
    return -a * b


@step
def _two_outers(a: Vector, b: Vector, c: Vector, d: Vector) -> Matrix:
    return np.outer(a, b) + np.outer(c, d)

"""The steps of plain vector algebra that all algorithms share."""

from typing import Any

import numpy as np

from rbdyn._compiler.steps import Matrix, Scalar, Vector, constant, elementwise, step, zeros
from rbdyn._kernels.algebra import cross

ZERO, IDENTITY = zeros(3), constant(np.eye(3))


@elementwise(Scalar, Vector)
def subtract(a: Any, b: Any) -> Any:
    return a - b


@step
def scale(vector: Vector, factor: Scalar) -> Vector:
    return vector * factor


@step
def divide(a: Scalar, b: Scalar) -> Scalar:
    return a / b


@step
def dot(a: Vector, b: Vector) -> Scalar:
    return a @ b


@step
def add_cross(total: Vector, a: Vector, b: Vector) -> Vector:
    return total + cross(a, b)


@step
def rotate(rotation: Matrix, vector: Vector) -> Vector:
    return rotation @ vector


@step
def rotate_back(rotation: Matrix, vector: Vector) -> Vector:
    return rotation.T @ vector


@step
def compose(a: Matrix, b: Matrix) -> Matrix:
    return a @ b


@step
def columns(matrix: Matrix) -> tuple[Vector, Vector, Vector]:
    return tuple(matrix.T)

"""The steps of plain vector algebra that all algorithms share."""

import numpy as np

from rbdyn._compiler.formula import constant, zeros
from rbdyn._compiler.tracing import Columns, Matrix, Numbers, Scalar, Vector, step
from rbdyn._kernels.algebra import cross

ZERO, IDENTITY = zeros(3), constant(np.eye(3))


@step
def subtract(a: Numbers, b: Numbers) -> Numbers:
    return a - b


@step
def scale(numbers: Numbers, factor: Scalar) -> Numbers:
    return numbers * factor


@step
def divide(a: Numbers, b: Scalar) -> Numbers:
    return a / b


@step
def add_product(total: Numbers, a: Numbers, b: Numbers) -> Numbers:
    return total + a * b


@step
def add_cross(total: Vector, a: Vector, b: Vector) -> Vector:
    return total + cross(a, b)


@step
def rotate(rotation: Columns, vector: Numbers) -> Vector:
    return rotation @ vector


@step
def rotate_back(rotation: Columns, vector: Vector) -> Numbers:
    return rotation.T @ vector


@step
def compose(a: Matrix, b: Matrix) -> Matrix:
    return a @ b


@step
def columns(matrix: Matrix) -> tuple[Vector, Vector, Vector]:
    return tuple(matrix.T)

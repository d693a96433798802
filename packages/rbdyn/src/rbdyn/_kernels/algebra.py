"""Small helpers for use inside steps. Quaternions are xyzw, and spatial vectors have their linear part first."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np


def skew(a: Any) -> Any:
    return np.array([[0.0, -a[2], a[1]], [a[2], 0.0, -a[0]], [-a[1], a[0], 0.0]])


def cross(a: Any, b: Any) -> Any:
    return skew(a) @ b


def symmetric_part(matrix: Any) -> Any:
    return (matrix + matrix.T) / 2


def symmetric_inverse(matrix: Any) -> Any:
    """By elimination, from the upper triangle."""
    pivot = 1 / matrix[0, 0]
    if len(matrix) == 1:
        return np.array([[pivot]])
    ratios = matrix[0, 1:] * pivot
    rest = symmetric_inverse(matrix[1:, 1:] - np.outer(ratios, matrix[0, 1:]))
    edge = -(rest @ ratios)
    return np.vstack([np.append(pivot - ratios @ edge, edge), np.column_stack([edge, rest])])


def polynomial(x: Any, coefficients: Iterable[float]) -> Any:
    total = 0.0
    for coefficient in reversed(list(coefficients)):
        total = total * x + coefficient
    return total


def alternating_series(squared: Any, start: int, terms: int = 12) -> Any:
    """1/start! - x²/(start + 2)! + ...: cos x for 0, sin(x)/x for 1. Exact to round-off up to |x| = π/2."""
    return polynomial(squared, ((-1) ** k / math.factorial(start + 2 * k) for k in range(terms)))


def quaternion_matrix(quaternion: Any) -> Any:
    """The rotation of a quaternion of any length."""
    vector, scalar = quaternion[:3], quaternion[3]
    scaled = vector * (2 / (quaternion @ quaternion))
    return np.eye(3) + skew(scaled * scalar) + skew(scaled) @ skew(vector)


def quaternion_product(p: Any, q: Any) -> Any:
    return np.append(p[3] * q[:3] + q[3] * p[:3] + cross(p[:3], q[:3]), p[3] * q[3] - p[:3] @ q[:3])

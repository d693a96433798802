"""The nearest force inside a friction cone."""

import numpy as np

from rbdyn._compiler.expression import sqrt, where
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import Scalar, Vector, step
from rbdyn._operands import Layout


def project_to_friction_cone(layout: Layout, given: Operands, projected: Result) -> None:
    projected[:] = _project(given.forces[:], given.friction[0])


@step
def _project(force: Vector, friction: Scalar) -> Vector:
    squared, normal = force[:2] @ force[:2], force[2]
    upright = squared < 1e-36
    length = sqrt(where(upright, 1.0, squared))
    sliding = where(upright, 0.0, length)
    height = (normal + friction * sliding) / (1 + friction * friction)
    height = where(height < 0.0, 0.0, height)
    nearest = np.append(force[:2] * (friction * height / length), height)
    return where(friction * normal < sliding, nearest, where(normal < 0.0, nearest, force))

"""Rotations built from directions, in NumPy, over any leading axes."""

import numpy as np

X, Y, Z = range(3)


def unit(vectors: np.ndarray) -> np.ndarray:
    """(..., 3) of length one; zero stays zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(..., 1), ready to scale a vector."""
    return np.einsum("...i,...i->...", a, b)[..., None]


def across(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The part of `vectors` at right angles to the unit `axis`."""
    return vectors - dot(vectors, axis) * axis


def turned(rotations: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """`rotations` (..., 3, 3) applied to `vectors` (..., 3)."""
    return np.einsum("...ij,...j->...i", rotations, vectors)


def frame_from(exact_axis: int, exact: np.ndarray, rough_axis: int, rough: np.ndarray) -> np.ndarray:
    """(..., 3, 3): the rotation with one column along `exact`, and another as near to `rough` as can be."""
    first = unit(exact)
    columns = {exact_axis: first, rough_axis: unit(across(rough, first))}
    last = 3 - exact_axis - rough_axis
    columns[last] = np.cross(columns[(last + 1) % 3], columns[(last + 2) % 3])
    return np.stack(np.broadcast_arrays(*(columns[axis] for axis in range(3))), -1)


def about(axis: int, angle: np.ndarray | float) -> np.ndarray:
    """(..., 3, 3): the rotation by `angle` (...) about a coordinate axis."""
    u, v = (axis + 1) % 3, (axis + 2) % 3
    rotation = np.zeros((*np.shape(angle), 3, 3))
    rotation[..., axis, axis] = 1
    rotation[..., u, u] = rotation[..., v, v] = np.cos(angle)
    rotation[..., v, u] = np.sin(angle)
    rotation[..., u, v] = -rotation[..., v, u]
    return rotation


def swing(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """(..., 3, 3): the shortest rotation that takes the direction `start` to `end`, as two reflections."""
    start, end = unit(start), unit(end)
    first, second = (np.eye(3) - 2 * normal[..., None] * normal[..., None, :] for normal in (start, unit(start + end)))
    return second @ first


def ramp(values: np.ndarray, zero_at: float, one_at: float) -> np.ndarray:
    """A smooth step from 0 to 1."""
    share = ((values - zero_at) / (one_at - zero_at)).clip(0, 1)
    return share**2 * (3 - 2 * share)

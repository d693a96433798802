"""Triangle meshes from binary STL and from OBJ files, and the mass that they enclose."""

from pathlib import Path

import numpy as np

from rbdyn._files.description import Mass, pose_of

_MOST_BYTES = 64 * 2**20
_STL_HEADER, _STL_FACE = 84, np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_triangles(path: Path) -> np.ndarray:
    """(T, 3, 3): each triangle's corners."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"the mesh {path} is over {_MOST_BYTES // 2**20} MB. Simplify it, or add an <inertial>.")
    try:
        triangles = {".stl": _stl, ".obj": _obj}[path.suffix.lower()](path.read_bytes())
    except (ValueError, LookupError, OverflowError, OSError):
        triangles = np.empty(0)
    if not triangles.size or not np.isfinite(triangles).all():
        raise ValueError(f"the mesh {path} cannot be read. Give a binary STL or an OBJ file, or add an <inertial>.")
    return triangles.astype(np.float64)


def solid_mass(triangles: np.ndarray, signed: bool) -> Mass:
    """At unit density, from the pyramid under each triangle. Unless `signed`, all count as solid, which is MuJoCo's
    default and overstates a shape that is not convex."""

    def volumes(apex: np.ndarray) -> np.ndarray:
        each = np.linalg.det(triangles - apex) / 6
        return each * np.sign(each.sum()) if signed else np.abs(each)

    centres = triangles.mean(axis=1)
    areas = np.linalg.norm(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]), axis=1)
    if not areas.any() or not (weights := volumes(apex := np.average(centres, axis=0, weights=areas))).sum() > 0:
        return Mass()
    com = np.average((3 * centres + apex) / 4, axis=0, weights=weights)
    corners, weights = triangles - com, volumes(com)
    sums = corners.sum(axis=1)
    second_moment = (np.einsum("t,tci,tcj->ij", weights, corners, corners) + sums.T * weights @ sums) / 20
    return Mass.at(pose_of(position=com), weights.sum(), np.trace(second_moment) * np.eye(3) - second_moment)


def _stl(data: bytes) -> np.ndarray:
    faces = np.frombuffer(data, _STL_FACE, offset=_STL_HEADER)
    if len(faces) != int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little"):
        raise ValueError("The count of faces is wrong.")
    return faces["corners"]


def _obj(data: bytes) -> np.ndarray:
    vertices: list[list[float]] = []
    faces: list[tuple[int, int, int]] = []
    for kind, *words in filter(None, map(bytes.split, data.splitlines())):
        if kind == b"v":
            vertices.append([float(words[axis]) for axis in range(3)])
        elif kind == b"f":
            numbers = [int(word.partition(b"/")[0]) for word in words]
            corners = [number - 1 if number > 0 else len(vertices) + number for number in numbers]
            faces += [(corners[0], corners[i], corners[i + 1]) for i in range(1, len(corners) - 1)]
    return np.array(vertices, dtype=np.float32)[np.array(faces, dtype=int)]

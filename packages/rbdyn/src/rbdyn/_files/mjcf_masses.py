"""The mass of an MJCF body: as its <inertial> gives it, or from the shapes and densities of its geoms."""

import math
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from rbdyn._files.description import Mass, pose_of
from rbdyn._files.mjcf_document import Document, Item, existing_file, rotation_of
from rbdyn._files.solids import read_triangles, solid_mass

GEOM_TYPES = ("sphere", "capsule", "cylinder", "ellipsoid", "box", "mesh", "plane", "hfield", "sdf")
_SIZES = {"sphere": 1, "capsule": 2, "cylinder": 2, "ellipsoid": 3, "box": 3}
_ADD_INERTIAL = "Give its body an <inertial>, as MuJoCo does when it saves a model with saveinertial"


def geom_size(geom: Item, kind: str) -> np.ndarray:
    """A primitive's radii and half lengths, with `fromto` worked in."""
    size = geom.numbers("size", None)
    if "fromto" in geom and kind != "sphere" and len(size):
        start, end = geom.numbers("fromto", 6).reshape(2, 3)
        size = np.array([size[0]] * (_SIZES[kind] - 1) + [np.linalg.norm(end - start) / 2])
    if len(size) < _SIZES[kind] or (size[: _SIZES[kind]] <= 0).any():
        raise geom.error("size", f"A {kind} needs {_SIZES[kind]} positive number(s)")
    return size[: _SIZES[kind]]


def is_primitive(geom: Item) -> bool:
    """One that is fitted to a mesh does not say its size."""
    return geom.choice("type", *GEOM_TYPES) in _SIZES and "mesh" not in geom


class Scales:
    """Weighs the bodies of one document."""

    def __init__(self, document: Document) -> None:
        self.document, self._solids = document, dict[str, Mass]()
        self._meshes = {
            x.get("name") or PurePosixPath(x.get("file", "").replace("\\", "/")).stem: x
            for x in document.root.findall("asset/mesh")
        }

    def weigh(
        self, body: Item, inertial: tuple[Item, np.ndarray] | None, geoms: Sequence[tuple[Item, np.ndarray]]
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """A body's centre, mass and central inertia, from its elements with their poses in its frame."""
        compiler, total = self.document.compiler, Mass()
        source = compiler.choice("inertiafromgeom", "auto", "true", "false")
        low, high = compiler.numbers("inertiagrouprange", 2, "0 5")
        for geom, pose in geoms if source == "true" or (source == "auto" and inertial is None) else ():
            if low <= geom.numbers("group", 1, "0")[0] <= high:
                total = total.plus(self._geom_mass(geom, pose))
        if total.mass == 0 and inertial is not None:
            item, pose = inertial
            mass = item.amount("mass", math.nan)
            return pose[:3, 3], *self._bounded(
                mass, Mass.at(pose_of(pose[:3, :3]), mass, _stated_inertia(item)).inertia
            )
        # Where `boundmass` is all that a body has, MuJoCo puts it at the body's `pos`, in the body's own frame.
        centre = total.com if total.mass else body.numbers("pos", 3, "0 0 0")
        return centre, *self._bounded(total.mass, total.central_inertia)

    def _bounded(self, mass: float, inertia: np.ndarray) -> tuple[float, np.ndarray]:
        compiler, (moments, axes) = self.document.compiler, np.linalg.eigh(inertia)
        bounded = np.maximum(moments, compiler.amount("boundinertia"))
        if bounded[0] + bounded[1] < bounded[2] and compiler.choice("balanceinertia", "false", "true") == "true":
            bounded = np.full(3, bounded.mean())
        return max(mass, compiler.amount("boundmass")), inertia + axes * (bounded - moments) @ axes.T

    def _geom_mass(self, geom: Item, pose: np.ndarray) -> Mass:
        kind = geom.choice("type", *GEOM_TYPES)
        if kind == "plane" or (geom.amount("mass") if "mass" in geom else geom.amount("density", 1000)) == 0:
            return Mass()
        if geom.choice("shellinertia", "false", "true") == "true":
            raise geom.error("shellinertia", f"The inertia of a shell is not computed. {_ADD_INERTIAL}")
        if is_primitive(geom):
            volume, gyration = _primitive(kind, geom_size(geom, kind))
        elif kind == "mesh":
            solid = self._solid(geom)
            volume, gyration, pose = solid.mass, solid.central_inertia / solid.mass, pose @ pose_of(position=solid.com)
        else:
            raise geom.error("mesh" if "mesh" in geom else "type", f"Its inertia is not computed. {_ADD_INERTIAL}")
        mass = geom.amount("mass") if "mass" in geom else geom.amount("density", 1000) * volume
        return Mass.at(pose, mass, mass * gyration)

    def _solid(self, geom: Item) -> Mass:
        """A mesh at unit density."""
        name = geom.text("mesh")
        if name not in self._meshes:
            raise geom.error("mesh", f"Choose from {list(self._meshes)}")
        if name not in self._solids:
            mesh, compiler = self.document.item(self._meshes[name]), self.document.compiler
            if (method := mesh.text("inertia", "legacy")) not in ("legacy", "exact") or "file" not in mesh:
                raise mesh.error(
                    "inertia" if "file" in mesh else "file", f"Its inertia is not computed. {_ADD_INERTIAL}"
                )
            folder = self.document.folder / compiler.text("meshdir", compiler.text("assetdir"))
            file = Path(mesh.text("file")).name if compiler.text("strippath") == "true" else mesh.text("file")
            path = existing_file(file, [folder, self.document.folders.get(self._meshes[name], folder)], "mesh")
            turn = rotation_of(mesh.direction("refquat", mesh.numbers("refquat", 4, "1 0 0 0")))
            triangles = (read_triangles(path) - mesh.numbers("refpos", 3, "0 0 0")) @ turn
            self._solids[name] = solid_mass(triangles * mesh.numbers("scale", 3, "1 1 1"), signed=method == "exact")
            if not self._solids[name].mass > 0:
                raise mesh.error("file", f"It encloses no volume. {_ADD_INERTIAL}")
        return self._solids[name]


def _stated_inertia(inertial: Item) -> np.ndarray:
    if "fullinertia" in inertial:
        inertia = inertial.numbers("fullinertia", 6)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    else:
        inertia = np.diag(inertial.numbers("diaginertia", 3, "0 0 0"))
    if np.linalg.eigvalsh(inertia)[0] < -1e-12:
        raise inertial.error("fullinertia" if "fullinertia" in inertial else "diaginertia", "No moment may be negative")
    return inertia


def _primitive(kind: str, size: np.ndarray) -> tuple[float, np.ndarray]:
    """The volume, and the inertia for a unit mass, from the mean square of each coordinate."""
    if kind in ("sphere", "ellipsoid"):
        radii = size * np.ones(3)
        volume, squares = 4 / 3 * math.pi * radii.prod(), radii**2 / 5
    elif kind == "box":
        volume, squares = 8 * size.prod(), size**2 / 3
    else:
        radius, half = size
        tube, caps = 2 * math.pi * radius**2 * half, 4 / 3 * math.pi * radius**3 if kind == "capsule" else 0.0
        of_tube = np.array([radius**2 / 4, radius**2 / 4, half**2 / 3])
        of_caps = radius**2 / 5 + np.array([0, 0, half**2 + 3 / 4 * half * radius])
        volume, squares = tube + caps, (tube * of_tube + caps * of_caps) / (tube + caps)
    return float(volume), np.diag(squares.sum() - squares)

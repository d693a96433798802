"""Binary glTF 2.0: skinned, animated bodies, and the camera that filmed them."""

import json
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.exports.conventions import Y_UP_FROM_WORLD, bone_offsets, held_rows, shared_camera, to_y_up, y_up_animation
from dnd.exports.surface import Surface
from dnd_data.motion import Motion

_COMPONENT_TYPES = {"uint8": 5121, "uint32": 5125, "float32": 5126}
_ELEMENT_TYPES = {(): "SCALAR", (3,): "VEC3", (4,): "VEC4", (4, 4): "MAT4"}
_VERTEX_BUFFER, _INDEX_BUFFER = 34962, 34963
_SKIN_COLOUR = [0.55, 0.6, 0.68, 1.0]
# glTF's camera looks along -z with y up; ours along +z with y down.
_OURS_FROM_GLTF_CAMERA = Rotation.from_euler("x", 180, degrees=True)

_Json = dict[str, Any]
_Curve = tuple[int, str, np.ndarray]  # A node, its property, and the value in each frame.


class _Buffer:
    """The binary chunk, and the tables that describe it."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[_Json] = []
        self.accessors: list[_Json] = []

    def add(self, array: np.ndarray, *, target: int | None = None, bounds: bool = False) -> int:
        """Append `array` (N, ...), and return its accessor's index."""
        if array.dtype.kind == "f":
            array = array.astype("<f4")
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": array.nbytes}
        self.views.append(view | ({"target": target} if target else {}))
        self.data += array.tobytes() + bytes(-array.nbytes % 4)
        accessor: _Json = {"bufferView": len(self.views) - 1, "count": len(array)}
        accessor |= {"componentType": _COMPONENT_TYPES[array.dtype.name], "type": _ELEMENT_TYPES[array.shape[1:]]}
        if bounds:
            columns = array.reshape(len(array), -1)
            accessor |= {"min": columns.min(0).tolist(), "max": columns.max(0).tolist()}
        self.accessors.append(accessor)
        return len(self.accessors) - 1


class Actor(NamedTuple):
    motion: Motion
    surface: Surface
    prefix: str = ""
    """Of the names of this person's nodes, which must differ from everybody else's."""


def write_gltf(motion: Motion, surface: Surface, path: Path) -> None:
    write_gltf_scene([Actor(motion, surface)], path)


def write_gltf_scene(actors: list[Actor], path: Path) -> None:
    """People who share one world and one clock, in one animation."""
    buffer, motions = _Buffer(), [actor.motion for actor in actors]
    time = max((motion.time for motion in motions), key=len)
    document: _Json = {"nodes": [], "meshes": [], "skins": [], "scenes": [{"nodes": []}]}
    curves = [curve for actor in actors for curve in _add_actor(document, buffer, actor, len(time))]
    if motions[0].intrinsics is not None:
        curves += _camera_curves(motions, len(document["nodes"]))
        document["cameras"] = [_camera(motions[0].intrinsics)]
        document["scenes"][0]["nodes"].append(len(document["nodes"]))
        document["nodes"].append({"name": "camera", "camera": 0})
    document |= {
        "asset": {"version": "2.0", "generator": "D&D"},
        "scene": 0,
        "materials": [{"name": "skin", "pbrMetallicRoughness": {"baseColorFactor": _SKIN_COLOUR, "metallicFactor": 0}}],
        "animations": [_animation(buffer, time, curves)],
    }
    _write_container(document, buffer, path)


def _add_actor(document: _Json, buffer: _Buffer, actor: Actor, frames: int) -> list[_Curve]:
    """Adds the skeleton and the skinned mesh, and returns the curves that move them."""
    motion, surface, prefix = actor
    root, number = len(document["nodes"]), len(document["meshes"])
    # At rest the body stands on the floor, as riggers expect.
    lift = np.array([0.0, -float(surface.vertices[:, 1].min()), 0.0])
    document["nodes"] += [*_joint_nodes(actor, root, lift), {"name": f"{prefix}body", "mesh": number, "skin": number}]
    document["scenes"][0]["nodes"] += [root, len(document["nodes"]) - 1]
    mesh = _mesh(buffer, surface._replace(vertices=surface.vertices + lift))
    document["meshes"].append({"name": f"{prefix}body"} | mesh)
    document["skins"].append({"name": f"{prefix}skeleton"} | _skin(buffer, root, motion.rest_joints + lift))

    pelvis, rotations = y_up_animation(motion)
    rows, present = np.minimum(np.arange(frames), len(motion) - 1), np.pad(motion.present, (0, frames - len(motion)))
    curves: list[_Curve] = [(root, "translation", pelvis[rows])]
    curves += [(node, "rotation", _continuous_quaternions(turn)[rows]) for node, turn in enumerate(rotations, root)]
    if not present.all():
        curves.append((root, "scale", np.repeat(present[:, None], 3, axis=1).astype(float)))
    return curves


def _joint_nodes(actor: Actor, root: int, lift: np.ndarray) -> list[_Json]:
    motion = actor.motion
    offsets = bone_offsets(motion)
    offsets[0] = motion.rest_joints[0] + lift
    nodes = []
    for joint, name in enumerate(motion.joint_names):
        node = {"name": actor.prefix + name, "translation": offsets[joint].tolist()}
        children = (root + np.flatnonzero(motion.parents == joint)).tolist()
        nodes.append(node | ({"children": children} if children else {}))
    return nodes


def _mesh(buffer: _Buffer, surface: Surface) -> _Json:
    arrays = {"POSITION": surface.vertices, "NORMAL": surface.normals}
    arrays |= {"JOINTS_0": surface.joints, "WEIGHTS_0": surface.weights}
    attributes = {
        name: buffer.add(array, target=_VERTEX_BUFFER, bounds=name == "POSITION") for name, array in arrays.items()
    }
    indices = buffer.add(surface.faces.ravel(), target=_INDEX_BUFFER)
    return {"primitives": [{"attributes": attributes, "indices": indices, "material": 0}]}


def _skin(buffer: _Buffer, root: int, rest_joints: np.ndarray) -> _Json:
    inverse_bind = np.tile(np.eye(4), (len(rest_joints), 1, 1))
    inverse_bind[:, 3, :3] = -rest_joints  # Matrices are stored column by column.
    joints = list(range(root, root + len(rest_joints)))
    return {"skeleton": root, "joints": joints, "inverseBindMatrices": buffer.add(inverse_bind)}


def _camera(intrinsics: np.ndarray) -> _Json:
    half_width, half_height = intrinsics[:2, 2]
    field_of_view = 2 * np.arctan(half_height / intrinsics[1, 1])
    perspective = {"yfov": field_of_view, "aspectRatio": half_width / half_height, "znear": 0.05, "zfar": 1000.0}
    return {"name": "camera", "type": "perspective", "perspective": perspective}


def _camera_curves(motions: list[Motion], node: int) -> list[_Curve]:
    rotations, positions = shared_camera(motions)
    rows = held_rows(np.isfinite(positions).all(1))
    rotation = Y_UP_FROM_WORLD * Rotation.from_matrix(rotations[rows]) * _OURS_FROM_GLTF_CAMERA
    return [(node, "translation", to_y_up(positions[rows])), (node, "rotation", _continuous_quaternions(rotation))]


def _continuous_quaternions(rotations: Rotation) -> np.ndarray:
    """(T, 4), xyzw, with no change of sign between frames: Blender interpolates the four numbers one by one."""
    quaternions = rotations.as_quat()
    flips = np.cumsum((quaternions[1:] * quaternions[:-1]).sum(1) < 0) % 2
    quaternions[1:] *= 1 - 2 * flips[:, None]
    return quaternions


def _animation(buffer: _Buffer, time: np.ndarray, curves: list[_Curve]) -> _Json:
    clock = buffer.add(time, bounds=True)
    samplers = [
        {"input": clock, "output": buffer.add(values), "interpolation": "STEP" if path == "scale" else "LINEAR"}
        for _, path, values in curves
    ]
    channels = [{"sampler": i, "target": {"node": node, "path": path}} for i, (node, path, _) in enumerate(curves)]
    return {"name": "motion", "samplers": samplers, "channels": channels}


def _write_container(document: _Json, buffer: _Buffer, path: Path) -> None:
    tables = {"accessors": buffer.accessors, "bufferViews": buffer.views, "buffers": [{"byteLength": len(buffer.data)}]}
    text = json.dumps(document | tables, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    with path.open("wb") as file:
        file.write(struct.pack("<4sII", b"glTF", 2, 28 + len(text) + len(buffer.data)))
        file.write(struct.pack("<I4s", len(text), b"JSON") + text)
        file.write(struct.pack("<I4s", len(buffer.data), b"BIN\0"))
        file.write(buffer.data)

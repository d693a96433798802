"""The body's mesh in the form that a graphics card skins: at rest, with four joints to a vertex."""

from typing import NamedTuple

import numpy as np
import torch

from dnd_data.body import Body
from dnd_data.geometry.directions import unit
from dnd_data.motion import Motion

JOINTS_PER_VERTEX = 4


class Surface(NamedTuple):
    vertices: np.ndarray
    """(V, 3), in the frame of `Motion.rest_joints`."""
    normals: np.ndarray
    """(V, 3)"""
    faces: np.ndarray
    """(F, 3), anticlockwise from outside."""
    joints: np.ndarray
    """(V, 4)"""
    weights: np.ndarray
    """(V, 4), summing to one."""


def rest_surface(motion: Motion, body: Body) -> Surface:
    vertices = body.rest_vertices(torch.tensor(motion.betas)).numpy()
    faces, all_weights = np.asarray(body.faces), np.asarray(body.skin_weights)
    joints = np.argsort(-all_weights, axis=1)[:, :JOINTS_PER_VERTEX]
    weights = np.take_along_axis(all_weights, joints, axis=1)
    return Surface(
        vertices=vertices.astype(np.float32),
        normals=_normals(vertices, faces).astype(np.float32),
        faces=faces.astype(np.uint32),
        joints=np.where(weights > 0, joints, 0).astype(np.uint8),
        weights=(weights / weights.sum(1, keepdims=True)).astype(np.float32),
    )


def _normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """In plain NumPy: for one mesh, loading the renderer would take far longer than the work."""
    first, second, third = vertices[faces.T]
    normals = np.zeros_like(vertices)
    np.add.at(normals, faces, np.cross(second - first, third - first)[:, None])
    return unit(normals)

"""The vertical, as the direction in which upright edges meet.

An edge and the camera span a plane. If the edge is upright, that plane's normal is level, wherever the camera is. So
with the rotations known, the edges of many frames vote together.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.scene.optics import Belief
from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs

_POOLED_S = 10.0  # Over much longer, the measured rotation drifts.
_MOST_PITCH, _MOST_ROLL, _GRID = np.radians([40.0, 20.0, 1.5])
_END_NOISE_PX = 0.6
_LEAN = math.radians(0.8)  # Of things that are built upright.
_LEAST_EDGES = 6
_SURE = math.radians(1.5)
_RIVAL_FROM = math.radians(6)
_USUAL_FOCAL_ERROR = 0.15


def find_up(edges: dict[int, np.ndarray], rotation: np.ndarray, times: np.ndarray, lens: Belief) -> np.ndarray:
    """(T, 3), in each camera's axes; NaN where unsure.

    Args:
        edges: by frame, the ends (E, 2, 2) of its straight edges.
        rotation: (T, 3, 3), from the camera to a frame that is fixed between one NaN and the next.
    """
    up = np.full((len(rotation), 3), np.nan)
    for start, stop in runs(np.isfinite(rotation[:, 0, 0])):
        count = math.ceil(2 * (times[stop - 1] - times[start]) / _POOLED_S) or 1
        bounds = np.linspace(times[start], times[stop - 1], count + 1)
        total, weight = np.zeros((stop - start, 3)), np.zeros(stop - start)
        for middle in (bounds[:-1] + bounds[1:]) / 2:
            nearness = (1 - np.abs(times[start:stop] - middle) / (_POOLED_S / 2)).clip(0)
            views = [(rotation[f], edges[f]) for f in (start + np.flatnonzero(nearness)).tolist() if f in edges]
            if views and (found := _vertical(views, lens)) is not None:
                total, weight = total + nearness[:, None] * found, weight + nearness
        up[start:stop] = np.where(weight[:, None] > 0, (unit(total)[:, None] @ rotation[start:stop])[:, 0], np.nan)
    return up


def _vertical(views: list[tuple[np.ndarray, np.ndarray]], lens: Belief) -> np.ndarray | None:
    """(3,), in the fixed frame, from each view's rotation and edges."""
    normals, noise = map(np.concatenate, zip(*(_planes(*view, lens) for view in views), strict=True))
    camera = views[len(views) // 2][0]
    candidates = _candidates() @ camera.T
    votes = np.exp(-0.5 * (candidates @ normals.T) ** 2 / (noise**2 + _GRID**2 / 4)) @ (1 / noise)
    up = candidates[votes.argmax()]
    for _ in range(8):
        weights = np.exp(-0.5 * (normals @ up / (1.5 * noise)) ** 2) / noise**2
        curvature, axes = np.linalg.eigh((normals * weights[:, None]).T @ normals)
        up = axes[:, 0] * np.sign(axes[:, 0] @ up)
    agreeing = np.abs(normals @ up) < 2 * noise
    if agreeing.sum() < _LEAST_EDGES * len(views) or up @ -camera[:, 1] < math.cos(_MOST_PITCH):
        return None
    # Most edges are seen again in every view, and then say nothing new.
    from_edges = math.sqrt(len(views) / min(len(views), 2) / max(curvature[1] - curvature[0], 1e-9))
    pitch = math.asin(np.mean([up @ rotation[:, 2] for rotation, _ in views]))
    from_focal = min(lens.deviation[0], _USUAL_FOCAL_ERROR) * math.sin(2 * pitch) / 2
    rival = votes[candidates @ up < math.cos(_RIVAL_FROM)].max()
    return up if math.hypot(from_edges, from_focal) < _SURE and rival < 0.8 * votes.max() else None


def _planes(rotation: np.ndarray, ends: np.ndarray, lens: Belief) -> tuple[np.ndarray, np.ndarray]:
    """The normals (E, 3) of the steep edges' planes, in the fixed frame, and their deviations (E,) in radians."""
    across, along = np.abs(ends[:, 1] - ends[:, 0]).T
    steep = along > across
    rays = lens.optics.rays(ends[steep])
    noise = np.hypot(_END_NOISE_PX / np.hypot(across, along)[steep], _LEAN)
    return unit(np.cross(rays[:, 0], rays[:, 1])) @ rotation.T, noise


def _candidates() -> np.ndarray:
    """(C, 3), the directions in which up may lie for someone who films a person."""
    pitch, roll = np.meshgrid(*(np.arange(-most, most, _GRID) for most in (_MOST_PITCH, _MOST_ROLL)))
    return Rotation.from_euler("xz", np.column_stack([pitch.ravel(), roll.ravel()])).apply([0.0, -1.0, 0.0])

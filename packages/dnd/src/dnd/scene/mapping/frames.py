"""From an adjusted leg to a pose for every frame, and to the points that are worth keeping."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.scene.mapping.bundle import Bundle
from dnd.scene.mapping.confidence import sure_steps
from dnd.scene.poses import fit_turn, locate
from dnd.scene.tracking.corners import MIN_CORNERS

_NOISE_PX = 0.4
_AGREES_WITHIN = 5.0
_LEAST_SIGHTINGS = 3
_WORST_DEPTH = 0.25
_DEPTH_FLOOR = 0.01  # What the cameras' own errors add.


class Points(NamedTuple):
    position: np.ndarray
    """(N, 3)"""
    colours: np.ndarray
    """(N, 3), RGB bytes."""
    frames: np.ndarray
    """(N, 2), the first and the last in which each was seen."""
    depth_deviation: np.ndarray
    """(N,), as a share of the depth."""


def frame_poses(leg: Bundle) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rotations (F, 3, 3), positions (F, 3) and whether the corners bear them out (F,), from first keyframe to last."""
    rotations, positions, sure = [leg.rotation[:1]], [leg.position[:1]], []
    for index, is_tied in enumerate(sure_steps(leg)):
        rotation, position, fits = _poses_after(leg, index)
        rotations.append(rotation[1:])
        positions.append(position[1:])
        sure.append(is_tied & fits[1:])
    return np.concatenate(rotations), np.concatenate(positions), np.concatenate([sure[0][:1], *sure])


def _poses_after(leg: Bundle, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From this keyframe to the next, both included."""
    keyframe, ends = leg.keyframes[index], slice(index, index + 2)
    points = np.searchsorted(leg.ids, keyframe.followed_ids)
    fixed = ~leg.stray[points]
    share = np.linspace(0, 1, len(keyframe.followed))[:, None]
    straight = (1 - share) * leg.position[index] + share * leg.position[index + 1]
    if fixed.sum() < max(0.6 * MIN_CORNERS, 0.3 * len(fixed)):
        return np.tile(leg.rotation[index], (len(share), 1, 1)), straight, np.zeros(len(share), bool)
    points, pixels, focal_px = points[fixed], keyframe.followed[:, fixed], leg.optics.focal_px
    velocity = np.gradient(pixels, axis=0)
    velocity[[0, -1]] = [leg.tracks.velocity[leg.rows_in(k, points)] for k in (index, index + 1)]
    rays = leg.optics.rays(pixels, velocity)
    turns = _pinned(leg.rotation[index] @ fit_turn(rays[0], rays, focal_px, rounds=2)[0], leg.rotation[ends])
    # Each corner's own small error at the keyframes is known, and would otherwise make the path jump there.
    known = leg.homogeneous(points)
    seen = (known[:, :3] - known[:, 3:] * leg.position[ends, None]) @ leg.rotation[ends]
    offset = seen / seen[..., 2:].clip(0.05) - rays[[0, -1]]
    rays = rays + (1 - share[..., None]) * offset[0] + share[..., None] * offset[1]
    variance = np.mean([1 / leg.tracks.weight[leg.rows_in(k, points)] for k in (index, index + 1)], axis=0)
    noise = np.sqrt(np.minimum(variance, (2 * _NOISE_PX) ** 2)) / focal_px
    leeway = 0.1 * np.linalg.norm(straight[-1] - straight[0]) + 0.002 if leg.travels else 1e-9
    rotation, position, errors = locate(known, rays, noise, (turns, straight), leeway, (10.0, 3.0, 2.0))
    position -= (1 - share) * (position[0] - straight[0]) + share * (position[-1] - straight[-1])
    return _pinned(rotation, leg.rotation[ends]), position, (errors < _AGREES_WITHIN).mean(1) > 0.5


def _pinned(rotations: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """`rotations` (F, 3, 3), bent evenly so that the first and the last are `ends` (2, 3, 3)."""
    first, last = Rotation.from_matrix(ends @ rotations[[0, -1]].mT).as_rotvec()
    share = np.linspace(0, 1, len(rotations))[:, None]
    return Rotation.from_rotvec((1 - share) * first + share * last).as_matrix() @ rotations


def known_points(leg: Bundle) -> Points:
    """Those whose depth is known, and was checked by a third sighting."""
    points = leg.seen_between(0, leg.placed - 1)
    first, last = leg.tracks.first[points], np.minimum(leg.last[points], leg.placed - 1)
    # A patch's errors persist from one sighting to the next, so more of them help little.
    spread = np.sqrt(np.maximum(leg.points["misfit"][points], 1.0) * np.sqrt(last - first))
    deviation = np.hypot(leg.depth_deviation(points) * spread, _DEPTH_FLOOR)
    kept = ~leg.stray[points] & (last - first + 1 >= _LEAST_SIGHTINGS) & (deviation < _WORST_DEPTH)
    known, frames = leg.homogeneous(points[kept]), np.array([keyframe.frame for keyframe in leg.keyframes])
    seen_in = frames[np.column_stack([first, last])[kept]]
    return Points(known[:, :3] / known[:, 3:], _colours(leg, points[kept]), seen_in, deviation[kept])


def _colours(leg: Bundle, points: np.ndarray) -> np.ndarray:
    groups = np.split(leg.ids[points], np.searchsorted(leg.tracks.first[points], np.arange(1, leg.placed)))
    pairs = zip(leg.keyframes, groups, strict=False)
    return np.concatenate([keyframe.colours[np.searchsorted(keyframe.corners.ids, ids)] for keyframe, ids in pairs])

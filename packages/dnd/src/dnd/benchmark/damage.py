"""The ways in which real recordings go wrong, each with a strength from 0 to 1."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from dnd.cleaning.findings import both, moved
from dnd_data.body.points import mirror_pose
from dnd_data.geometry.directions import about, unit
from dnd_data.names import JOINT_NAMES
from dnd_data.records import KeypointTrack, PoseTrack, Track

Damage = Callable[[Any, float, np.random.Generator], Track]

_LEG_POINTS = both("hip", "knee", "ankle")
_BELOW_HIPS = ("knee", "ankle", "heel", "foot_index", "foot")
_LEG_JOINTS = [index for index, name in enumerate(JOINT_NAMES) if name.endswith(("hip", "knee", "ankle", "foot"))]


def stray_point(track: KeypointTrack, strength: float, rng: np.random.Generator) -> Track:
    """A joint of a leg is 5 to 80 cm off, for one frame to half a second."""
    points = track.points.copy()
    points[_span(track, rng.random(), 0.5, rng), rng.choice(_LEG_POINTS)] += _offset(0.05, 0.8, strength, rng)
    return replace(track, points=points)


def sliding_point(track: KeypointTrack, strength: float, rng: np.random.Generator) -> Track:
    """A joint of a leg glides 5 to 40 cm away and back, as a stray marker does after filtering."""
    time = (np.arange(len(track)) - rng.uniform(0.2, 0.8) * len(track)) / track.fps
    bump, points = np.exp(-0.5 * (time / rng.uniform(0.04, 0.3)) ** 2), track.points.copy()
    points[:, rng.choice(_LEG_POINTS)] += bump[:, None] * _offset(0.05, 0.4, strength, rng)
    return replace(track, points=points)


def jumping_body(track: Track, strength: float, rng: np.random.Generator) -> Track:
    """The whole body is 5 cm to 1 m off, for a moment or for good."""
    rows, shift = _span(track, rng.random(), 0.5, rng), np.zeros((len(track), 3))
    shift[rows.start : rows.stop if rng.random() < 0.5 else None] = _offset(0.05, 1.0, strength, rng)
    return moved(track, np.eye(3), shift)


def swapped_legs(track: Track, strength: float, rng: np.random.Generator) -> Track:
    """For one frame to a second, points exchange their labels, or the legs of a pose are mirrored."""
    rows = _span(track, strength, 1.0, rng)
    if isinstance(track, PoseTrack):
        rotations = track.rotations.copy()
        rotations[rows, _LEG_JOINTS] = mirror_pose(torch.tensor(rotations[rows])).numpy()[:, _LEG_JOINTS]
        return replace(track, rotations=rotations)
    pairs, points = np.reshape(both(*_BELOW_HIPS), (-1, 2)), track.points.copy()
    points[rows, pairs] = points[rows, pairs[:, ::-1]]
    return replace(track, points=points)


def hidden_legs(track: KeypointTrack, strength: float, rng: np.random.Generator) -> Track:
    """The feet, or a knee, are missing for one frame to a second."""
    points, hidden = track.points.copy(), both(*_BELOW_HIPS[1:]) if rng.random() < 0.5 else rng.choice(both("knee"))
    points[_span(track, strength, 1.0, rng), hidden] = np.nan
    return replace(track, points=points)


def slowed(track: Track, strength: float, rng: np.random.Generator) -> Track:
    """Two to four times."""
    return replace(track, fps=track.fps / 2 ** (1 + strength))


def sped_up(track: Track, strength: float, rng: np.random.Generator) -> Track:
    """Two to four times."""
    return replace(track, fps=track.fps * 2 ** (1 + strength))


def tilted(track: Track, strength: float, rng: np.random.Generator) -> Track:
    """By 2° to 20°, about any horizontal axis."""
    heading = about(2, rng.uniform(0, 2 * np.pi))
    return moved(track, heading @ about(0, np.radians(2 * 10**strength)) @ heading.T, np.zeros(3))


def drifting(track: Track, strength: float, rng: np.random.Generator) -> Track:
    """Up or down, by 0.5 to 5 cm a second."""
    rise = rng.choice([-1, 1]) * 0.005 * 10**strength * np.arange(len(track)) / track.fps
    return moved(track, np.eye(3), rise[:, None] * [0, 0, 1])


def _span(track: Track, share: float, longest_s: float, rng: np.random.Generator) -> slice:
    count = min(round((longest_s * track.fps) ** share), len(track) // 3)
    start = int(rng.integers(len(track) - count))
    return slice(start, start + count)


def _offset(least_m: float, most_m: float, strength: float, rng: np.random.Generator) -> np.ndarray:
    return least_m * (most_m / least_m) ** strength * unit(rng.standard_normal(3))

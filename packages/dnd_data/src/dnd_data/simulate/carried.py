"""The path of someone who walks along with a person and films them with a phone."""

from typing import Literal, get_args

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from dnd_data.geometry.signals import smooth_noise
from dnd_data.simulate.cameras import CameraPath, look_at

Way = Literal["behind", "ahead", "alongside", "around"]
WAYS: tuple[Way, ...] = get_args(Way)
_CIRCLING_RAD_S = 0.3
_STEPS_HZ = (1.5, 2.0)


def carried_camera(pelvis: np.ndarray, way: Way, rng: np.random.Generator, fps: float) -> CameraPath:
    """One path, with a batch axis, for `pelvis` (T, 3) in a z-up world. `way` is relative to the overall travel."""
    frames = len(pelvis)
    time = np.arange(frames) / fps
    travel = pelvis[-1] - pelvis[0]
    side = rng.choice([-1, 1])
    bearing = {"behind": np.pi, "ahead": 0.0, "alongside": side * np.pi / 2, "around": rng.uniform(0, 2 * np.pi)}[way]
    azimuth = np.arctan2(travel[1], travel[0]) + bearing + rng.normal(0, 0.12)
    azimuth = azimuth + time * side * _CIRCLING_RAD_S * (way == "around")

    def wander(size: float, seconds: float, axes: int = 3) -> np.ndarray:
        return size * smooth_noise(rng, (1, frames, axes), seconds * fps)[0]

    target = _keeping_pace(pelvis, 0.6 * fps)
    distance = rng.uniform(2.8, 4.2) + wander(0.25, 1.2, 1)
    position = target + distance * np.stack([np.cos(azimuth), np.sin(azimuth), np.zeros(frames)], axis=1)
    bob = rng.uniform(0.005, 0.02) * np.sin(2 * np.pi * (rng.uniform(*_STEPS_HZ) * time + rng.random()))
    position[:, 2] = rng.uniform(1.2, 1.6) + bob
    shake = Rotation.from_rotvec(np.radians(wander(1.5, 0.7) + wander(0.3, 0.1))).as_matrix()
    return CameraPath((look_at(position, target) @ shake)[None], (position + wander(0.01, 0.15))[None])


def _keeping_pace(path: np.ndarray, width: float) -> np.ndarray:
    """`path` (T, 3), smoothed without slowing down at its ends."""
    line = np.linspace(path[0], path[-1], len(path), dtype=float)
    return line + gaussian_filter1d(path - line, width, axis=0, mode="nearest")

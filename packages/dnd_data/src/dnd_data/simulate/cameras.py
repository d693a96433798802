"""A simulated camera that films a moving person. Widths of noise are in frames at 30 Hz."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from dnd_data.geometry.signals import smooth_noise

ESCORT_OFFSET = np.array([0.0, -4.0, 0.4])


@dataclass(frozen=True)
class CameraPath:
    rotation: np.ndarray
    """(B, T, 3, 3), from the camera to the world."""
    position: np.ndarray
    """(B, T, 3), in metres."""


def look_at(position: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The level camera at `position` (..., 3) that sees `target` in its centre: (..., 3, 3), camera to world."""
    forward = target - position
    forward = forward / np.linalg.norm(forward, axis=-1, keepdims=True)
    right = np.cross(forward, [0.0, 0.0, 1.0])
    right /= np.linalg.norm(right, axis=-1, keepdims=True)
    return np.stack([right, np.cross(forward, right), forward], axis=-1)


def scoring_camera(pelvis: np.ndarray, rng: np.random.Generator, fps: float = 30.0, shake: float = 1.0) -> CameraPath:
    """The one hand-held camera on which accuracy is reported, for pelvis paths (B, T, 3) in a z-up world."""
    ones = np.ones((len(pelvis), 1))
    distance, height = rng.uniform(3.0, 4.5, ones.shape), rng.uniform(0.2, 0.8, ones.shape)
    return _follow(pelvis, rng, fps, distance, height, circling=ones, shake=shake * ones, lag=15.0)


def random_camera(
    pelvis: np.ndarray, rng: np.random.Generator, fps: float = 30.0, still: np.ndarray | None = None
) -> CameraPath:
    """Cameras for training: near and far, low and high, rolled and off-centre, following the person or panning.

    Those marked `still` (B,) keep their orientation and their velocity, which is zero but for a treadmill.
    """
    batch, frames = pelvis.shape[:2]
    size = (batch, 1)
    distance = np.exp(rng.uniform(np.log(2.0), np.log(8.0), size))
    height = np.maximum(distance * rng.normal(0.12, 0.16, size), -0.6)
    circling, shake = rng.uniform(0.0, 1.8, size), rng.uniform(0.0, 1.3, size) ** 2
    path = _accompany(pelvis, rng, fps, distance, height, circling, shake)

    still = np.zeros(batch, bool) if still is None else still
    standing = (still | (rng.random(batch) < 0.2))[:, None, None]
    centre = pelvis.mean(1, keepdims=True)
    belt = belt_travel(pelvis, still, rng, fps)
    # A camera that stays put backs off until the whole path is in front of it.
    reach = np.linalg.norm(pelvis - belt - centre, axis=-1, keepdims=True).max(1, keepdims=True)
    away = -path.rotation[:, frames // 2, None, :, 2]
    tripod = centre + away * np.maximum(distance[..., None], 1.5 + 1.1 * reach)
    tremor = 0.012 * shake[..., None] * smooth_noise(rng, pelvis.shape, 4 * fps / 30) * ~still[:, None, None]
    position = np.where(standing, tripod + belt + tremor, path.position)

    target = np.where(still[:, None, None], centre + belt, _smoothed(pelvis, 15 * fps / 30))
    panning = look_at(position, target) @ _shake(rng, pelvis.shape, fps, shake * ~still[:, None])
    off_centre = rng.normal(0.0, np.radians([6.0, 7.0, 3.0]), (batch, 3))
    off_centre[:, 2] *= rng.choice([0.3, 1.0, 5.0], batch, p=[0.4, 0.45, 0.15])
    rotation = np.where(standing[..., None], panning, path.rotation)
    return CameraPath(rotation @ Rotation.from_rotvec(off_centre).as_matrix()[:, None], position)


def escort_camera(hips: np.ndarray, azimuth: np.ndarray, fps: float = 30.0) -> CameraPath:
    """A steady camera that follows hips (B, T, 3) from `azimuth` (B,). World-frame input is seen through it."""
    offset = Rotation.from_rotvec(azimuth[:, None] * [0.0, 0.0, 1.0]).apply(ESCORT_OFFSET)[:, None]
    return CameraPath(look_at(offset, np.zeros(3)).repeat(hips.shape[1], 1), _smoothed(hips, fps) + offset)


def belt_travel(pelvis: np.ndarray, allowed: np.ndarray, rng: np.random.Generator, fps: float) -> np.ndarray:
    """How a treadmill's room moves, (B, T, 3), seen from the belt: some brisk walks and runs are put on one."""
    batch, frames = pelvis.shape[:2]
    travel = (pelvis[:, -1:] - pelvis[:, :1]) * [1, 1, 0]
    on_treadmill = allowed & (np.linalg.norm(travel, axis=(1, 2)) > 0.7 * frames / fps) & (rng.random(batch) < 0.35)
    return on_treadmill[:, None, None] * travel * np.linspace(-0.5, 0.5, frames)[:, None]


def to_camera(points_world: np.ndarray, camera: CameraPath) -> np.ndarray:
    """World points (B, T, K, 3) in the camera frame."""
    return (points_world - camera.position[:, :, None]) @ camera.rotation


def _accompany(
    pelvis: np.ndarray,
    rng: np.random.Generator,
    fps: float,
    distance: np.ndarray,
    height: np.ndarray,
    circling: np.ndarray,
    shake: np.ndarray,
) -> CameraPath:
    """Mostly someone who keeps pace, and bobs with their own steps; often straight behind the person or ahead."""
    batch, frames = pelvis.shape[:2]
    travel, elapsed = pelvis[:, -1] - pelvis[:, 0], np.arange(frames) / fps
    pace = rng.choice([0.0, 1.0], (batch, 1), p=[0.25, 0.75]) * rng.normal(1.0, 0.12, (batch, 1)) * travel
    steady = pace[:, None] * np.linspace(-0.5, 0.5, frames)[:, None]
    in_line = np.arctan2(travel[:, 1:2], travel[:, :1]) + rng.choice([0, np.pi], (batch, 1), p=[0.4, 0.6])
    is_in_line = rng.random((batch, 1)) < 0.35
    bearing = np.where(is_in_line, in_line + rng.normal(0, 0.25, (batch, 1)), rng.uniform(0, 2 * np.pi, (batch, 1)))
    circling = np.where(is_in_line, 0.2 * circling, circling)
    path = _follow(pelvis - steady, rng, fps, distance, height, circling, shake, rng.uniform(6.0, 30.0), bearing)
    bob = np.sin(2 * np.pi * (rng.uniform(1.3, 2.2, (batch, 1)) * elapsed + rng.random((batch, 1))))
    bob *= rng.uniform(0, 0.025, (batch, 1)) * np.tanh(np.linalg.norm(pace, axis=-1, keepdims=True) / elapsed[-1])
    return CameraPath(path.rotation, path.position + steady + bob[..., None] * [0.0, 0.0, 1.0])


def measured_travel(camera: CameraPath, rng: np.random.Generator) -> np.ndarray:
    """Its path (B, T, 3), in the first camera's axes, as a scene gives it once the person has set the scale."""
    position, shape = camera.position, camera.position.shape
    error = rng.choice([0.02, 0.05, 0.12], (shape[0], 1, 1), p=[0.4, 0.45, 0.15]) * rng.standard_normal(
        (shape[0], 1, 1)
    )
    steps = np.diff(position, axis=1, prepend=position[:, :1]) * np.exp(
        error + 0.015 * smooth_noise(rng, (*shape[:2], 1), 40)
    )
    jitter = rng.uniform(0, 0.006, (shape[0], 1, 1)) * (smooth_noise(rng, shape, 0) + 2 * smooth_noise(rng, shape, 6))
    return (steps.cumsum(1) + jitter) @ camera.rotation[:, 0]


def _follow(
    pelvis: np.ndarray,
    rng: np.random.Generator,
    fps: float,
    distance: np.ndarray,
    height: np.ndarray,
    circling: np.ndarray,
    shake: np.ndarray,
    lag: float,
    bearing: np.ndarray | None = None,
) -> CameraPath:
    """Someone who walks along with the person. The four settings are (B, 1); `circling` and `shake` are factors."""
    shape, stretch = pelvis.shape[:2], fps / 30
    target = _smoothed(pelvis, lag * stretch)
    turn_rate = 0.2 * circling * smooth_noise(rng, shape, 60 * stretch)
    bearing = rng.uniform(0, 2 * np.pi, distance.shape) if bearing is None else bearing
    azimuth = bearing + np.cumsum(turn_rate, axis=1) / fps
    radius = distance + 0.3 * smooth_noise(rng, shape, 45 * stretch)
    position = target + np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height + 0 * radius], axis=-1)
    rotation = look_at(position, target) @ _shake(rng, pelvis.shape, fps, shake)
    return CameraPath(rotation, position + 0.012 * shake[..., None] * smooth_noise(rng, pelvis.shape, 4 * stretch))


def _shake(rng: np.random.Generator, shape: tuple[int, ...], fps: float, factor: np.ndarray) -> np.ndarray:
    degrees = 2.5 * smooth_noise(rng, shape, 20 * fps / 30) + 0.4 * smooth_noise(rng, shape, 3 * fps / 30)
    rotvec = np.radians(degrees * factor[..., None]).reshape(-1, 3)
    return Rotation.from_rotvec(rotvec).as_matrix().reshape(*shape, 3)


def _smoothed(path: np.ndarray, width: float) -> np.ndarray:
    return gaussian_filter1d(path.astype(np.float64), width, axis=1, mode="nearest")

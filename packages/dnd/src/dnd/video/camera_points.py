"""From BlazePose's pixels and hip-centred shape to rays and absolute points in the camera frame."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.video.blazepose import LANDMARK_NAMES
from dnd_data.names import KEYPOINT_NAMES, LIMB_NAMES

_KEYPOINTS = [k for k, name in enumerate(KEYPOINT_NAMES) if name in LANDMARK_NAMES]
_LANDMARKS = [LANDMARK_NAMES.index(KEYPOINT_NAMES[k]) for k in _KEYPOINTS]
_LIMBS = [LANDMARK_NAMES.index(name) for name in LIMB_NAMES]
_HIPS = _LIMBS[:2]
_WEIGHT_OF_HIDDEN = 0.05


class Keypoints(NamedTuple):
    """The fields of a `KeypointTrack`. Where BlazePose gives nothing, points and rays are NaN and visibility is 0."""

    points: np.ndarray
    rays: np.ndarray
    visibility: np.ndarray


def pinhole(focal_px: float, width: float, height: float) -> np.ndarray:
    """(3, 3) intrinsics with square pixels and the principal point in the middle."""
    return np.array([[focal_px, 0, width / 2], [0, focal_px, height / 2], [0, 0, 1]])


def metres_per_pixel(landmarks: np.ndarray) -> np.ndarray:
    """(T,), at the person's distance, from the spread of `landmarks` (T, 33, 7) in space and in the picture."""
    spread = landmarks[..., :4].std(1)
    return spread[:, 2:].sum(1) / np.maximum(spread[:, :2].sum(1), 1e-6)


def place(pixels: np.ndarray, shape: np.ndarray, visibility: np.ndarray, intrinsics: np.ndarray) -> Keypoints:
    """`pixels` (T, 33, 2), `shape` (T, 33, 3) and `visibility` (T, 33) are NaN in frames without the person."""
    frames, count = len(pixels), len(KEYPOINT_NAMES)
    placed = Keypoints(
        np.full((frames, count, 3), np.nan), np.full((frames, count, 2), np.nan), np.zeros((frames, count))
    )
    seen = np.flatnonzero(np.isfinite(pixels).all((1, 2)))
    if len(seen) == 0:
        return placed
    centre = intrinsics[:2, 2]
    rays = (pixels[seen] - centre) / intrinsics[0, 0]
    visible = visibility[seen] * (np.abs(pixels[seen] - centre) <= centre).all(-1)
    turned = shape[seen] @ _camera_from_line_of_sight(rays[:, _HIPS].mean(1)).transpose(0, 2, 1)
    hips = _translation(turned[:, _LIMBS], rays[:, _LIMBS], visible[:, _LIMBS] + _WEIGHT_OF_HIDDEN)
    in_front = hips[:, 2] > 0
    for field, values in zip(placed, (turned + hips[:, None], rays, visible), strict=True):
        field[seen[in_front, None], _KEYPOINTS] = values[in_front][:, _LANDMARKS]
    return placed


def _camera_from_line_of_sight(ray: np.ndarray) -> np.ndarray:
    """(T, 3, 3). The detector sees only a crop, so it describes a person at the image's edge as if they were ahead."""
    off_axis = np.maximum(np.linalg.norm(ray, axis=1, keepdims=True), 1e-12)
    axis = np.stack([-ray[:, 1], ray[:, 0], np.zeros(len(ray))], 1) / off_axis
    return Rotation.from_rotvec(axis * np.arctan(off_axis)).as_matrix()


def _translation(points: np.ndarray, rays: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(T, 3), the shift t that minimises Σ w |(p + t)_xy − ray (p + t)_z|²."""
    weights = (weights / weights.sum(1, keepdims=True))[..., None]
    target = rays * points[..., 2:] - points[..., :2]
    mean_ray, mean_target = (weights * rays).sum(1), (weights * target).sum(1)
    spread = rays - mean_ray[:, None]
    depth = -(weights * spread * target).sum((1, 2)) / np.maximum((weights * spread**2).sum((1, 2)), 1e-12)
    return np.column_stack([mean_target + mean_ray * depth[:, None], depth])

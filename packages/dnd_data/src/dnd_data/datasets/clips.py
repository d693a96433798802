"""The one form into which every dataset is read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from dnd_data.datasets.images import Images
from dnd_data.geometry.signals import bridge, interpolate, orthonormalize, resample, resample_rotations

ROTATION_FIELDS = ("rotations", "camera_rotation", "initial_rotations")
SMOOTH_FIELDS = ("joints", "h36m_joints", "camera_position", "boxes", "initial_pelvis")
FRAME_FIELDS = ("valid", "contact", "force", *ROTATION_FIELDS, *SMOOTH_FIELDS)


@dataclass(frozen=True, kw_only=True)
class Clip:
    """One person before one camera, on an even clock, in metres, in a world with z up. None where there is no label."""

    name: str
    fps: float
    valid: np.ndarray
    """(T,), bool."""
    joints: np.ndarray
    """(T, 24, 3)"""
    has_joint: np.ndarray
    """(24,), bool."""
    betas: np.ndarray
    """(10,), the nearest shape of the neutral body, on which models are trained."""
    rotations: np.ndarray | None = None
    """(T, 24, 3, 3), parent from child."""
    gender: str = "neutral"
    gendered_betas: np.ndarray | None = None
    """(10,), the dataset's own, with which the true mesh is made."""
    h36m_joints: np.ndarray | None = None
    """(T, 17, 3), Human3.6M's measured joints, left leg first."""
    has_floor: bool = False
    """The floor is flat, at z = 0."""
    has_stairs: bool = False
    contact: np.ndarray | None = None
    """(T, 4), model-labelled."""
    force: np.ndarray | None = None
    """(T, 4, 3), in body weights, model-labelled."""

    camera_rotation: np.ndarray | None = None
    """(T, 3, 3), from the camera to the world."""
    camera_position: np.ndarray | None = None
    """(T, 3)"""
    camera_is_still: bool = False
    intrinsics: np.ndarray | None = None
    """(3, 3)"""
    images: Images | None = None
    boxes: np.ndarray | None = None
    """(T, 3), centre and side in pixels."""

    initial_rotations: np.ndarray | None = None
    """(T, 24, 3, 3), the backbone's, in the camera frame."""
    initial_pelvis: np.ndarray | None = None
    """(T, 3)"""
    initial_betas: np.ndarray | None = None
    """(10,)"""

    def __len__(self) -> int:
        return len(self.valid)

    def __getitem__(self, rows: slice | np.ndarray) -> "Clip":
        """Some rows. `images` keeps the numbering of the whole clip."""
        return replace(self, **{name: values[rows] for name, values in self.per_frame().items()})

    def per_frame(self) -> dict[str, Any]:
        """The arrays that have a row for each frame."""
        return {name: getattr(self, name) for name in FRAME_FIELDS if getattr(self, name) is not None}

    def tensor(self, field: str) -> torch.Tensor:
        """A float32 copy of one of the arrays."""
        return torch.from_numpy(np.array(getattr(self, field), dtype=np.float32))

    def to_camera(self, points: np.ndarray) -> np.ndarray:
        """World points, (T, N, 3), in the camera frame."""
        assert self.camera_position is not None and self.camera_rotation is not None
        return (points - self.camera_position[:, None]) @ self.camera_rotation

    def bridged(self) -> "Clip":
        """The same clip, with straight lines in place of whatever its invalid frames held."""
        if self.valid.all():
            return self
        changes: dict[str, Any] = {}
        for name, values in self.per_frame().items():
            if name in ROTATION_FIELDS + SMOOTH_FIELDS:
                changes[name] = bridge(np.where(self.valid.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan))
            if name in ROTATION_FIELDS:
                changes[name] = orthonormalize(changes[name])
        return replace(self, **changes)

    def at_rate(self, fps: float) -> "Clip":
        """On another clock. A new frame is valid if both of its old neighbours are."""
        if abs(fps / self.fps - 1) < 1e-4:
            return self
        rows = np.arange(int((len(self) - 1) * fps / self.fps + 1e-6) + 1) * self.fps / fps
        changes: dict[str, Any] = {"valid": interpolate(self.valid.astype(float), rows) > 1 - 1e-6}
        for name, values in self.per_frame().items():
            if name != "valid":
                changes[name] = (resample_rotations if name in ROTATION_FIELDS else resample)(values, self.fps, fps)
        return replace(self, fps=fps, images=None, **changes)

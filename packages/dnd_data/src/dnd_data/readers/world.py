"""Turning a laboratory's axes so that z is up."""

from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.geometry.directions import dot, unit

UP_AXES = {"+y": (0, 1, 0), "+z": (0, 0, 1), "+x": (1, 0, 0), "-y": (0, -1, 0), "-z": (0, 0, -1), "-x": (-1, 0, 0)}


def z_up_from(axis: str) -> np.ndarray:
    """(3, 3): the rotation that takes the named axis to +z, keeping x where x is horizontal."""
    up = np.array(UP_AXES[axis], dtype=float)
    first = np.array([0.0, 1.0, 0.0] if up[0] else [1.0, 0.0, 0.0])
    return np.stack([first, np.cross(up, first), up])


def find_up_axis(shoulders: np.ndarray, ankles: np.ndarray, points: np.ndarray, hints: dict[str, float]) -> str:
    """The axis along which the person stands, from mid-shoulder and mid-ankle (T, 3) and all `points` (T, N, 3).

    For someone lying down, a floor near zero and the format's `hints` (up to 0.5 for an axis) outweigh that.
    """
    stature = shoulders - ankles
    seen = np.isfinite(stature).all(1)
    stature = stature[seen] / np.linalg.norm(stature[seen], axis=1, keepdims=True).clip(1e-9)

    def score(axis: str) -> float:
        lowest = np.nanmin(points[seen] @ UP_AXES[axis], axis=1)
        on_floor = np.mean(np.abs(lowest - 0.05) < 0.15)
        return float(np.mean((stature @ UP_AXES[axis]).clip(0) ** 4) + 0.55 * on_floor + hints.get(axis, 0))

    return max(UP_AXES, key=score)


def check_handedness(path: Path, hips: np.ndarray, knees: np.ndarray, ankles: np.ndarray, toes: np.ndarray) -> None:
    """Refuse a person whose toes point backwards or, with no toes, whose knees do. Each is (T, 2, 3), left first."""
    hip_line, shanks = unit(hips[:, :1] - hips[:, 1:]), unit(knees - ankles)
    forward = np.cross(hip_line, shanks)
    pointing, bend = dot(forward, unit(toes - ankles)), dot(forward, unit(knees - hips))
    # An estimator's error can bend a straight knee backwards, but not by 35 degrees.
    knees_are_reversed = (bend < -0.57).mean() > 0.05 + 5 * (bend > 0.57).mean()
    if np.nanmean(pointing) < -0.2 if np.isfinite(pointing).any() else knees_are_reversed:
        cause = "its left and right are swapped, or its axes are left-handed"
        raise InputError(path, cause, "Export it with right-handed axes, and the person's own left and right")

"""Turning a laboratory's axes so that z is up."""

from pathlib import Path

import numpy as np

from dnd_data.directions import dot, unit
from dnd_data.errors import InputError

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


def check_handedness(path: Path, hip_line: np.ndarray, knee: np.ndarray, ankle: np.ndarray, toe: np.ndarray) -> None:
    """Refuse a person whose toes point backwards, going by the line from the right hip to the left."""
    forward = np.cross(unit(hip_line), unit(knee - ankle))
    if np.nan_to_num(dot(forward, unit(toe - ankle))).mean() < -0.2:
        raise InputError(
            path, "its left and right are swapped, or its axes are left-handed", "Export it with right-handed axes"
        )

"""Turning a laboratory's axes so that z is up."""

from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.geometry.directions import dot, unit

UP_AXES = {"+y": (0, 1, 0), "+z": (0, 0, 1), "+x": (1, 0, 0), "-y": (0, -1, 0), "-z": (0, 0, -1), "-x": (-1, 0, 0)}
_ON_FLOOR_M = (-0.04, 0.15)  # The lowest joint or marker of a body that touches it.
_LYING_HEIGHT_M = (0.03, 0.3)
_LYING_TRAVEL_M, _RESTING_TRAVEL_M = 1.0, 0.1
_LYING_SWAY_M = 0.015
_STRONG_HINT = 0.5


def z_up_from(axis: str) -> np.ndarray:
    """(3, 3): the rotation that takes the named axis to +z, keeping x where x is horizontal."""
    up = np.array(UP_AXES[axis], dtype=float)
    first = np.array([0.0, 1.0, 0.0] if up[0] else [1.0, 0.0, 0.0])
    return np.stack([first, np.cross(up, first), up])


def find_up_axis(
    top: np.ndarray, ankles: np.ndarray, points: np.ndarray, hints: dict[str, float], stated: str | None = None
) -> str:
    """The vertical, from mid-shoulder or mid-hip `top` (T, 3), mid-ankle (T, 3) and `points` (T, N, 3), hips first.

    It is the axis along which the person stands, helped by a floor near zero and by the format's `hints`. But a body
    that lies points along another axis, so one that lies flat on the floor y = 0 or z = 0 is taken to do so.
    If it could as well be standing, an axis that the file has `stated` decides.
    """
    seen = np.isfinite(top - ankles).all(1)
    stature, points = unit((top - ankles)[seen]), points[seen]
    lowest = {axis: np.nanmin(points @ up, axis=1) for axis, up in UP_AXES.items()}

    def score(axis: str) -> float:
        upright, near_floor = (stature @ UP_AXES[axis]).clip(0) ** 4, np.abs(lowest[axis] - 0.05) < 0.15
        return float(upright.mean() + 0.55 * near_floor.mean() + hints.get(axis, 0))

    def touches_floor(axis: str) -> bool:
        return bool(np.mean((lowest[axis] > _ON_FLOOR_M[0]) & (lowest[axis] < _ON_FLOOR_M[1])) > 0.8)

    def lies_on(axis: str) -> bool:
        ends = np.stack([top[seen], ankles[seen]]) @ UP_AXES[axis]
        is_flat = ((ends > _LYING_HEIGHT_M[0]) & (ends < _LYING_HEIGHT_M[1])).all(0)
        if not touches_floor(axis) or is_flat.mean() < 0.3 or travel(is_flat) > _LYING_TRAVEL_M:
            return False
        # A floor holds the hips steady, while those of someone who stands sway.
        return bool(np.ptp(np.nanpercentile(points[is_flat, 0] @ UP_AXES[axis], [25, 75])) < _LYING_SWAY_M)

    def travel(rows: np.ndarray | slice) -> float:
        return float(np.ptp(top[seen][rows], axis=0).max())

    standing = max(UP_AXES, key=score)
    lying = max(filter(lies_on, ("+y", "+z")), key=lambda axis: hints.get(axis, 0), default=standing)
    if hints.get(standing, 0) >= _STRONG_HINT:
        return standing
    # Someone who lies may have their feet at a zero by chance, and someone who stands their back.
    is_surely_lying = lying == stated and travel(slice(None)) < _RESTING_TRAVEL_M
    return lying if is_surely_lying or not touches_floor(standing) else standing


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

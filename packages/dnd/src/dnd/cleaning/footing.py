"""Where the feet rest and where the weight is, roughly, from the points alone."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from dnd.cleaning.findings import both
from dnd_data.geometry.signals import bridge

FOOT_PARTS = ("ankle", "heel", "foot_index", "foot")
USUAL_LEG_M = 0.85
_SMOOTHING_S = 0.03
_RESTING_M_S = 0.25
_SHORTEST_REST_S = 0.08

# The share of the body's mass that moves with each joint of one side, and the joint that stands in for it.
_MASS = {
    "hip": (0.175, "hip"), "knee": (0.082, "hip"), "ankle": (0.033, "knee"), "shoulder": (0.173, "hip"),
    "elbow": (0.022, "shoulder"), "wrist": (0.015, "elbow"),
}  # fmt: skip


def feet_of(points: np.ndarray) -> np.ndarray:
    """(T, P, 2, 3): each of `FOOT_PARTS`, left and right."""
    return points[:, both(*FOOT_PARTS)].reshape(len(points), -1, 2, 3)


def leg_length(points: np.ndarray) -> float:
    """From hip to knee to ankle, in metres."""
    joints = points[:, both("hip", "knee", "ankle")].reshape(-1, 3, 2, 3)
    return float(np.nanmedian(np.linalg.norm(np.diff(joints, axis=1), axis=-1).sum(1)))


def derivative(values: np.ndarray, fps: float, order: int = 1) -> np.ndarray:
    """Of (T, ...) along time, smoothed, with gaps bridged."""
    values = bridge(values)
    for _ in range(order):
        values = np.gradient(values, axis=0) * fps
    return gaussian_filter1d(values, _SMOOTHING_S * fps, axis=0, mode="nearest")


def rough_center_of_mass(points: np.ndarray) -> np.ndarray:
    """(T, 3), to a few centimetres."""
    placed: dict[str, np.ndarray] = {}
    for part, (_, stand_in) in _MASS.items():
        own = points[:, both(part)]
        placed[part] = np.where(np.isnan(own), placed.get(stand_in, own), own)
    return np.sum([share * placed[part].sum(1) for part, (share, _) in _MASS.items()], axis=0)


def resting_feet(feet: np.ndarray, fps: float) -> np.ndarray:
    """(T, 2): which of `feet` (T, P, 2, 3) lie still, on the ground or on a treadmill's belt, or are held still."""
    heights = feet[:, 0, :, 2]
    seen = np.isfinite(heights).all(1)
    if not seen.any():
        return np.zeros(heights.shape, bool)
    velocity = derivative(feet[:, np.isfinite(feet[..., 0]).any(0).all(-1)], fps)
    lower_ankle = np.nan_to_num(heights).argmin(1)
    is_low = seen & (heights.min(1) <= np.percentile(heights[seen].min(1), 30))
    belt = np.median(velocity[is_low, 0, lower_ankle[is_low]], axis=0)
    belt *= np.linalg.norm(belt) > 2 * _RESTING_M_S
    speed = np.linalg.norm(velocity - belt, axis=-1).mean(1)
    resting = seen[:, None] & (speed < max(_RESTING_M_S, np.percentile(speed[seen].min(1), 15)))
    # The top of a jump is still for a moment too.
    return minimum_filter1d(resting, max(1, round(_SHORTEST_REST_S * fps)), axis=0) | (resting & is_low[:, None])

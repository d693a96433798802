"""The baseline for forces: Newton's law on a filtered centre of mass, shared by the zero-moment point."""

import numpy as np

from dnd_data.geometry.signals import low_pass
from dnd_data.names import GRAVITY, KEYPOINT_NAMES

CUTOFF_HZ = 6.0
PLANTED_M = 0.04
# De Leva's segment masses, each split between the keypoints at its ends; for one side.
_MASS_SHARES = {"hip": 0.17, "knee": 0.085, "ankle": 0.035, "shoulder": 0.175, "elbow": 0.023, "wrist": 0.012}


def newton_forces(points: np.ndarray, fps: float) -> np.ndarray:
    """Each foot's force, (T, 2, 3) in body weights, from world keypoints (T, K, 3) with heels and toe tips."""
    points = low_pass(np.nan_to_num(points), fps, CUTOFF_HZ)

    def pair(part: str) -> np.ndarray:
        return points[:, [KEYPOINT_NAMES.index(f"{side}_{part}") for side in ("left", "right")]]

    com = np.sum([share * pair(part).sum(1) for part, share in _MASS_SHARES.items()], axis=0)
    force = np.pad(np.diff(com, n=2, axis=0), ((1, 1), (0, 0)), mode="edge") * fps**2 / GRAVITY + [0, 0, 1]
    ends = np.stack([pair("heel"), pair("foot_index")], axis=2)
    floor = np.percentile(ends[..., 2].min(1), 10, axis=0)
    planted = (ends[..., 2] - floor).min(-1) < PLANTED_M

    vertical = np.maximum(force[:, 2], 0)
    pressure = com[:, :2] - force[:, :2] / np.maximum(vertical, 0.1)[:, None] * (com[:, 2:] - floor.mean())
    left, right = ends[..., :2].mean(2).swapaxes(0, 1)
    towards_left = ((pressure - right) * (left - right)).sum(-1) / np.square(left - right).sum(-1)
    share = np.where(planted.all(-1), towards_left.clip(0, 1), planted[:, 0])
    return (
        np.stack([share, 1 - share], axis=-1)[..., None]
        * (force * (planted.any(-1) & (vertical > 0))[:, None])[:, None]
    )

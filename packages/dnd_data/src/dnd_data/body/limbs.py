"""Inverse kinematics of an arm or a leg that is already nearly where it should be."""

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.geometry.directions import across, dot, swing

_LEAST_FLEXION, _MOST_FLEXION = 0.02, 2.7


def reach_for(
    root: np.ndarray, middle: np.ndarray, end: np.ndarray, hinge: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The turns (..., 3, 3) of a limb's upper and lower part that bring its `end` to `target`, or nearest to it.

    The middle joint bends about its unit `hinge`, in whose positive sense it flexes. Then the whole limb swings about
    its `root`. All are (..., 3) in one frame, and so are the turns.
    """
    upper, lower = middle - root, end - middle
    flat_upper, flat_lower = across(upper, hinge), across(lower, hinge)
    flexion = np.arctan2(dot(np.cross(flat_upper, flat_lower), hinge), dot(flat_upper, flat_lower))
    product = (dot(target - root, target - root) - dot(upper, upper) - dot(lower, lower)) / 2
    lengths = np.sqrt(dot(flat_upper, flat_upper) * dot(flat_lower, flat_lower))
    cosine = (product - dot(upper, hinge) * dot(lower, hinge)) / lengths
    wanted = np.arccos(cosine.clip(np.cos(_MOST_FLEXION), np.cos(_LEAST_FLEXION)))
    bend = Rotation.from_rotvec(((wanted - flexion) * hinge).reshape(-1, 3)).as_matrix().reshape(*upper.shape, 3)
    turn = swing(upper + (bend @ lower[..., None])[..., 0], target - root)
    return turn, turn @ bend

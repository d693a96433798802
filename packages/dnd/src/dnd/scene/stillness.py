"""Whether the camera stands still."""

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.scene.optics import ANY_LENS
from dnd.scene.poses import fit_turn
from dnd.scene.tracking.background import Keyframe

_STILL_PX = 0.5  # About 0.06°: more than compression shifts a picture, and less than a hand trembles.
_RESTING_PX, _RESTING_SHARE = 0.3, 0.25


def rests(keyframe: Keyframe, size: tuple[int, int]) -> bool:
    """Up to the next keyframe, the corners do not move together. Each wanders, and leaves and passers-by move."""
    corners, focal_px = keyframe.followed, ANY_LENS.focal_px
    if corners.shape[1] < 3:
        return False
    moved = np.linalg.norm(corners - corners[0], axis=-1)
    is_resting = moved.max(0) < _RESTING_PX
    if is_resting.mean() > _RESTING_SHARE and _is_all_over(corners[0, is_resting] / size + 0.5):
        return True
    if (np.median(moved, axis=1) > 2 * _STILL_PX).any():
        return False
    rays = ANY_LENS.rays(corners)
    turn = Rotation.from_matrix(fit_turn(rays[0], rays, focal_px)[0]).as_rotvec()
    shift = np.linalg.norm(turn * [focal_px, focal_px, focal_px / 3], axis=1)
    return bool((shift > _STILL_PX).sum() <= max(0.1 * len(shift), min(2, len(shift) - 3)))


def _is_all_over(places: np.ndarray) -> bool:
    """`places` (N, 2), from 0 to 1, are in every third of the picture: no far horizon, caption or person is."""
    return all(np.histogram(along, 3, (0, 1))[0].min() >= 2 for along in places.T)

"""Whether the camera stands still."""

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.scene.background import Keyframe
from dnd.scene.optics import Optics
from dnd.scene.poses import fit_turn

_STILL_PX = 0.5  # About 0.06°: more than compression shifts a picture, and less than a hand trembles.
_ANY_LENS = Optics(500.0)  # Good enough for turns of a fraction of a pixel.


def is_still(keyframe: Keyframe) -> bool:
    """Up to the next keyframe, the corners do not move together. Each wanders, and leaves and passers-by move."""
    corners, focal_px = keyframe.followed, _ANY_LENS.focal_px
    moved = np.linalg.norm(corners - corners[0], axis=-1)
    if corners.shape[1] < 3 or (np.median(moved, axis=1) > 2 * _STILL_PX).any():
        return False
    rays = _ANY_LENS.rays(corners)
    turn = Rotation.from_matrix(fit_turn(rays[0], rays, focal_px)[0]).as_rotvec()
    shift = np.linalg.norm(turn * [focal_px, focal_px, focal_px / 3], axis=1)
    return bool((shift > _STILL_PX).sum() <= max(0.1 * len(shift), min(2, len(shift) - 3)))

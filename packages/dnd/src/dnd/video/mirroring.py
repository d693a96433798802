"""Two opinions for the price of one: the detector reads every other frame in a mirror, and the two are merged here.

Its errors are slow, so no filter of one view removes them, but they differ between the views. Read in turns, half of
that difference appears as a zigzag at exactly half the frame rate, where the body's own motion has nothing.
"""

import numpy as np

from dnd.video.blazepose import LANDMARK_NAMES, OTHER_SIDE
from dnd.video.camera_points import metres_per_pixel

LOWEST_RATE_HZ = 19.0  # Below it, the zigzag cannot be told from the motion.
_HALF_WIDTH = 3  # Of the filter, in frames. At 30 Hz it takes 0.1% off motion at 3 Hz, and 4% at 6 Hz.
_SWAP_COST_M = 0.08  # For each frame in which the detector's left and right are overruled.


def _landmarks_of(*parts: str) -> list[int]:
    return [index for index, name in enumerate(LANDMARK_NAMES) if any(part in name for part in parts)]


_LEGS = _landmarks_of("knee", "ankle", "heel", "foot")
_REST = [index for index in range(len(LANDMARK_NAMES)) if index not in _LEGS]
# What the detector may swap as a whole, with the left joints by which a swap shows.
_GROUPS = (
    (_LEGS, _landmarks_of("left_knee", "left_ankle")),
    (_REST, _landmarks_of("left_hip", "left_shoulder", "left_elbow")),
)


def merge_views(landmarks: np.ndarray) -> np.ndarray:
    """The mean of both views for each of consecutive frames (T, 33, 7) that were read plain and mirrored in turns."""
    if len(landmarks) < 3:
        return landmarks
    agreed = _agree_on_sides(landmarks)
    merged = agreed - _zigzag(agreed)
    merged[..., 5:] = merged[..., 5:].clip(0, 1)
    return merged


def _zigzag(values: np.ndarray) -> np.ndarray:
    """The part of (T, ...) that changes sign from frame to frame. At the ends it keeps its size."""
    reach = min(_HALF_WIDTH, (len(values) - 1) // 2)
    signs = np.resize(np.array([1, -1], values.dtype), len(values))[:, None, None]
    inner = np.diff(values, 2 * reach, axis=0) / (-4) ** reach
    return signs * np.pad(inner * signs[reach:-reach], ((reach, reach), (0, 0), (0, 0)), mode="edge")


def _agree_on_sides(landmarks: np.ndarray) -> np.ndarray:
    """Undoes brief swaps of left and right: the mean of a left and a right leg would be no leg at all."""
    agreed, pixels, shape = landmarks.copy(), landmarks[..., :2], landmarks[..., 2:5]
    in_metres = np.concatenate([pixels * metres_per_pixel(landmarks)[:, None, None], 0.3 * shape[..., 2:]], axis=-1)
    for members, left in _GROUPS:
        swapped = np.flatnonzero(_smoothest_sides(in_metres[:, left] - in_metres[:, OTHER_SIDE[left]]))
        agreed[swapped[:, None], members] = landmarks[swapped[:, None], OTHER_SIDE[members]]
    return agreed


def _smoothest_sides(left_from_right: np.ndarray) -> np.ndarray:
    """(T,), the frames to swap so that vectors (T, J, 3) accelerate least, by Viterbi's method over pairs of frames."""
    signed = np.stack([left_from_right, -left_from_right], axis=1)
    acceleration = signed[:-2, :, None, None] - 2 * signed[1:-1, None, :, None] + signed[2:, None, None, :]
    overruled = np.array([0.0, _SWAP_COST_M])
    costs = np.linalg.norm(acceleration, axis=-1).mean(-1) + overruled
    best, origins = overruled[:, None] + overruled, []
    for cost in costs:
        total = best[:, :, None] + cost
        origins.append(total.argmin(0))
        best = total.min(0)
    backwards = list(np.unravel_index(best.argmin(), best.shape))[::-1]
    for origin in reversed(origins):
        backwards.append(origin[backwards[-1], backwards[-2]])
    return np.array(backwards[::-1], bool)

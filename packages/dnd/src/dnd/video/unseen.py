"""What the detector only guessed. It squeezes cut-off legs into the picture, and claims to see feet behind a box."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from dnd.video.blazepose import LANDMARK_NAMES
from dnd.video.camera_points import metres_per_pixel
from dnd_data.geometry.signals import bridge, runs

AT_THE_EDGE = "a foot is at or beyond the edge of the picture"
HIDDEN = "the feet are hidden"
UNSURE = "the detector could hardly make out the body"

_FEET = np.array(
    [[LANDMARK_NAMES.index(f"{side}_{part}") for part in ("ankle", "heel", "foot_index")] for side in ("left", "right")]
)
_EDGE_M = 0.04
# Of the visibility of the clearer foot, which in plain view is about 0.98, from any side.
_CLEAR, _SUSPECT, _GUESSED = 0.92, 0.75, 0.4
_LOST_FOOT = 0.2  # Of either foot's. Behind the other leg it keeps about 0.5.
_LEAST_PRESENCE = 0.9
_SMOOTHING_S, _GLIMPSE_S = 0.2, 0.4


class Unseen(NamedTuple):
    points: np.ndarray
    """(T, 33), the landmarks that are no better than a guess."""
    doubts: dict[str, np.ndarray]
    """Rows (T,) by reason, as in a `Recording`."""


def find_unseen(landmarks: np.ndarray, presence: np.ndarray, size: tuple[int, int], fps: float) -> Unseen:
    """For `landmarks` (T, 33, 6) and `presence` (T,) in a picture of `size`; both are NaN without the person."""
    present = np.isfinite(presence)
    pixels = landmarks[:, _FEET, :2]
    from_edge_m = np.minimum(pixels, size - pixels).min(-1) * metres_per_pixel(landmarks)[:, None, None]
    at_edge = from_edge_m < _EDGE_M
    cut_off = _without_glimpses(at_edge.any((1, 2)), fps)

    visibility = bridge(landmarks[:, _FEET, 5].mean(-1))
    visibility = uniform_filter1d(visibility, max(round(_SMOOTHING_S * fps), 1), axis=0, mode="nearest")
    guessed = (visibility < _LOST_FOOT) | (visibility.max(1, keepdims=True) < _GUESSED)
    hidden = guessed.any(1)
    for start, stop in runs(visibility.max(1) < _CLEAR):
        hidden[start:stop] |= visibility[start:stop].max(1).min() < _SUSPECT

    points = np.zeros(landmarks.shape[:2], bool)
    points[:, _FEET] = at_edge | guessed[..., None]
    reasons = {
        AT_THE_EDGE: cut_off,
        HIDDEN: _without_glimpses(hidden, fps) & ~cut_off,
        UNSURE: presence < _LEAST_PRESENCE,
    }
    return Unseen(points, {reason: rows & present for reason, rows in reasons.items() if (rows & present).any()})


def _without_glimpses(unseen: np.ndarray, fps: float) -> np.ndarray:
    """(T,). Feet that seem to show for a moment, between two times when they do not, did not show."""
    width = 2 * round(_GLIMPSE_S * fps / 2) + 1
    return minimum_filter1d(maximum_filter1d(np.pad(unseen, width), width), width)[width:-width]

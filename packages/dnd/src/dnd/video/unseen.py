"""What the detector only guessed. It squeezes cut-off legs into the picture, and claims to see feet behind a box."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from dnd.video.blazepose import LANDMARK_NAMES
from dnd.video.camera_points import metres_per_pixel
from dnd_data.geometry.signals import bridge, runs

AT_THE_EDGE = "a foot is at or beyond the edge of the picture"
HIDDEN = "a foot is hidden, or cannot be made out"
UNSURE = "the detector could hardly make out the body"

_FEET = np.array(
    [[LANDMARK_NAMES.index(f"{side}_{part}") for part in ("ankle", "heel", "foot_index")] for side in ("left", "right")]
)
_OTHER_LEG = np.array(
    [
        [LANDMARK_NAMES.index(f"{side}_{part}") for part in ("hip", "knee", "ankle", "foot_index")]
        for side in ("right", "left")
    ]
)
_EDGE_M, _BY_THE_LEG_M = 0.04, 0.18
# Of `_evidence`. The clearer foot has about 0.8 in plain view, 0.6 if it is dark on dark, and 0.4 behind a box.
_CLEAR, _SUSPECT = 0.64, 0.55
_GUESSED = 0.38  # A foot behind the other leg keeps about 0.5.
_LEAST_PRESENCE = 0.9
_SMOOTHING_S, _GLIMPSE_S = 0.2, 0.4


class Unseen(NamedTuple):
    points: np.ndarray
    """(T, 33), the landmarks that are no better than a guess."""
    doubts: dict[str, np.ndarray]
    """Rows (T,) by reason, as in a `Recording`."""


def find_unseen(landmarks: np.ndarray, presence: np.ndarray, size: tuple[int, int], fps: float) -> Unseen:
    """For `landmarks` (T, 33, 7) and `presence` (T,) in a picture of `size`; both are NaN without the person."""
    present = np.isfinite(presence)
    pixels = landmarks[:, _FEET, :2]
    from_edge_m = np.minimum(pixels, size - pixels).min(-1) * metres_per_pixel(landmarks)[:, None, None]
    at_edge = from_edge_m < _EDGE_M
    cut_off = _without_glimpses(at_edge.any((1, 2)), fps)

    evidence = _evidence(landmarks, fps)
    guessed = evidence < _GUESSED
    hidden = np.asarray(guessed.any(1))
    # Behind the other leg a foot is faint, but the detector knows well enough where it is.
    judged = np.where(_is_by_the_other_leg(landmarks), evidence.max(1, keepdims=True), evidence).min(1)
    for start, stop in runs(judged < _CLEAR):
        hidden[start:stop] |= (judged[start:stop] < _SUSPECT).sum() >= min(_SMOOTHING_S * fps / 2, len(judged))

    points = np.zeros(landmarks.shape[:2], bool)
    points[:, _FEET] = at_edge | guessed[..., None]
    reasons = {
        AT_THE_EDGE: cut_off,
        HIDDEN: _without_glimpses(hidden, fps) & ~cut_off,
        UNSURE: presence < _LEAST_PRESENCE,
    }
    return Unseen(points, {reason: rows & present for reason, rows in reasons.items() if (rows & present).any()})


def _evidence(landmarks: np.ndarray, fps: float) -> np.ndarray:
    """(T, 2), that each foot shows. The heatmaps are more candid than the visibility that the detector claims."""
    visibility, sharpness = bridge(landmarks[:, _FEET, 5:].mean(2)).transpose(2, 0, 1)
    width = max(round(_SMOOTHING_S * fps), 1)
    return uniform_filter1d(0.25 * visibility + 0.75 * sharpness, width, axis=0, mode="nearest")


def _is_by_the_other_leg(landmarks: np.ndarray) -> np.ndarray:
    """(T, 2), for each foot, in the picture."""
    joints = landmarks[:, _OTHER_LEG, :2]
    along_the_leg = np.linspace(joints[:, :, :-1], joints[:, :, 1:], 5)
    distances = np.linalg.norm(along_the_leg - landmarks[:, _FEET, :2].mean(2, keepdims=True), axis=-1)
    return distances.min((0, -1)) * metres_per_pixel(landmarks)[:, None] < _BY_THE_LEG_M


def _without_glimpses(unseen: np.ndarray, fps: float) -> np.ndarray:
    """(T,). Feet that seem to show for a moment, between two times when they do not, did not show."""
    width = 2 * round(_GLIMPSE_S * fps / 2) + 1
    return minimum_filter1d(maximum_filter1d(np.pad(unseen, width), width), width)[width:-width]

"""Which frames are doubted, from the landmarks of a figure that stands with its feet apart."""

import numpy as np
import pytest

from dnd.video.blazepose import LANDMARK_NAMES
from dnd.video.unseen import AT_THE_EDGE, HIDDEN, UNSURE, find_unseen

FPS, COUNT, SIZE, PX_PER_M = 30.0, 90, (640, 480), 200.0
BELOW_THE_HIPS_M = {"shoulder": -0.5, "hip": 0.0, "knee": 0.42, "ankle": 0.84, "heel": 0.88, "foot_index": 0.9}
LEFT_FOOT, RIGHT_FOOT = (
    [LANDMARK_NAMES.index(f"{side}_{part}") for part in ("ankle", "heel", "foot_index")] for side in ("left", "right")
)
SHARPNESS = 6


def standing(hips_px=(320, 240), feet_apart_m=0.5):
    """Landmarks (T, 33, 7), all of which the detector claims to see."""
    shape = np.zeros((len(LANDMARK_NAMES), 3))
    for point, name in zip(shape, LANDMARK_NAMES, strict=True):
        point[:2] = feet_apart_m / 2 * (1 if "left" in name else -1), BELOW_THE_HIPS_M.get(name.partition("_")[2], -0.6)
    figure = np.column_stack([hips_px + PX_PER_M * shape[:, :2], shape, np.tile([0.99, 0.8], (len(shape), 1))])
    return np.tile(figure, (COUNT, 1, 1))


def unseen_in(landmarks, presence=1.0):
    return find_unseen(landmarks, np.where(np.isfinite(landmarks[:, 0, 0]), presence, np.nan), SIZE, FPS)


def test_a_figure_in_plain_view_is_not_doubted():
    unseen = unseen_in(standing())
    assert not unseen.doubts
    assert not unseen.points.any()


@pytest.mark.parametrize(
    "hips_px", [(320, 296), (320, 340), (53, 240), (600, 240)], ids=["squeezed in", "below", "left", "right"]
)
def test_feet_at_or_beyond_an_edge_are_unseen_whatever_the_detector_claims(hips_px):
    landmarks = standing()
    landmarks[30:60] = standing(hips_px)[30:60]
    unseen = unseen_in(landmarks)
    assert list(unseen.doubts) == [AT_THE_EDGE]
    assert np.flatnonzero(unseen.doubts[AT_THE_EDGE]).tolist() == list(range(30, 60))
    assert set(np.flatnonzero(unseen.points[45])) <= {*LEFT_FOOT, *RIGHT_FOOT}
    assert unseen.points[45].any()


@pytest.mark.parametrize("hidden", [LEFT_FOOT, LEFT_FOOT + RIGHT_FOOT], ids=["one", "both"])
def test_feet_with_faint_heatmaps_are_hidden_even_if_they_seem_to_show_for_a_moment(hidden):
    landmarks = standing()
    landmarks[20:40, hidden, SHARPNESS] = landmarks[48:70, hidden, SHARPNESS] = 0.3
    doubted = unseen_in(landmarks).doubts[HIDDEN]
    assert doubted[21:69].all()
    assert not doubted[:15].any()
    assert not doubted[75:].any()


def test_a_foot_behind_the_other_leg_is_not_hidden():
    landmarks = standing(feet_apart_m=0.05)
    landmarks[:, LEFT_FOOT, SHARPNESS] = 0.3
    assert not unseen_in(landmarks).doubts


def test_a_doubtful_body_is_doubted_but_an_absent_one_is_not():
    landmarks = standing()
    landmarks[:10] = np.nan
    doubts = unseen_in(landmarks, presence=0.6).doubts
    assert list(doubts) == [UNSURE]
    assert np.flatnonzero(doubts[UNSURE]).tolist() == list(range(10, COUNT))

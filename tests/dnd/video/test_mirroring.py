"""Merging the plain and the mirrored view, on a runner whose true landmarks are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnd.video.blazepose import LANDMARK_NAMES, OTHER_SIDE
from dnd.video.mirroring import merge_views

PX_PER_M = 200
HEIGHTS = {"shoulder": -0.5, "elbow": -0.25, "wrist": 0.0, "hip": 0.0, "knee": 0.42, "ankle": 0.85, "heel": 0.9}
LEGS = [i for i, name in enumerate(LANDMARK_NAMES) if any(part in name for part in ("knee", "ankle", "heel", "foot"))]


def runner(frames, fps=30.0, strides_hz=1.4):
    """From the side, so that the legs cross in the picture twice in each stride."""
    height = np.array([HEIGHTS.get(name.split("_")[-1], 0.9 if "foot" in name else -0.65) for name in LANDMARK_NAMES])
    side = np.array([1 if "left" in name else -1 for name in LANDMARK_NAMES])
    swing = 0.55 * np.sin(2 * np.pi * strides_hz * np.arange(frames) / fps)[:, None] * side * height.clip(0)
    shape = np.stack(np.broadcast_arrays(swing, height, 0.1 * side), axis=-1)
    return np.concatenate([PX_PER_M * shape[..., :2] + 300, shape, np.ones((frames, 33, 1))], axis=-1)


def error_px(landmarks, truth):
    return np.abs(landmarks - truth)[..., :2].max()


@given(st.integers(0, 1000), st.sampled_from([24.0, 30.0, 60.0, 120.0]), st.integers(7, 60))
def test_opposite_errors_of_the_two_views_cancel(seed, fps, frames):
    truth = runner(frames, fps)
    offset = np.random.default_rng(seed).uniform(-6, 6, (33, 2))
    read = truth.copy()
    read[0::2, :, :2] += offset
    read[1::2, :, :2] -= offset
    assert error_px(merge_views(read), truth) < 0.1


@pytest.mark.parametrize("swapped", [[4], [0], [15, 17, 19], [4, 5, 6], [39]])
def test_swapped_legs_are_put_back_and_not_averaged(swapped):
    truth = runner(40)
    read = truth.copy()
    read[np.ix_(swapped, LEGS)] = truth[np.ix_(swapped, OTHER_SIDE[LEGS])]
    assert error_px(merge_views(read), truth) < 0.1


def test_a_sprinters_crossing_legs_are_no_swap():
    truth = runner(60, fps=24.0, strides_hz=2.4)
    assert error_px(merge_views(truth), truth) < 1


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 5])
def test_a_few_frames_stay_as_they_are(frames):
    truth = runner(frames, fps=60.0)
    assert error_px(merge_views(truth), truth) < 0.5

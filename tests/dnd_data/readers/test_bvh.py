import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.captured import FPS, SKELETONS, bvh_text, posed, walk
from support.read_checks import assert_refused, read, savers

from dnd_data.names import JOINT_NAMES, LIMB_JOINTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CLEAN = bvh_text()


def limb_error(track, frames=slice(25, 65)):
    return np.abs(posed(track)[1] - posed(walk())[1][frames])[:, LIMB_JOINTS]


@given(
    skeleton=st.sampled_from(sorted(SKELETONS)),
    order=st.permutations("XYZ").map("".join),
    unit=st.sampled_from([1.0, 0.01, 0.001, 0.0254, 0.0254 / 0.45]),
    z_up=st.booleans(),
    scrambled=st.booleans(),
    save=savers(),
)
@settings(max_examples=40)
def test_every_dialect_gives_the_same_motion(skeleton, order, unit, z_up, scrambled, save):
    track = read(save(bvh_text(skeleton, order, unit, z_up, scrambled=scrambled)))
    assert (track.fps, track.frame) == (FPS, "world")
    assert limb_error(track).max() < 0.005


@pytest.mark.parametrize("scrambled", [False, True])
def test_segments_turn_as_they_truly_did(scrambled):
    track = read(bvh_text(scrambled=scrambled, frames=slice(None)))
    difference = posed(track)[0].mT @ posed(walk())[0]
    degrees = np.degrees(np.arccos(((np.trace(difference, axis1=-2, axis2=-1) - 1) / 2).clip(-1, 1))).mean(0)
    for name in ("pelvis", "spine3", "left_hip", "right_knee", "left_ankle", "right_ankle", "left_shoulder"):
        assert degrees[JOINT_NAMES.index(name)] < 5, name


def test_a_leading_t_pose_keeps_its_row_but_is_left_out():
    track = read(bvh_text(t_pose=True))
    assert np.isnan(track.pelvis[0]).all()
    np.testing.assert_allclose(track.pelvis[1:], read(CLEAN).pelvis)
    assert any("calibration pose" in notice for notice in track.notices)


def test_frames_blended_with_the_t_pose_are_left_out_too():
    lines = bvh_text(t_pose=True, frames=slice(40)).splitlines()
    lines[-40] = " ".join(f"{0.5 * float(value)}" for value in lines[-40].split())
    assert np.flatnonzero(np.isnan(read("\n".join(lines)).pelvis[:, 0])).tolist() == [0, 1]


def test_a_person_who_starts_by_standing_keeps_the_first_frame():
    assert limb_error(read(bvh_text(frames=slice(40))), slice(40)).max() < 0.005


@pytest.mark.parametrize(("written", "fps"), [("0.033", 30), (".0083333", 120), ("0.0333667", 29.97), ("0,04", 25)])
def test_a_rounded_frame_time_gives_the_nominal_rate(written, fps):
    assert read(CLEAN.replace("0.033333\n", written + "\n", 1)).fps == pytest.approx(fps, abs=1e-3)


def test_the_rate_can_be_given_and_a_fast_one_is_thinned():
    track = read(CLEAN, fps=360)
    assert (track.fps, len(track)) == (180, 20)
    assert limb_error(track, slice(25, 65, 2)).max() < 0.005


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN[: len(CLEAN) // 2], "cut short"),
        (CLEAN[: CLEAN.rindex("\n", 0, -1)], "announces 40 frames but holds 39"),
        (CLEAN[:900], "no MOTION"),
        (CLEAN.replace("Frames: 40", "Frames: 999999"), "the limit is"),
        (CLEAN.replace("Time: 0.033333", "Time: 0"), "--fps"),
        (CLEAN.replace("LeftForeArm", "Tail"), "left elbow"),
        (CLEAN.replace("Zrotation", "Wrotation", 1), "unknown channel"),
        (re.sub("Left|Right", lambda side: "Left" if side[0] == "Right" else "Right", CLEAN), "swapped"),
        (bvh_text(frames=slice(1)), "at least 3"),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_refusals_name_the_cause(text, cause):
    assert_refused(text, cause)

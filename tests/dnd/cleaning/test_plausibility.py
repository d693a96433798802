"""Tempo, speeds and loads that no person has are doubted, with their cause."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.known_motion import MASS, body, posed

from dnd.cleaning import physical_doubts
from dnd.cleaning.findings import points_of
from dnd.cleaning.tempo import beats
from dnd.inputs import read_tracks
from dnd_data import procedural
from dnd_data.names import GRAVITY
from dnd_data.records import KeypointTrack

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WALK = procedural.walk_and_jump(body(), np.zeros(10), np.random.default_rng(0), seconds=7.0, fps=60.0)


def doubts_of(track, **changes):
    poses = Rotation.from_matrix(track.rotations.reshape(-1, 3, 3)).as_rotvec().reshape(-1, 24, 3)
    return physical_doubts(posed(poses, track.pelvis, track.fps, **changes), track)


def part(track, rows):
    return replace(track, rotations=track.rotations[rows], pelvis=track.pelvis[rows])


def test_real_time_is_not_doubted():
    assert not doubts_of(WALK)


@pytest.mark.parametrize("rows", [slice(0, 240), slice(280, None)], ids=["gait", "flight"])
def test_slow_motion_is_named_with_its_rate(rows):
    ((reason, doubted),) = doubts_of(replace(part(WALK, rows), fps=15.0)).items()
    assert "slow motion" in reason and "--fps 60" in reason and doubted.all()


def test_only_the_slowed_part_is_doubted():
    doubts = doubts_of(replace(part(WALK, np.r_[0:160:4, 0:240]), fps=15.0))
    (doubted,) = (rows for reason, rows in doubts.items() if "slow motion" in reason)
    assert not doubted[:25].any() and doubted[120:].all()


def test_a_sped_up_recording_is_named_with_its_rate():
    reasons = " ".join(doubts_of(replace(WALK, fps=120.0)))
    assert "sped up" in reasons and "--fps 60" in reasons


def sidesteps(swing_s, over_the_foot):
    """Limb joints (T, 12, 3) at 60 Hz of feet that part and close, with the body between them or over the right."""
    phase = np.arange(round(60 * 8 * swing_s)) / 60 / swing_s
    apart = 0.65 - 0.2 * np.cos(np.pi * phase)
    limbs = np.zeros((len(phase), 12, 3))
    limbs[..., 2] = np.repeat([0.85, 0.47, 0.08, 1.35, 1.05, 0.8], 2)
    limbs[:, 0::2, 1], limbs[:, 1::2, 1] = 0.1, -0.1
    ankles = np.stack([apart, 0 * apart] if over_the_foot else [apart / 2, -apart / 2], axis=1)
    limbs[:, 4:6, 1], limbs[:, 2:4, 1] = ankles, (ankles + limbs[:, :2, 1]) / 2
    return limbs


@pytest.mark.parametrize(
    ("swing_s", "over_the_foot", "verdicts"),
    [(0.3, False, set()), (0.9, False, {1}), (1.5, True, set()), (0.1, False, set())],
)
def test_a_step_may_be_slow_only_in_balance(swing_s, over_the_foot, verdicts):
    limbs = sidesteps(swing_s, over_the_foot)
    assert {np.sign(beat.slowing - 1) for beat in beats(limbs, np.zeros(len(limbs)), 60.0)} == verdicts


def test_a_leg_that_swings_slowly_on_the_spot_is_no_slow_motion():
    limbs = np.repeat(sidesteps(1.0, True)[:1], 600, axis=0)
    limbs[:, 2:6, 1] = limbs[:, [0, 1, 0, 1], 1]
    angle = 0.8 * np.sin(np.pi * np.arange(600) / 90)
    for joint, reach in ((2, 0.38), (4, 0.77)):
        limbs[:, joint] = limbs[:, 0] + reach * np.stack([np.sin(angle), 0 * angle, -np.cos(angle)], axis=1)
    assert not beats(limbs, np.zeros(600), 60.0)


def test_a_camera_that_bobs_is_no_flight():
    still = part(WALK, np.zeros(240, int))
    arc = (0.3 * (1 - np.linspace(-2, 2, 240) ** 2)).clip(0)
    assert not doubts_of(replace(still, pelvis=still.pelvis + arc[:, None] * [0, 0, 1]))


def test_what_nobody_reaches_is_doubted():
    torques, grf, pelvis = np.zeros((420, 23, 3)), np.zeros((420, 4, 3)), WALK.pelvis.copy()
    torques[50, 3, 0], torques[100, 3, 0], grf[200, 0, 2] = 4 * MASS, 9 * MASS, 15 * MASS * GRAVITY
    pelvis[300:, 0] += 0.3
    too_fast, too_strong = doubts_of(replace(WALK, pelvis=pelvis), joint_torques=torques, grf=grf).values()
    assert too_strong[[50, 100, 200, 299]].tolist() == [False, True, True, False]
    assert too_fast[299] and not too_fast[:250].any()


@pytest.mark.parametrize(("metres", "is_doubted"), [(0.05, False), (0.15, True)])
def test_a_knee_that_the_result_left_behind_is_doubted(metres, is_doubted):
    poses = Rotation.from_matrix(WALK.rotations.reshape(-1, 3, 3)).as_rotvec().reshape(-1, 24, 3)
    points = points_of(WALK, body()) - np.arange(420)[:, None, None] * [0.02, 0, 0]  # As on a treadmill.
    points[100:130, 2, 1] += metres
    track = KeypointTrack(source="", fps=60.0, frame="world", points=points)
    doubts = physical_doubts(posed(poses, WALK.pelvis, 60.0), track)
    rows = np.any([np.zeros(420, bool), *doubts.values()], axis=0)
    assert rows[100:130].all() == is_doubted and not rows[:70].any() and not rows[160:].any()


def test_very_slow_walking_is_not_slow_motion(shared_data):
    for trial in range(1, 6):
        (track,) = read_tracks(shared_data / f"plates/rehazenter_2014001/C1_0{trial}_keypoints.npz", body=body())
        points = points_of(track, body())
        limbs, soles = points[:, :12], points[:, 14:16, 2].min(1)
        assert all(beat.slowing == 1 for beat in beats(limbs, soles, track.fps))
        assert any(beat.slowing > 1 for beat in beats(limbs, soles, track.fps / 4))

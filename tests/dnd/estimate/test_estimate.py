"""The shipped model, from keypoints and poses to a file that obeys physics, offline and online."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from support.estimated import MASS, acted, assert_physical, filmed, in_world, run, weights
from support.independent_physics import G, against_pinocchio, newton_error

import dnd
from dnd.benchmark.simulated import film_keypoints
from dnd.benchmark.streaming import joined
from dnd_data.names import KEYPOINT_NAMES, LIMB_JOINTS
from dnd_data.records import KeypointTrack
from dnd_data.simulate.cameras import look_at
from dnd_models.training import metrics


@pytest.fixture(scope="module")
def walk():
    return run(filmed("walk_and_jump", 6.0))


def test_a_noisy_walk_and_jump_obeys_physics_and_is_near_the_truth(walk):
    assert_physical(walk)
    truth = torch.from_numpy(acted("walk_and_jump", 6.0)[1][:, :12])
    assert metrics.wa_mpjpe(torch.from_numpy(walk.joints_world[:, LIMB_JOINTS]), truth) < 0.08
    assert weights(walk).mean() == pytest.approx(1, abs=0.05)
    assert (weights(walk) == 0).sum() >= 4


@pytest.mark.parametrize("fps", [10.0, 25.0, 100.0, 240.0])
def test_clean_keypoints_pass_through_at_any_rate(fps):
    points = acted("squat", 2.0, fps)[1] + [3.0, -2.0, 0.7]
    motion = run(in_world(points, fps))
    assert len(motion) == len(points)
    assert_physical(motion)
    assert np.linalg.norm(motion.joints_world[:, LIMB_JOINTS] + [0, 0, 0.7] - points[:, :12], axis=-1).mean() < 0.02


def test_poses_keep_their_place_and_read_one_body_weight():
    track = acted("squat", 2.0)[0]
    motion = run(track)
    assert np.linalg.norm(motion.joints_world[:, 0] - track.pelvis, axis=-1).mean() < 0.015
    assert weights(motion).mean() == pytest.approx(1, abs=0.08)


def test_a_minute_of_standing_neither_drifts_nor_sinks():
    motion = run(filmed("stand", 60.0))
    feet = motion.joints_world[:, [7, 8]].mean(1)
    assert weights(motion).mean() == pytest.approx(1, abs=0.03)
    assert np.linalg.norm(feet - feet[0], axis=-1).max() < 0.15
    assert np.abs(motion.contact_points[..., 2].min(-1)).max() < 0.02


def test_a_short_gap_is_bridged_and_a_long_one_splits_the_motion():
    track = filmed("stand", 4.0)
    points = track.points.copy()
    points[20:25] = points[60:90] = np.nan
    motion = run(replace(track, points=points))
    assert np.isfinite(motion.grf[20:25]).all()
    assert np.isnan(motion.grf[60:90]).all()
    assert np.flatnonzero(~motion.observed).tolist() == [*range(20, 25), *range(60, 90)]
    assert not motion.reliable[~motion.observed].any()
    assert motion.reliable[30:55].all()


def test_unseen_feet_are_unreliable_and_say_so():
    track = filmed("stand", 4.0)
    points = track.points.copy()
    points[40:70, 4:6] = np.nan
    motion = run(replace(track, points=points))
    assert not motion.reliable[40:70].any()
    assert any("feet were not seen" in notice for notice in motion.notices)


def test_a_person_who_leans_on_something_unseen_is_unreliable():
    track = acted("stand", 4.0)[0]
    rotations, feet = track.rotations.copy(), track.pelvis[0] * [1, 1, 0]
    angle = np.interp(np.arange(len(track)), [70, 90], [0, -0.4])
    lean = Rotation.from_rotvec(angle[:, None] * rotations[0, 0, :, 0])
    rotations[:, 0] = lean.as_matrix() @ rotations[:, 0]
    motion = run(replace(track, rotations=rotations, pelvis=feet + lean.apply(track.pelvis - feet)))
    assert motion.reliable[:45].all()
    assert motion.reliable[95:].mean() < 0.1
    assert any("moments do not balance" in notice for notice in motion.notices)


def test_someone_seen_too_briefly_is_refused():
    with pytest.raises(dnd.InputError, match="never seen"):
        run(in_world(acted("stand", 4.0)[1][:5]))


def test_a_stream_gives_windows_that_join_without_a_seam(walk):
    track, stream = filmed("walk_and_jump", 6.0), dnd.Stream(KEYPOINT_NAMES, mass=MASS)
    answers = [stream.push(*frame) for frame in zip(track.points, track.camera_rotation, strict=True)]
    assert [index for index, answer in enumerate(answers) if answer] == list(range(31, len(track), 16))
    whole = joined([*answers, stream.finish()])
    np.testing.assert_allclose(whole.time, walk.time)
    assert_physical(whole)
    ours, offline = (torch.from_numpy(motion.joints_world) for motion in (whole, walk))
    assert metrics.wa_mpjpe(ours, offline) < 0.05
    assert metrics.jitter(ours, 30) < 1.5 * metrics.jitter(offline, 30)


def test_a_stream_skips_an_absence_and_goes_on():
    track, stream = filmed("stand", 4.0), dnd.Stream(KEYPOINT_NAMES)
    points = track.points.copy()
    points[40:64] = np.nan
    windows = [window for window in (*map(stream.push, points), stream.finish()) if window]
    assert [round(30 * window.time[0]) for window in windows] == [0, 16, 64, 80, 96]
    assert all(np.isfinite(window.grf).all() for window in windows)


def test_a_stream_refuses_what_it_would_misread():
    with pytest.raises(ValueError, match="left_wrist"):
        dnd.Stream([name for name in KEYPOINT_NAMES if name != "left_wrist"])
    with pytest.raises(ValueError, match="come near 30"):
        dnd.Stream(KEYPOINT_NAMES, fps=60)
    with pytest.raises(ValueError, match="hip-centred"):
        dnd.Stream(KEYPOINT_NAMES).push(np.zeros((len(KEYPOINT_NAMES), 3)))


@pytest.mark.parametrize("clip", ["walk", pytest.param("squat", marks=pytest.mark.slow)])
def test_a_real_video_obeys_physics(shared_data, clip):
    motion = dnd.run(shared_data / "video" / f"opencap_{clip}.mp4", mass=MASS)
    assert newton_error(motion) < 0.01
    assert against_pinocchio(motion)[0] < 1
    assert np.linalg.norm(motion.residual[:, :3], axis=-1).mean() < 0.15 * MASS * G
    assert weights(motion).mean() == pytest.approx(1, abs=0.1)
    assert motion.grf[..., 2].min() >= 0
    distance = np.linalg.norm(motion.com[-1, :2] - motion.com[0, :2])
    assert distance == pytest.approx(1.8, rel=0.25) if clip == "walk" else distance < 0.15


@pytest.mark.parametrize("camera", ["none", "still", "hand-held"])
def test_a_treadmill_needs_no_flag(camera):
    points = acted("walk_and_jump", 6.0)[1][36:100]
    travel = (points[-1, :2] - points[0, :2]).mean(0) * [1, 1, 0]
    in_room = points - np.linspace(0, 1, len(points))[:, None, None] * travel
    eye = in_room[0, 0] + [3.0, 2.0, 0.5]
    tracks = {
        "none": in_world(in_room),
        "still": KeypointTrack(
            source="tripod", fps=30.0, points=(in_room - eye) @ look_at(eye, in_room[0, 0]), camera_is_still=True
        ),
        "hand-held": film_keypoints(in_room, np.random.default_rng(0))[0],
    }
    motion = run(tracks[camera])
    assert np.linalg.norm(motion.com[-1] - motion.com[0]) == pytest.approx(np.linalg.norm(travel), rel=0.2)
    assert metrics.sliding(torch.from_numpy(motion.joints_world[:, 7:9]), torch.from_numpy(points[:, 4:6])) < 0.006


def test_planting_does_not_twist_the_light_feet(walk):
    toes = Rotation.from_rotvec(walk.poses[:, 10:12].reshape(-1, 3))
    truth = Rotation.from_matrix(acted("walk_and_jump", 6.0)[0].rotations[:, 10:12].reshape(-1, 3, 3))
    assert np.degrees((toes * truth.inv()).magnitude().mean()) < 12

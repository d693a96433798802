"""Damage that is put into a known walk and jump comes out again, or is doubted."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support.captured import FPS, in_camera, walk
from support.known_motion import body

from dnd.benchmark import damage
from dnd.cleaning import clean, default_mass
from dnd.cleaning.findings import both, points_of
from dnd.inputs import read_tracks
from dnd_data import procedural
from dnd_data.body.points import mirror_pose
from dnd_data.geometry.directions import about
from dnd_data.names import KEYPOINT_NAMES, mirror_order
from dnd_data.records import KeypointTrack

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
POINTS = points_of(walk(), body())


def world(points, fps=FPS, **fields):
    return KeypointTrack(source="take", fps=fps, frame="world", points=points, **fields)


def acted(action, seed=0, fps=FPS, seconds=5.0):
    return action(body(), np.zeros(10), np.random.default_rng(seed), seconds=seconds, fps=fps)


def error(track, truth=POINTS):
    return np.nanmax(np.linalg.norm(points_of(track, body()) - truth, axis=-1), axis=1)


def doubted(track):
    return np.any([np.zeros(len(track), bool), *track.doubts.values()], axis=0)


@pytest.mark.parametrize("fps", [10.0, 30.0, 120.0])
@pytest.mark.parametrize("action", [procedural.walk_and_jump, procedural.jump, procedural.squat])
def test_sound_motion_comes_back_as_it_is(action, fps):
    poses = replace(acted(action, fps=fps), world_drifts=True)
    points = points_of(poses, body())
    legs = np.where(np.isin(np.arange(25), both("hip", "knee", "ankle", "heel"))[:, None], points, np.nan)
    noisy = in_camera(points) + np.random.default_rng(0).normal(0, [0.01, 0.01, 0.03], points.shape)
    for track in (poses, world(points, fps), world(legs, fps), replace(world(noisy, fps), frame="camera")):
        assert clean(track, body()) is track


@settings(max_examples=12)
@given(point=st.integers(0, 15), start=st.integers(5, 140), frames=st.integers(1, 3), metres=st.floats(0.25, 3))
def test_a_brief_stray_is_mended(point, start, frames, metres):
    points = POINTS.copy()
    points[start : start + frames, point] += metres * np.array([0.6, 0, 0.8])
    track = clean(world(points), body())
    assert error(track).max() < 0.06 and not track.doubts
    assert "jumped away and back" in track.notices[0]


@pytest.mark.parametrize("rows", [slice(40, 60), slice(0, 2), slice(100, None)])
def test_a_stray_that_cannot_be_mended_is_doubted(rows):
    points = POINTS.copy()
    points[rows, 5] += [0, 0.1, 0.3]
    track = clean(world(points), body())
    assert doubted(track)[rows].all() and doubted(track).mean() < 0.5
    assert error(track).max() < 0.06


def test_a_point_that_creeps_away_and_snaps_back_is_mended():
    truth = points_of(acted(procedural.squat, fps=120.0, seconds=2.0), body())
    points = truth.copy()
    points[100:102, 2, 0] += [0.02, 0.042]
    track = clean(world(points, 120.0), body())
    assert error(track, truth).max() < 0.005 and not track.doubts


def test_a_point_that_glides_off_its_bone_is_doubted():
    points = POINTS.copy()
    points[:, 2, 2] += 0.2 * np.exp(-0.5 * ((np.arange(len(points)) - 60) / 6) ** 2)
    track = clean(world(points), body())
    assert track.doubts["a bone changes its length"][48:73].all() and not doubted(track)[:35].any()
    assert np.isnan(track.points[60]).any(1).nonzero()[0].tolist() == [2]


def test_hips_that_a_camera_sees_too_wide_are_doubted_but_kept():
    points = in_camera(POINTS)
    widening = 0.7 * np.exp(-0.5 * ((np.arange(len(points)) - 60) / 6) ** 2)[:, None, None]
    points[:, :2] += widening * (points[:, :2] - points[:, :2].mean(1, keepdims=True))
    track = clean(replace(world(points), frame="camera"), body())
    assert np.isfinite(track.points[:, :2]).all() and track.doubts["a bone changes its length"][60]


def test_a_long_gap_in_a_knee_is_doubted():
    points = POINTS.copy()
    points[20:22, 2] = points[60:80, 3] = np.nan
    assert np.flatnonzero(doubted(clean(world(points), body())))[[0, -1]].tolist() == [51, 88]


def test_a_flipped_pose_is_mended():
    rotations = walk().rotations.copy()
    rotations[40:42, 0] = about(2, np.pi) @ rotations[40:42, 0]
    track = clean(replace(walk(), rotations=rotations), body())
    assert error(track).max() < 0.04 and not track.doubts


def test_a_body_that_jumps_is_put_back_or_starts_anew():
    pelvis = walk().pelvis.copy()
    pelvis[40:42, 2] += 0.4
    pelvis[90:, 1] += 0.5
    track = clean(replace(walk(), pelvis=pelvis), body())
    assert error(track)[:90].max() < 0.01
    assert track.cuts == (90,) and doubted(track)[88:92].all() and not doubted(track)[:80].any()


@pytest.mark.parametrize("rows", [slice(40, 41), slice(38, 56), slice(40, None), slice(0, 56)])
@pytest.mark.parametrize("first", [0, 2])
def test_legs_that_exchange_labels_are_put_back(rows, first):
    legs = both(*("hip", "knee", "ankle", "heel", "foot_index", "foot")[first // 2 :])
    points = POINTS.copy()
    points[rows, legs] = POINTS[rows][:, mirror_order(KEYPOINT_NAMES)][:, legs]
    track = clean(world(points), body())
    np.testing.assert_array_equal(track.points, POINTS)
    assert "legs were swapped" in track.notices[0] and not track.doubts


def test_a_detectors_rays_are_put_back_with_its_points():
    points = in_camera(POINTS)
    sound = KeypointTrack(source="", fps=FPS, points=points, rays=points[..., :2] / points[..., 2:])
    swapped = damage.swapped_legs(sound, 0.5, np.random.default_rng(1)).points
    track = clean(replace(sound, points=swapped, rays=swapped[..., :2] / swapped[..., 2:]), body())
    assert track.notices
    np.testing.assert_array_equal(track.rays, sound.rays)


def test_mirrored_legs_are_put_back_in_poses_and_in_points():
    rotations, legs = walk().rotations.copy(), [1, 2, 4, 5, 7, 8, 10, 11]
    rotations[38:44, legs] = mirror_pose(torch.tensor(rotations[38:44]))[:, legs]
    broken = replace(walk(), rotations=rotations)
    assert error(broken).max() > 0.3
    for track in (broken, world(points_of(broken, body()))):
        assert error(clean(track, body())).max() < 1e-6


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("degrees", [-8, 25])
@pytest.mark.parametrize("action", [procedural.walk_and_jump, procedural.squat])
def test_a_tilted_world_is_levelled(action, axis, degrees):
    truth = points_of(acted(action), body())
    track = clean(world(truth @ about(axis, np.radians(degrees)).T), body())
    true_trunk, trunk = (x[0, 6:8].mean(0) - x[0, 4:6].mean(0) for x in (truth, track.points))
    assert np.degrees(np.linalg.norm(trunk - true_trunk) / np.linalg.norm(trunk)) < 2
    assert "levelled" in track.notices[0]


def test_a_foot_held_just_off_the_floor_is_no_tilt():
    points = np.repeat(points_of(acted(procedural.squat), body())[:1], 90, axis=0)
    feet = both("ankle", "heel", "foot_index", "foot")
    to_the_right = points[0, 5] - points[0, 4]
    points[:, ~np.isin(np.arange(25), feet)] += 0.5 * to_the_right
    points[:, [2, *feet[0::2]], 2] += 0.17 * np.linalg.norm(to_the_right)
    track = world(points)
    assert clean(track, body()) is track


def test_a_gentle_slope_that_may_be_a_tilt_is_doubted():
    track = clean(world(POINTS[:110] @ about(1, np.radians(2.6)).T), body())
    assert doubted(track).all()


@pytest.mark.parametrize("grade", [-0.15, 0.08])
def test_a_slope_stays_a_slope(grade):
    track = world(POINTS + grade * POINTS[..., :1] * [0, 0, 1], world_drifts=True)
    assert np.abs(clean(track, body()).points - track.points).max() < 0.02


def test_drift_goes_and_a_step_stays():
    time = np.arange(len(POINTS)) / FPS
    in_flight = np.flatnonzero(POINTS[:, 12:18, 2].min(1) > 0.06)
    step = np.interp(time, time[in_flight[[0, -1]]], [0, 0.2])[:, None] * [0, 0, 1]
    drifted = replace(walk(), pelvis=walk().pelvis + step + 0.025 * time[:, None] * [0, 0, 1])
    assert clean(drifted, body()) is drifted
    track = clean(replace(drifted, world_drifts=True), body())
    assert np.abs(track.pelvis - walk().pelvis - step).max() < 0.04
    assert "drifts" in track.notices[0]


def test_a_childs_mass_follows_a_childs_size():
    adult = torch.zeros(10, dtype=torch.float64)
    assert default_mass(body(), adult) == pytest.approx(75)
    masses = [default_mass(body(), body().with_height(adult, height)) for height in np.arange(1.1, 1.9, 0.05)]
    assert (np.diff(masses) > 0).all()
    assert masses[0] == pytest.approx(19, abs=2) and masses[6] == pytest.approx(33, abs=3)


def test_sound_laboratory_files_come_back_as_they_are(shared_data):
    for name in ("forceplate/opencap_s4/walking1.trc", "cases/sprinter.c3d"):
        (track,) = read_tracks(shared_data / name, body=body())
        assert clean(track, body()) is track

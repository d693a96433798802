"""Floors, contacts and forces that training derives from clean motion, and the simulated input."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from dnd_data import procedural
from dnd_data.body import load_body, pose_joints
from dnd_data.body.points import body_keypoints, center_of_mass, contact_points
from dnd_data.errors import InputError
from dnd_data.geometry.signals import bridge, resample, smooth_noise
from dnd_data.labels.contacts import fit_floor, label_contacts
from dnd_data.labels.forces import FRICTION
from dnd_data.labels.takes import make_take, vary
from dnd_data.names import GRAVITY
from dnd_data.readers.mocap_folder import list_mocap
from dnd_data.simulate.cameras import random_camera, scoring_camera, to_camera
from dnd_data.simulate.detector_errors import DetectorErrors
from dnd_data.simulate.filming import crop, film
from dnd_data.simulate.noise import scoring_noise

seeds = st.integers(0, 2**31)


@pytest.fixture(scope="module")
def body():
    return load_body()


@pytest.fixture(scope="module")
def track(body):
    return procedural.walk_and_jump(body, np.zeros(10), np.random.default_rng(0), seconds=6.0, fps=30.0)


@pytest.fixture(scope="module")
def take(body, track):
    return make_take(track, body, 30.0)


def posed(body, take):
    skeleton = body.skeleton(take.betas)
    return skeleton, *pose_joints(skeleton.rest_joints, take.rotations, take.pelvis)


@given(st.floats(-0.03, 0.03), st.floats(-0.03, 0.03), st.floats(-1, 1))
def test_a_tilted_and_offset_floor_is_levelled(slope_x, slope_y, offset):
    footfalls = np.random.default_rng(0).uniform(-3, 3, (12, 1, 3)) * [1, 1, 0] + np.zeros((12, 4, 3))
    points = footfalls.repeat(10, axis=0) @ Rotation.from_rotvec([slope_x, slope_y, 0]).as_matrix() + [0, 0, offset]
    rotation, shift = fit_floor(points, 30.0)
    assert np.abs((points @ rotation.T + shift)[..., 2]).max() < 0.02


def test_a_low_but_swinging_foot_is_not_in_contact():
    points = np.zeros((10, 3, 3)) + np.array([0.03, 0.03, 0.05])[:, None] * [0, 0, 1]
    points[:, 1, 0] = np.arange(10) * 2.0 / 30
    assert label_contacts(points, 30.0).tolist() == [[True, False, False]] * 10


def test_force_labels_give_the_motion_its_momentum(body, take):
    velocity = center_of_mass(*posed(body, take)).diff(dim=0) * 30
    impulse = ((take.force.sum(1) - torch.tensor([0.0, 0.0, 1.0])) * GRAVITY / 30)[1:-1].cumsum(0)
    assert (velocity[1:] - velocity[0]).abs().max() > 1.5
    assert (velocity[1:] - velocity[0] - impulse).abs().mean() < 0.15


def test_force_labels_push_and_vanish_in_the_air(body, take):
    airborne = contact_points(*posed(body, take))[..., 2] > 0.08
    assert airborne.all(-1).any()
    assert take.force[airborne].abs().max() < 0.01
    assert (take.force[..., :2].norm(dim=-1) <= FRICTION * take.force[..., 2] + 1e-5).all()


def test_a_variation_has_another_body_whose_feet_still_hold(body, track, take):
    varied = vary(track, body, 30.0, np.random.default_rng(3))
    soles, planted = contact_points(*posed(body, varied)), (varied.contact[1:] * varied.contact[:-1]).bool()
    assert (varied.betas - take.betas).norm() > 1
    assert soles.diff(dim=0).norm(dim=-1)[planted].mean() < 0.004
    assert soles[1:, :, 2][planted].abs().mean() < 0.015


@pytest.mark.parametrize("seed", range(4))
def test_a_window_keeps_its_contacts_under_its_feet_when_mirrored(body, take, seed):
    window = crop(take, 60, np.random.default_rng(seed))
    assert contact_points(*posed(body, window))[..., 2][window.contact.bool()].max() < 0.045


@given(seeds)
def test_simulated_cameras_keep_the_person_in_front(seed):
    rng = np.random.default_rng(seed)
    pelvis = np.cumsum(0.05 * smooth_noise(rng, (4, 60, 3), 20) * [1, 1, 0], axis=1) + np.array([0, 0, 0.9])
    for camera in (scoring_camera(pelvis, rng), random_camera(pelvis, rng, still=np.arange(4) < 2)):
        assert to_camera(pelvis[:, :, None], camera)[..., 2].min() > 0.5
        np.testing.assert_allclose(np.linalg.det(camera.rotation), 1)


def test_the_scoring_noise_has_its_stated_size():
    points = np.zeros((300, 100, 12, 3)) + np.array([0.0, 0.0, 4.0])
    error = scoring_noise(points, np.random.default_rng(0)) - points
    across, along = np.hypot(12, 5), np.linalg.norm([12, 5, 30, 30, 10, 80, 40])
    np.testing.assert_allclose(1000 * error.std((0, 1, 2)), [across, across, along], rtol=0.05)


def test_a_batch_is_finite_and_near_its_truth_with_the_detectors_errors(body, take):
    rng = np.random.default_rng(0)
    batch = film([crop(take, 24, rng) for _ in range(16)], body, 30.0, rng, detector=DetectorErrors.load())
    assert all(values.isfinite().all() for values in batch.values())
    truth = body_keypoints(body, batch["betas"], batch["rotations"], batch["pelvis"])[:, :, :12]
    error = (batch["rays"][:, :, :12] * truth[..., 2:] - truth[..., :2]).norm(dim=-1)
    assert 0.005 < error[batch["from_detector"]].median() < 0.06


def test_a_take_lasts_as_long_at_another_rate(body, track):
    assert len(make_take(replace(track, fps=60.0), body, 30.0)) == pytest.approx(len(track) / 2, abs=1)


@given(st.floats(10, 240), st.floats(10, 240))
def test_resampling_keeps_a_slow_wave(fps, new_fps):
    wave = resample(np.sin(3 * np.arange(round(2 * fps)) / fps), fps, new_fps)
    np.testing.assert_allclose(wave, np.sin(3 * np.arange(len(wave)) / new_fps), atol=0.01)


@given(st.lists(st.booleans(), max_size=30))
def test_bridging_restores_a_straight_line(gaps):
    line = np.arange(len(gaps) + 2.0)
    np.testing.assert_allclose(bridge(np.where([False, *gaps, False], np.nan, line)), line)


def test_the_index_keeps_glitches_and_other_supports_out(tmp_path):
    rows = ["file,split,support,glitch", "a.bvh,train,feet,0", "b.bvh,train,other,0", "c.bvh,test,feet,1"]
    (tmp_path / "index.csv").write_text("\n".join(rows))
    assert [file.path.name for file in list_mocap(tmp_path)] == ["a.bvh"]
    assert [file.on_flat_ground for file in list_mocap(tmp_path, other_supports=True)] == [True, False]
    (tmp_path / "index.csv").write_text("file,split\na.bvh,val")
    with pytest.raises(InputError, match="'val'"):
        list_mocap(tmp_path)

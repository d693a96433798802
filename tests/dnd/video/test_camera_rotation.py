"""The camera's rotation and focal length, from pictures of a room taken along a known path."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.filmed_clips import write_video

from dnd.video import frames
from dnd.video.background import Background
from dnd.video.blazepose import Pyramid
from dnd.video.egomotion import camera_rotation, fit_turn, is_still, only_turns
from dnd.video.focal import choose_focal
from dnd.video.shake import shake_video
from dnd_data.render import Lens
from dnd_data.render.room import Room
from dnd_data.simulate.cameras import look_at

LENS, COUNT = Lens(400.0, 640, 360), 45
SIZE, TIMES = LENS[1:], np.arange(COUNT) / 30
EYE, TARGET = np.tile([0.0, -4.0, 1.5], (COUNT, 1)), np.array([0.0, 0.0, 1.0])
LEVEL = look_at(EYE, TARGET)
SWAYING = LEVEL @ Rotation.from_rotvec(np.sin(TIMES[:, None] * [4, 3, 5]) * [4, 10, 2], degrees=True).as_matrix()


def pictures(rotations, positions=EYE, seed=0):
    room = Room(np.zeros(3), 8.0, np.random.default_rng(seed))
    return [room.view(r @ np.linalg.inv(LENS.intrinsics), p, SIZE) for r, p in zip(rotations, positions, strict=False)]


def watch(images, boxes=lambda index: []):
    background = Background(TIMES[: len(images)], SIZE)
    for index, image in enumerate(images):
        background.step(index, Pyramid(image))
        background.avoid(index, boxes(index))
    return background


def worst_degrees(estimate, truth):
    return np.degrees(Rotation.from_matrix((truth[0].T @ truth).mT @ estimate[0].T @ estimate).magnitude()).max()


def measured(background, count=COUNT, focal=LENS.focal_px):
    return camera_rotation(background.stretches, count, focal)


@pytest.fixture(scope="module")
def swaying():
    return pictures(SWAYING)


def test_a_turning_camera_gives_its_rotation_and_focal_length(swaying):
    background = watch(swaying)
    assert worst_degrees(measured(background), SWAYING) < 0.15
    assert not background.cuts
    focal, notice = choose_focal(None, None, background.stretches, LENS.width, background.pixel)
    assert focal == pytest.approx(LENS.focal_px, rel=0.03)
    assert "estimated" in notice


@pytest.mark.parametrize("velocity", [(0, 0, 0), (0.3, 0, 0), (0, 0.3, 0)], ids=["put", "sideways", "forwards"])
def test_only_a_camera_that_stays_put_is_taken_to(velocity):
    stretches = watch(pictures(SWAYING, EYE + TIMES[:, None] * velocity)).stretches
    assert all(only_turns(s, LENS.focal_px) for s in stretches if len(s.corners) > 1) == (not any(velocity))


def test_parallax_is_not_mistaken_for_turning():
    eye = EYE + TIMES[:, None] * [1.2, 0.2, 0]
    truth = look_at(eye, TARGET)
    background = watch(pictures(truth, eye))
    assert worst_degrees(measured(background), truth) < 1.0
    corners = np.array(background.stretches[0].corners, float)
    assert worst_degrees(fit_turn(corners[0], corners, LENS.focal_px)[0].mT, truth[: len(corners)]) > 2.0
    assert "assumed" in choose_focal(None, None, background.stretches, LENS.width, background.pixel)[1]


def test_a_still_camera_stays_still_through_grain_flicker_and_a_large_passer_by():
    rng, room = np.random.default_rng(0), pictures(LEVEL[:1])[0]
    coat = cv2.resize(rng.integers(256, size=(36, 36, 3), dtype=np.uint8), (360, 360))
    images = [cv2.convertScaleAbs(room + rng.normal(0, 2, (*room.shape[:2], 1)), alpha=1 - i / 200) for i in range(30)]
    for index, image in enumerate(images):
        image[:, 60 + 2 * index :][:, :360] = coat
    masked = watch(images, lambda index: [np.array([[50 + 2 * index, 0], [430 + 2 * index, 360]])])
    assert masked.stretches
    assert all(is_still(stretch) for stretch in masked.stretches)
    assert worst_degrees(measured(masked, 30), LEVEL[:30]) == pytest.approx(0, abs=1e-6)
    assert not is_still(watch(images).stretches[0])


def test_a_blank_wall_gives_no_rotation_rather_than_a_wrong_one():
    background = watch(np.random.default_rng(0).normal(180, 1.5, (12, 360, 640, 1)).astype(np.uint8).repeat(3, -1))
    assert np.isnan(measured(background, 12)).all()
    assert not background.cuts
    assert "assumed" in choose_focal(None, None, background.stretches, LENS.width, background.pixel)[1]


def test_a_cut_is_noticed_and_each_shot_keeps_its_rotation(swaying):
    background = watch(swaying[:15] + pictures(SWAYING[:15], seed=1))
    rotation = measured(background, 30)
    assert background.cuts == [15]
    assert np.isnan(rotation[15]).all()
    assert worst_degrees(rotation[:15], SWAYING[:15]) < 0.15
    assert worst_degrees(rotation[16:], SWAYING[1:15]) < 0.15


def test_a_quick_pan_is_no_cut():
    pan = LEVEL[:20] @ Rotation.from_rotvec(np.cumsum(np.arange(20))[:, None] * [0, 0.15, 0], degrees=True).as_matrix()
    background = watch(pictures(pan))
    assert not background.cuts
    assert worst_degrees(measured(background, 20), pan) < 0.5


def test_the_focal_length_comes_from_the_user_then_from_metadata():
    assert choose_focal(900.0, 26.0, [], 1920, 3.0)[0] == 900
    focal, notice = choose_focal(None, 26.0, [], 1920, 3.0)
    assert np.degrees(2 * np.arctan(960 / focal)) == pytest.approx(67, abs=1)
    assert "metadata" in notice


def test_a_shaken_copy_turns_as_it_says(tmp_path):
    still = write_video(tmp_path / "still.mp4", pictures(LEVEL[:1]) * 30, TIMES[:30])
    truth = shake_video(still, tmp_path / "shaken.mp4", 2.0, focal_px=LENS.focal_px)
    assert Rotation.from_matrix(truth).as_rotvec(degrees=True).std(0) == pytest.approx(2.0)
    assert worst_degrees(measured(watch(list(frames(tmp_path / "shaken.mp4"))), 30), truth) < 0.15

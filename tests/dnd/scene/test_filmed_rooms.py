"""The camera's path, its lens and the scene, from pictures of a room taken along a known path."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.filmed_clips import write_video

from dnd.benchmark.handheld import degrees_apart, path_error
from dnd.scene.tracking.grain import is_grainy
from dnd.video.camera_motion import watch_camera
from dnd.video.clock import Clock
from dnd.video.focal import expected_focal
from dnd.video.footage import open_footage
from dnd.video.shake import shake_video
from dnd_data.geometry.directions import about
from dnd_data.geometry.signals import runs
from dnd_data.render import Lens
from dnd_data.render.room import Room
from dnd_data.simulate.cameras import look_at

LENS, COUNT, RADIUS_M = Lens(400.0, 640, 360), 45, 8.0
SIZE, TIMES = LENS[1:], np.arange(COUNT) / 30
EYE, TARGET = np.tile([0.0, -4.0, 1.5], (COUNT, 1)), np.array([0.0, 0.0, 1.0])
LEVEL = look_at(EYE, TARGET)
SWAY = np.sin(TIMES[:, None] * [4, 3, 5]) * [4, 10, 2]
SWAYING = LEVEL @ Rotation.from_rotvec(SWAY, degrees=True).as_matrix()
TREMBLING = LEVEL @ Rotation.from_rotvec(SWAY / 5, degrees=True).as_matrix()


@dataclass
class Pictures:
    pictures: list
    clock: Clock
    size: tuple
    path = Path("room.mp4")
    focal_35mm = None

    def images(self, size):
        return iter(self.pictures)


def pictures(rotations, positions=EYE, seed=0):
    room = Room(np.zeros(3), RADIUS_M, np.random.default_rng(seed))
    return [room.view(r @ np.linalg.inv(LENS.intrinsics), p, SIZE) for r, p in zip(rotations, positions, strict=False)]


def watch(images, clock=None, **options):
    return watch_camera(Pictures(images, clock or Clock.even(len(images), 30.0), images[0].shape[1::-1]), **options)


def worst_degrees(estimate, truth):
    return degrees_apart(estimate, truth).max()


@pytest.fixture(scope="module")
def swaying():
    return pictures(SWAYING)


@pytest.fixture(scope="module")
def circling():
    eye = EYE + TIMES[:, None] * [1.2, 0.2, 0]
    truth = look_at(eye, TARGET)
    images = pictures(truth, eye)
    return images, watch(images), truth, eye


def test_a_turning_camera_stays_put_and_gives_its_rotation_and_focal_length(swaying):
    camera = watch(swaying)
    assert worst_degrees(camera.camera_rotation, SWAYING) < 0.15
    assert camera.camera_stays_put
    assert camera.scene is None
    assert not camera.cuts
    assert camera.intrinsics[0, 0] == pytest.approx(LENS.focal_px, rel=0.03)
    assert "estimated" in camera.notices[0]


@pytest.mark.parametrize("velocity", [(1.0, 0, 0), (0, 1.2, 0), (0, -1.2, 0)], ids=["alongside", "forwards", "back"])
def test_a_carried_camera_gives_its_path(velocity):
    eye = EYE + TIMES[:, None] * velocity + 0.02 * np.sin(12 * TIMES[:, None]) * [0, 0, 1]
    camera = watch(pictures(TREMBLING, eye))
    assert not camera.camera_stays_put
    assert worst_degrees(camera.camera_rotation, TREMBLING) < 0.5
    assert (camera.scene.piece == 0).all()
    assert path_error(camera.camera_position, eye) < 0.005


def test_parallax_is_not_mistaken_for_turning(circling):
    _, camera, truth, _ = circling
    assert worst_degrees(camera.camera_rotation, truth) < 0.5


def test_the_points_lie_on_the_floor_and_the_wall_as_nearly_as_they_say(circling):
    _, camera, truth, eye = circling
    metres = np.linalg.norm(eye[-1] - eye[0]) / np.linalg.norm(camera.camera_position[-1])
    points = eye[0] + metres * camera.scene.points @ truth[0].T
    origin = eye[camera.scene.rows[:, 0]]
    rays = points - origin
    a, b, c = (rays[:, :2] ** 2).sum(1), (rays * origin)[:, :2].sum(1), (origin[:, :2] ** 2).sum(1) - RADIUS_M**2
    to_wall, to_floor = (np.sqrt(b**2 - a * c) - b) / a, -origin[:, 2] / np.minimum(rays[:, 2], -1e-9)
    error = np.abs(np.minimum(to_wall, to_floor) - 1)
    assert (to_floor < to_wall).sum() > 20
    assert np.median(error) < 0.03
    assert (error < 3 * camera.scene.depth_deviation).mean() > 0.9


def test_upright_edges_give_the_vertical(circling):
    _, camera, truth, _ = circling
    assert np.degrees(np.arccos((camera.up * truth[:, 2]).sum(1))).max() < 1.0


def test_uneven_frames_give_a_path_on_the_even_clock(circling):
    images, _, truth, eye = circling
    kept = np.delete(np.arange(COUNT), [7, 20, 21])
    camera = watch([images[i] for i in kept], Clock.from_times(TIMES[kept]))
    assert worst_degrees(camera.camera_rotation, truth) < 0.5
    assert path_error(camera.camera_position, eye) < 0.005
    assert camera.scene.rows.max() == len(camera.scene.piece) - 1 == COUNT - 1


@pytest.mark.parametrize("found_from", [0, 25, COUNT], ids=["at once", "late", "never"])
def test_a_person_who_keeps_their_place_in_the_picture_does_not_hold_the_camera(circling, found_from):
    images, _, truth, _ = circling
    coat = cv2.resize(np.random.default_rng(0).integers(256, size=(26, 10, 3), dtype=np.uint8), (100, 260))
    images = [image.copy() for image in images]
    for image in images:
        image[60:320, 270:370] = coat
    camera = watch(images, boxes=lambda frame: [np.array([[250, 40], [390, 340]])] * (frame >= found_from))
    assert worst_degrees(camera.camera_rotation, truth) < 1.0


def test_a_still_camera_stays_still_through_grain_flicker_and_a_large_passer_by():
    rng, room = np.random.default_rng(0), pictures(LEVEL[:1])[0]
    coat = cv2.resize(rng.integers(256, size=(36, 36, 3), dtype=np.uint8), (360, 360))
    images = [cv2.convertScaleAbs(room + rng.normal(0, 2, (*room.shape[:2], 1)), alpha=1 - i / 200) for i in range(30)]
    for index, image in enumerate(images):
        image[:, 60 + 2 * index :][:, :360] = coat
    camera = watch(images, boxes=lambda frame: [np.array([[50 + 2 * frame, 0], [430 + 2 * frame, 360]])])
    assert camera.camera_is_still
    assert (camera.camera_rotation == np.eye(3)).all()
    assert not watch(images).camera_is_still


@pytest.mark.parametrize(("brightness", "grain"), [(180, 1.5), (0, 0), (20, 12)], ids=["blank", "black", "night"])
def test_a_bare_background_gives_a_notice_rather_than_a_wrong_path(brightness, grain):
    noise = np.random.default_rng(0).normal(brightness, grain, (12, 360, 640, 1))
    camera = watch(list(noise.clip(0, 255).astype(np.uint8).repeat(3, -1)))
    assert np.isnan(camera.camera_rotation).all()
    assert camera.scene is camera.camera_position is camera.up is None
    assert not (camera.cuts or camera.camera_is_still or camera.camera_stays_put)
    assert "assumed" in camera.notices[0]
    assert "100% of the frames" in camera.notices[1]


def test_a_cut_is_noticed_and_each_shot_keeps_its_rotation(swaying):
    camera = watch(swaying[:15] + pictures(SWAYING[:15], seed=1), focal_px=LENS.focal_px)
    assert camera.cuts == (15,)
    assert np.isnan(camera.camera_rotation[15]).all()
    assert worst_degrees(camera.camera_rotation[:15], SWAYING[:15]) < 0.15
    assert worst_degrees(camera.camera_rotation[16:], SWAYING[1:15]) < 0.15


def test_a_quick_pan_is_no_cut():
    pan = LEVEL[:20] @ Rotation.from_rotvec(np.cumsum(np.arange(20))[:, None] * [0, 0.15, 0], degrees=True).as_matrix()
    camera = watch(pictures(pan))
    assert not camera.cuts
    assert worst_degrees(camera.camera_rotation, pan) < 0.5


def test_the_focal_length_comes_from_the_user_then_from_metadata(swaying):
    assert watch(swaying[:20], focal_px=450.0).intrinsics[0, 0] == 450
    assert expected_focal(900.0, 26.0, 1920).px == 900
    focal = expected_focal(None, 26.0, 1920)
    assert np.degrees(2 * np.arctan(960 / focal.px)) == pytest.approx(67, abs=1)
    assert "metadata" in focal.notice


def test_a_shaken_copy_turns_as_it_says(tmp_path):
    still = write_video(tmp_path / "still.mp4", pictures(LEVEL[:1]) * 30, TIMES[:30])
    truth = shake_video(still, tmp_path / "shaken.mp4", 2.0, focal_px=LENS.focal_px)
    assert Rotation.from_matrix(truth).as_rotvec(degrees=True).std(0) == pytest.approx(2.0)
    camera = watch_camera(open_footage(tmp_path / "shaken.mp4"), LENS.focal_px)
    assert worst_degrees(camera.camera_rotation, truth) < 0.15


def test_a_camera_that_goes_around_someone_gives_its_whole_turn():
    eye = about(2, 0.6 * TIMES) @ EYE[0]
    truth = look_at(eye, TARGET)
    camera = watch(pictures(truth, eye))
    assert degrees_apart(np.tile(np.eye(3), (COUNT, 1, 1)), truth)[-1] > 50
    assert worst_degrees(camera.camera_rotation, truth) < 1.5
    assert path_error(camera.camera_position, eye) < 0.01
    assert camera.intrinsics[0, 0] == pytest.approx(LENS.focal_px, rel=0.05)


def spoilt(images, gain, grain, blur_px):
    noise = np.random.default_rng(0).normal(0, grain, (LENS.height + COUNT * 3, LENS.width, 1)).astype(np.float32)
    shifted = (np.roll(noise[3 * i :][: LENS.height], 97 * i, axis=1) for i in range(COUNT))
    poor = [cv2.blur(image, (blur_px, 1)) * np.float32(gain) + n for image, n in zip(images, shifted, strict=True)]
    return [image.clip(0, 255).astype(np.uint8) for image in poor]


def worst_claimed_degrees(camera, truth):
    """Within each run of frames for which it gives a rotation."""
    known = runs(np.isfinite(camera.camera_rotation[:, 0, 0]))
    return max((worst_degrees(camera.camera_rotation[a:b], truth[a:b]) for a, b in known), default=0.0)


@pytest.mark.parametrize(
    ("gain", "grain", "blur_px", "must_be_known"),
    [(0.4, 2, 1, True), (1.0, 1, 9, True), (0.15, 5, 1, False), (0.4, 4, 21, False)],
    ids=["dusk", "blurred", "night", "blurred at night"],
)
def test_in_poor_pictures_the_rotation_is_right_or_unknown(circling, gain, grain, blur_px, must_be_known):
    images, _, truth, _ = circling
    camera = watch(spoilt(images, gain, grain, blur_px))
    unknown = np.isnan(camera.camera_rotation[:, 0, 0]).mean()
    assert worst_claimed_degrees(camera, truth) < 2.0
    assert not camera.camera_is_still
    assert unknown == 0 or not must_be_known
    assert any("too plain, dark or blurred" in notice for notice in camera.notices) == (unknown > 0.05)


def test_going_around_over_a_floor_that_is_lost_in_grain_is_no_pan():
    eye = about(2, 0.4 * TIMES) @ EYE[0]
    truth = look_at(eye, TARGET)
    camera = watch(spoilt(pictures(truth, eye, seed=2), gain=0.25, grain=4, blur_px=5))
    assert not camera.camera_stays_put
    assert worst_claimed_degrees(camera, truth) < 2.0


def test_grain_is_told_from_texture(circling):
    images = circling[0]
    assert is_grainy(cv2.cvtColor(spoilt(images, 0.25, 4, 1)[0], cv2.COLOR_RGB2GRAY))
    assert not is_grainy(cv2.cvtColor(images[0], cv2.COLOR_RGB2GRAY))
    asphalt_in_sun_and_shade = np.random.default_rng(0).normal(np.repeat([50, 200], 320), 4, (360, 640))
    assert not is_grainy(asphalt_in_sun_and_shade.astype(np.uint8))


def test_a_moment_of_darkness_is_not_bridged(circling):
    images, _, truth, _ = circling
    camera = watch([image * (not 20 <= index < 24) for index, image in enumerate(images)])
    assert np.isnan(camera.camera_rotation[20:24]).all()
    assert np.isfinite(camera.camera_rotation[[10, 35]]).all()
    assert worst_claimed_degrees(camera, truth) < 1.5
    assert camera.scene.piece[10] != camera.scene.piece[35]


@pytest.mark.parametrize("shot", [1, 4])
def test_a_video_that_is_cut_up_gives_no_path_across_its_cuts(circling, shot):
    images, _, truth, _ = circling
    views = (images, [255 - image[::-1] for image in images])
    camera = watch([views[index // shot % 2][index] for index in range(24)])
    assert np.isnan(camera.camera_rotation[shot::shot]).all()
    assert not (camera.camera_is_still or camera.camera_stays_put)
    assert any("too plain, dark or blurred" in notice for notice in camera.notices)
    assert worst_claimed_degrees(camera, truth) < 2.0


def test_a_collage_of_views_gives_no_path(circling, swaying):
    images = circling[0]
    parts = zip(images, swaying, images[::-1], strict=True)
    camera = watch([np.hstack([a[:, :360], b[:, 360:500], c[:, 500:]]) for a, b, c in parts])
    assert np.isnan(camera.camera_rotation).mean() > 0.9
    assert "assumed" in camera.notices[0]
    assert any("too plain, dark or blurred" in notice for notice in camera.notices)


def test_a_caption_does_not_hold_the_camera(circling):
    images, _, truth, _ = circling
    images = [image.copy() for image in images]
    for image in images:
        for y in (40, 335):
            cv2.putText(image, "Monday 14:32 CAMERA 2 gait lab", (20, y), cv2.FONT_HERSHEY_SIMPLEX, 1.1, (255,) * 3, 2)
    assert worst_degrees(watch(images).camera_rotation, truth) < 1.0

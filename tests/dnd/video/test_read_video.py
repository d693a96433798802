"""From a file to tracks, through the real detector."""

import cv2
import numpy as np
import pytest
import torch
from support.filmed_clips import write_video

import dnd
from dnd import demo, synthesize
from dnd.video import frames, read_video
from dnd.video.footage import open_footage
from dnd.video.portraits import portraits
from dnd_data.body import load_body
from dnd_data.body.points import body_keypoints
from dnd_data.errors import InputError
from dnd_data.procedural import squat
from dnd_data.render import Lens
from dnd_data.simulate.cameras import to_camera

LENS, COUNT = Lens(600.0, 360, 480), 24
TIMES = np.arange(COUNT) / 30


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """The file, its camera's rotation (T, 3, 3), and the true limb joints (T, 12, 3) in the camera frame."""
    path, body = tmp_path_factory.mktemp("clip") / "clip.mp4", load_body()
    track = squat(body, np.zeros(10), np.random.default_rng(0), seconds=COUNT / 30, fps=30.0)
    camera = demo.film(path, body, track, LENS)
    joints = body_keypoints(body, *map(torch.from_numpy, (track.betas, track.rotations, track.pelvis))).numpy()
    return path, camera.rotation[0], to_camera(joints[None, :, :12], camera)[0]


@pytest.fixture(scope="module")
def images(clip):
    return np.array(list(frames(clip[0])))


@pytest.fixture(scope="module")
def track(clip):
    (only,) = read_video(clip[0], focal_px=LENS.focal_px, progress=False)
    return only


def image_error_m(rays, truth):
    return np.linalg.norm(rays[:, :12] * truth[..., 2:] - truth[..., :2], axis=-1).mean()


def test_a_rendered_person_is_found_where_they_are(clip, track):
    _, rotation, truth = clip
    assert (len(track), track.fps, track.cuts, track.camera_is_still) == (COUNT, 30, (), False)
    assert image_error_m(track.rays, truth) < 0.06
    assert track.points[:, :12, 2].mean() == pytest.approx(truth[..., 2].mean(), rel=0.2)
    assert np.abs(track.camera_rotation - rotation[0].T @ rotation).max() < np.radians(1.5)
    assert track.intrinsics == pytest.approx(LENS.intrinsics)


def test_a_turned_enlarged_and_unevenly_timed_copy_gives_the_same_track(clip, images, track, tmp_path):
    kept, shown = np.delete(np.arange(COUNT), [5, 12, 13]), []
    stored = [np.rot90(cv2.resize(image, (1620, 2160))) for image in images[kept]]
    path = write_video(tmp_path / "a.mov", stored, TIMES[kept], prepare=lambda s: s.set_display_rotation(-90))
    (copy,) = read_video(
        path, focal_px=4.5 * LENS.focal_px, progress=False, on_frame=lambda i, _: shown.append(i.shape)
    )
    assert (len(copy), copy.fps) == (COUNT, 30)
    assert shown == [(1920, 1440, 3)] * COUNT
    assert np.linalg.norm(copy.rays - track.rays, axis=-1)[:, :12].mean() * clip[2][..., 2].mean() < 0.02
    assert any("unevenly timed" in notice for notice in copy.notices)


def test_a_cut_is_marked_and_the_person_is_found_again_at_once(images, tmp_path):
    edited = np.concatenate([images[:17], images[:17, :, ::-1]])
    edited[17:, :, :60], edited[17:, :, -60:] = 255, 0
    (track,) = read_video(write_video(tmp_path / "a.mp4", edited, np.arange(34) / 30), progress=False)
    assert track.cuts == (17,)
    assert np.isfinite(track.points[:, :12]).all()


def test_a_video_on_its_side_is_not_passed_off_as_upright(images, tmp_path):
    path = write_video(tmp_path / "a.mp4", np.rot90(images[:12], axes=(1, 2)), TIMES[:12])
    assert any("turn it upright" in notice for notice in read_video(path, progress=False)[0].notices)


def test_before_a_blank_wall_the_rotation_is_unknown_unless_the_user_knows(images, track, tmp_path):
    pixels = track.rays[:10, :12].reshape(-1, 2) * LENS.focal_px + LENS.intrinsics[:2, 2]
    (left, top), (right, bottom) = (pixels.min(0) - [10, 45]).astype(int), (pixels.max(0) + 10).astype(int)
    blank = np.full_like(images[:10], 150)
    blank[:, top:bottom, left:right] = images[:10, top:bottom, left:right]
    path = write_video(tmp_path / "a.mp4", blank, TIMES[:10])
    (unknown,), (told,) = (read_video(path, camera=mode, progress=False) for mode in ("auto", "static"))
    assert np.isnan(unknown.camera_rotation).all()
    assert not unknown.camera_is_still
    assert any("--camera static" in notice for notice in unknown.notices)
    assert told.camera_is_still


def test_a_video_of_nobody_is_refused(images, tmp_path):
    with pytest.raises(InputError, match=r"empty room\.mp4: nobody was found"):
        read_video(write_video(tmp_path / "empty room.mp4", images[:12, :80], TIMES[:12]), progress=False)


def test_synthesis_pairs_detections_with_their_truth(shared_data, tmp_path):
    out = tmp_path / "clips.npz"
    synthesize.main(["--data", str(shared_data / "mocap"), "--out", str(out), "--clips", "1", "--frames", "16"])
    with np.load(out) as clips:
        pose = (torch.from_numpy(clips[key][0]) for key in ("betas", "rotations", "pelvis"))
        assert image_error_m(clips["rays"][0], body_keypoints(load_body(), *pose).numpy()[:, :12]) < 0.08
        assert clips["split"].tolist() == ["train"]


@pytest.mark.slow
def test_the_demo_writes_a_result(tmp_path):
    assert demo.main([str(tmp_path)]) == 0
    assert dnd.load(tmp_path).observed.all()
    assert (tmp_path / "report.html").is_file()


@pytest.mark.slow
def test_the_roof_jumper_is_never_the_passer_by(shared_data):
    jumper, walker = read_video(shared_data / "video" / "sports2d_roof_jump.mp4", progress=False)
    jumper_x, walker_x = (track.rays[:, :2, 0].mean(1) for track in (jumper, walker))
    assert np.isfinite(jumper_x[[0, 160, 190, 220]]).all()
    assert np.nanmin(jumper_x[165:] - walker_x[165:]) > 0.1
    assert np.nanmax(np.diff(walker_x[50:])) < 0.01  # She walks to the left throughout.


@pytest.mark.slow
@pytest.mark.parametrize("change", ["rotated", "resized", "uneven"])
def test_copies_of_a_real_clip_give_its_result(shared_data, tmp_path, change):
    source = shared_data / "video" / "opencap_walk.mp4"
    images, times = np.array(list(frames(source))), open_footage(source).clock.frame_times
    turn = -90 if change == "rotated" else 0
    if change == "resized":
        images = [cv2.resize(image, None, fx=0.75, fy=0.75, interpolation=cv2.INTER_AREA) for image in images]
    if change == "uneven":
        kept = np.r_[True, np.random.default_rng(0).random(len(times) - 2) > 0.25, True]
        images, times = images[kept], times[kept]
    stored = np.rot90(images, -turn // 90, axes=(1, 2))
    copy = write_video(tmp_path / "a.mp4", stored, times, prepare=lambda stream: stream.set_display_rotation(turn))
    original, result = dnd.run(source), dnd.run(copy)
    assert result.time == pytest.approx(original.time)
    assert np.linalg.norm(result.joints_world - original.joints_world, axis=-1).mean() < 0.04


def test_a_portrait_shows_the_person_in_its_middle(clip, images, track):
    (portrait,) = portraits(clip[0], [track])
    hip, shoulder = (track.rays[0, part].mean(0) * LENS.focal_px + LENS.intrinsics[:2, 2] for part in ([0, 1], [6, 7]))
    x, y = ((hip + shoulder) / 2).astype(int)
    assert portrait.shape == (192, 128, 3)
    assert np.abs(portrait[55:80, 54:74].astype(int) - images[0, y, x]).max(-1).min() < 8

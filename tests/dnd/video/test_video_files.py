"""Video as phones, cameras and editors write it gives the same upright frames on the same clock."""

import os
import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ExifTags, Image
from support.filmed_clips import number_of, numbered, write_video

from dnd.video import frames, is_video, read_video
from dnd.video.clock import Clock
from dnd.video.footage import open_footage
from dnd_data.errors import InputError

COUNT = 30
IMAGES, TIMES = numbered(COUNT), np.arange(COUNT) / 30


def assert_is_the_clip(path, fps=None):
    decoded = np.array(list(frames(path, fps)))
    assert open_footage(path, fps).clock.fps == 30
    assert decoded.shape == IMAGES.shape
    assert [number_of(image) for image in decoded] == list(range(COUNT))
    assert np.abs(decoded.astype(int) - IMAGES).mean() < 6


def assert_refused(path, cause, **settings):
    with pytest.raises(InputError, match=cause) as refusal:
        read_video(path, progress=False, **settings)
    assert path.name in str(refusal.value)
    assert "\n" not in str(refusal.value)


def tag_as_hdr(stream):
    context = stream.codec_context
    context.color_primaries, context.color_trc, context.colorspace = 9, 18, 9  # BT.2020 and HLG, as an iPhone films.


def interlace(stream):
    stream.codec_context.options |= {"x264-params": "tff=1"}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Séance 1: 100%d.MP4", {"format": "mp4"}),
        ("hevc.mov", {"codec": "libx265"}),
        ("hdr.mov", {"codec": "libx265", "pixels": "yuv420p10le", "prepare": tag_as_hdr}),
        ("a.mkv", {}),
        ("a.webm", {"codec": "libvpx-vp9"}),
        ("a.avi", {"codec": "mjpeg", "pixels": "yuvj420p"}),
        ("b.avi", {"codec": "mpeg4"}),
        ("c.avi", {}),
        ("a.3gp", {}),
        ("a.mpg", {"codec": "mpeg2video"}),
        ("a.wmv", {"codec": "wmv2"}),
        ("interlaced.mts", {"format": "mpegts", "prepare": interlace}),
        ("fragmented.mp4", {"options": {"movflags": "frag_keyframe+empty_moov"}}),
        ("misnamed.mp4", {"format": "matroska"}),
    ],
)
def test_containers_and_codecs(tmp_path, name, settings):
    path = write_video(tmp_path / name, IMAGES, TIMES, **settings)
    assert is_video(path)
    assert_is_the_clip(path)


@pytest.mark.parametrize(
    ("tag", "given", "fps"), [("120.0", None, 120), ("120.0", 30, 30), ("31", None, 30), ("?", None, 30)]
)
def test_slow_motion_is_timed_by_its_capture_rate(tmp_path, tag, given, fps):
    def prepare(stream):
        stream.container.metadata["com.android.capture.fps"] = tag

    path = write_video(tmp_path / "a.mp4", IMAGES, TIMES, options={"movflags": "use_metadata_tags"}, prepare=prepare)
    footage = open_footage(path, given)
    assert (footage.clock.fps, footage.playback_fps, len(footage.clock.positions)) == (fps, 30, COUNT)
    assert any("slow motion" in notice for notice in footage.notices) == (fps == 120)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_rotation_tags_are_applied(tmp_path, turns, mirrored):
    stored = np.rot90(IMAGES[:, :, ::-1] if mirrored else IMAGES, -turns, axes=(1, 2))
    path = write_video(
        tmp_path / "a.mp4", stored, TIMES, prepare=lambda s: s.set_display_rotation(90 * turns, hflip=mirrored)
    )
    assert_is_the_clip(path)


def test_pixels_that_are_not_square_are_made_so(tmp_path):
    def widen(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(2)

    assert_is_the_clip(write_video(tmp_path / "a.mp4", IMAGES[:, :, ::2], TIMES, prepare=widen))


def test_an_edit_list_hides_the_frames_before_the_start(tmp_path):
    path = write_video(tmp_path / "a.mp4", IMAGES, TIMES - 10 / 30)
    with av.open(path) as container:
        assert container.streams.video[0].frames == COUNT
    assert [number_of(image) for image in frames(path)] == list(range(10, COUNT))


def test_a_late_first_timestamp_is_time_zero(tmp_path):
    assert_is_the_clip(write_video(tmp_path / "a.mkv", IMAGES, TIMES + 12))


def test_dropped_frames_keep_the_rest_in_place(tmp_path):
    kept = np.delete(np.arange(COUNT), [4, 11, 12, 20])
    path = write_video(tmp_path / "a.mp4", IMAGES[kept], TIMES[kept])
    numbers = np.array([number_of(image) for image in frames(path)])
    assert open_footage(path).clock.fps == 30
    assert len(numbers) == COUNT
    assert (numbers[kept] == kept).all()


def test_fps_gives_slow_motion_its_true_rate(tmp_path):
    clock = open_footage(write_video(tmp_path / "a.mp4", IMAGES, TIMES), fps=240).clock
    assert (clock.fps, len(clock.positions)) == (240, COUNT)
    assert clock.frame_times[-1] == pytest.approx((COUNT - 1) / 240)


def test_4k_is_scaled_while_it_is_decoded(tmp_path):
    footage = open_footage(write_video(tmp_path / "a.mp4", numbered(2, 3840, 2160), TIMES[:2]))
    assert footage.size == (3840, 2160)
    assert [(number_of(i), i.shape) for i in footage.images((1920, 1080))] == [(n, (1080, 1920, 3)) for n in (0, 1)]


def test_the_focal_length_is_read_from_metadata(tmp_path):
    def tag(stream):
        stream.metadata["com.apple.quicktime.camera.focal_length.35mm_equivalent"] = "24"

    assert open_footage(write_video(tmp_path / "a.mkv", IMAGES, TIMES, prepare=tag)).focal_35mm == 24


@given(st.lists(st.floats(0.004, 0.1), min_size=2, max_size=80))
def test_any_timestamps_give_an_even_clock_over_the_same_span(intervals):
    times = np.cumsum([0, *intervals])
    clock = Clock.from_times(times)
    rows = np.arange(len(clock.positions)) / clock.fps
    assert rows[-1] == pytest.approx(times[-1], abs=0.0011)
    assert np.abs(clock.resample(times) - rows).max() <= 0.25 / clock.fps + 0.0011


def test_nothing_is_made_up_in_a_hole_or_blended_across_a_cut():
    times = np.delete(np.arange(60), [*range(20, 35), 45]) / 30
    values = Clock.from_times(times).resample((times > 45 / 30).astype(float), cuts=(30,))
    assert np.flatnonzero(np.isnan(values)).tolist() == list(range(20, 35))
    assert set(values[35:]) == {0, 1}


def save_images(folder, numbers, suffix=".png", images=IMAGES, **saving):
    folder.mkdir(exist_ok=True)
    for number in numbers:
        Image.fromarray(images[number]).save(folder / f"frame{number + 1}{suffix}", **saving)
    return folder


def test_a_folder_of_images_is_read_in_natural_order(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    folder = save_images(tmp_path / "été", range(COUNT), ".JPG", np.rot90(IMAGES, axes=(1, 2)), exif=exif)
    (folder / "._frame1.JPG").write_bytes(b"left by macOS")
    (folder / "notes.txt").write_text("not a frame")
    assert is_video(folder)
    assert not is_video(tmp_path)
    assert_is_the_clip(folder, fps=30)


def test_a_missing_image_keeps_the_rest_in_place(tmp_path):
    numbers = [number_of(image) for image in frames(save_images(tmp_path, [0, 1, 2, 4, 5, 6]), 30)]
    assert numbers[:3] + numbers[4:] == [0, 1, 2, 4, 5, 6]


def test_bad_folders_are_refused(tmp_path):
    assert_refused(save_images(tmp_path, [0]), "fewer than two", fps=30)
    assert_refused(save_images(tmp_path, [1, 2]), "Pass --fps")
    Image.fromarray(IMAGES[0, :80]).save(tmp_path / "frame3.png")
    with pytest.raises(InputError, match=r"frame3\.png.*differ"):
        list(frames(tmp_path, 30))
    (tmp_path / "frame2.png").write_bytes((tmp_path / "frame1.png").read_bytes()[:100])
    with pytest.raises(InputError, match=r"frame2\.png.*truncated"):
        list(frames(tmp_path, 30))


@pytest.mark.parametrize(
    ("name", "settings"),
    [("a.mp4", {}), ("b.mp4", {"options": {"movflags": "faststart"}}), ("a.mkv", {}), ("a.avi", {"codec": "mpeg4"})],
)
def test_a_truncated_file_is_refused(tmp_path, name, settings):
    noise = np.random.default_rng(0).integers(256, size=IMAGES.shape, dtype=np.uint8)
    path = write_video(tmp_path / name, noise, TIMES, **settings)
    os.truncate(path, path.stat().st_size // 2)
    assert_refused(path, "truncated")


def test_files_that_hold_no_video_are_refused(tmp_path):
    path = tmp_path / "a.mp4"
    assert_refused(path, "no such file")
    path.touch()
    assert_refused(path, "empty")
    path.write_text("<html>Sign in to download</html>")
    assert_refused(path, "not a video")
    assert_refused(write_video(path, IMAGES[:1], TIMES[:1]), "fewer than two frames")
    with av.open(path, "w") as container:
        stream = container.add_stream("aac", 8000, layout="mono")
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 4096), np.float32), "fltp", "mono")
        silence.sample_rate = 8000
        container.mux(stream.encode(silence) + stream.encode())
    assert_refused(path, "no video")


def test_a_playlist_opens_no_other_file(tmp_path):
    write_video(tmp_path / "other.mp4", IMAGES, TIMES)
    (tmp_path / "a.mp4").write_text("ffconcat version 1.0\nfile other.mp4\n")
    assert_refused(tmp_path / "a.mp4", "not a video")


def test_input_beyond_the_limits_is_refused(tmp_path):
    assert_refused(write_video(tmp_path / "long.mkv", IMAGES[:3], [0, 0.1, 7200]), "limit is 3600 s")
    assert_refused(write_video(tmp_path / "slow.mp4", IMAGES, 10 * TIMES), "frame rate is 3 ")
    assert_refused(write_video(tmp_path / "tiny.mp4", IMAGES[:, :32], TIMES), "too few")
    assert_refused(write_video(tmp_path / "a.mp4", IMAGES, TIMES), "not millimetres", focal_px=4.2)
    for name in ("1.png", "2.png"):
        Image.new("1", (9000, 9000)).save(tmp_path / name)
    assert_refused(tmp_path, "exceed the limit", fps=30)


@pytest.mark.parametrize(("name", "count"), [("opencap_walk", 75), ("opencap_squat", 807)])
def test_real_edit_lists(shared_data, name, count):
    clock = open_footage(shared_data / "video" / f"{name}.mp4").clock
    assert (clock.fps, len(clock.positions)) == (60, count)


def test_asking_whether_a_file_is_a_video_loads_no_decoder():
    script = "import sys, dnd.video; print(dnd.video.is_video('a.trc'), {'av', 'cv2', 'PIL'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False set()"

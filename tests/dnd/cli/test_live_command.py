"""`dnd live`, on a video and on a stand-in for a camera."""

import re

import cv2
import numpy as np
import pytest
from support.sample_files import FPS, FRAMES, write_video

import dnd
from dnd.cli import main
from dnd.video import frames
from dnd.video.footage import open_footage

QUIETLY = ["--no-browser", "--port", "0", "--no-report", "--mass", "70"]


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return write_video(tmp_path_factory.mktemp("live") / "walk.mp4")


def plug_in(monkeypatch, images, ending=lambda: (False, None)):
    """A camera with a clock of its own, whose first two frames go to probing it."""

    class Device:
        def __init__(self, _):
            self.frame = -3

        def grab(self):
            self.frame += 1
            return bool(images)

        def read(self):
            self.frame += 1
            return (True, images[self.frame][..., ::-1]) if self.frame < len(images) else ending()

        def get(self, _):
            return 5000 + 1000 * self.frame / FPS

        isOpened = set = release = lambda *_: True

    monkeypatch.setattr(cv2, "VideoCapture", Device)


def test_a_video_shows_its_forces_and_ends_in_the_result_of_dnd_run(video, tmp_path, capsys):
    assert main(["live", str(video), "--out", str(tmp_path), *QUIETLY]) == 0
    assert re.search(r"\d s: left foot +\d+ N, right +\d+ N", capsys.readouterr().out)
    np.testing.assert_allclose(dnd.load(tmp_path).grf, dnd.run(video, mass=70).grf, atol=1e-6)


def test_a_video_that_is_stopped_early_gives_what_was_shown(video, tmp_path):
    assert main(["live", str(video), "--out", str(tmp_path), "--seconds", "0.59", *QUIETLY]) == 0
    assert len(dnd.load(tmp_path)) == 10


def test_ctrl_c_keeps_every_frame_of_a_camera_and_gives_its_result(video, tmp_path, monkeypatch):
    def ctrl_c():
        raise KeyboardInterrupt

    images = list(frames(video))
    plug_in(monkeypatch, images, ctrl_c)
    assert main(["live", "0", "--out", str(tmp_path), *QUIETLY]) == 0
    (recording,) = tmp_path.glob("recording_*.mp4")
    assert open_footage(recording).clock.fps == FPS and len(dnd.load(tmp_path)) == FRAMES
    assert np.abs(np.array(list(frames(recording)), float) - images).mean() < 4


@pytest.mark.parametrize(("source", "words"), [("3", "Camera 3: it gives no picture"), (__file__, "it is no video")])
def test_a_source_that_gives_nothing_gets_one_line(source, words, tmp_path, monkeypatch, capsys):
    plug_in(monkeypatch, [])
    assert main(["live", source, "--out", str(tmp_path / "out"), *QUIETLY]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not (tmp_path / "out").exists()

"""Frames as they happen: from a camera, which is recorded as it runs, or from a video played at its own speed."""

import itertools
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import av
import cv2
import numpy as np

from dnd.video.footage import frames, open_footage
from dnd.video.h264 import H264Writer, fitted_size
from dnd_data.errors import InputError

_LONGEST_SIDE_PX = 1280
_TICK = Fraction(1, 90000)
_FAST = {"preset": "ultrafast", "crf": "20", "threads": "1"}
_WISHES = {
    cv2.CAP_PROP_FOURCC: cv2.VideoWriter.fourcc(*"MJPG"),  # Uncompressed, many cameras manage 720p only at 10 Hz.
    cv2.CAP_PROP_FRAME_WIDTH: 1280,
    cv2.CAP_PROP_FRAME_HEIGHT: 720,
    cv2.CAP_PROP_FPS: 30,
}


class Feed(Protocol):
    shrink: float
    """The source's pixels to one of the frames'."""

    def frames(self) -> Generator[tuple[float, np.ndarray], None, None]:
        """Seconds from the first frame, and an upright RGB image."""

    def recording(self) -> Path:
        """Afterwards: a video of what was shown."""


class Playback:
    """`target` is written only if the video is stopped before its end."""

    def __init__(self, source: Path, target: Path) -> None:
        self._footage, self._target, self._shown = open_footage(source), target, 0
        self._size = fitted_size(self._footage.size, _LONGEST_SIDE_PX)
        self.shrink = max(self._footage.size) / max(self._size)

    def frames(self) -> Generator[tuple[float, np.ndarray], None, None]:
        start = None
        for time_s, image in zip(self._footage.clock.frame_times, self._footage.images(self._size), strict=True):
            start = start or time.monotonic()
            time.sleep(max(start + time_s - time.monotonic(), 0))
            self._shown += 1
            yield float(time_s), image

    def recording(self) -> Path:
        footage = self._footage
        if self._shown == len(footage.clock.frame_times):
            return footage.path
        rows = int(np.searchsorted(footage.clock.nearest_frames, self._shown))
        self._target.parent.mkdir(parents=True, exist_ok=True)
        with H264Writer(self._target, footage.clock.fps, footage.size, max(footage.size), _FAST) as writer:
            for image in itertools.islice(frames(footage.path), rows):
                writer.add(image)
        return self._target


class Camera:
    """Every frame is recorded in `target`, also those that the live view drops."""

    shrink = 1.0

    def __init__(self, number: int, target: Path) -> None:
        self._name, self._number, self._target = f"Camera {number}", number, target
        with self._opened():  # Refuses at once, before the model is loaded.
            pass

    def frames(self) -> Generator[tuple[float, np.ndarray], None, None]:
        self._target.parent.mkdir(parents=True, exist_ok=True)
        # Fragments keep the file readable if the computer dies.
        fragmented = {"movflags": "frag_keyframe+empty_moov"}
        with self._opened() as device, av.open(f"file:{self._target}", "w", "mp4", fragmented) as container:
            stream = container.add_stream("libx264", 30, _FAST | {"g": "30"})
            stream.pix_fmt, stream.codec_context.time_base = "yuv420p", _TICK
            try:
                for time_s, image in _timed(device):
                    if not stream.codec_context.is_open:
                        stream.height, stream.width = image.shape[:2]
                    frame = av.VideoFrame.from_ndarray(image, "rgb24")
                    frame.pts, frame.time_base = round(time_s / _TICK), _TICK
                    container.mux(stream.encode(frame))
                    yield time_s, image
            finally:
                container.mux(stream.encode())

    def recording(self) -> Path:
        return self._target

    @contextmanager
    def _opened(self) -> Iterator[cv2.VideoCapture]:
        usual = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        device = cv2.VideoCapture(self._number)
        cv2.utils.logging.setLogLevel(usual)
        try:
            for setting, value in _WISHES.items():
                device.set(setting, value)
            if not device.isOpened() or not device.grab():
                remedy = "Check that it is plugged in, allowed, and not in use; the first camera is 0"
                raise InputError(self._name, "it gives no picture", remedy)
            yield device
        finally:
            device.release()


def _timed(device: cv2.VideoCapture) -> Iterator[tuple[float, np.ndarray]]:
    """Until the camera is unplugged. Its own clock is used if it has one, since frames arrive unevenly."""
    before_ms = device.get(cv2.CAP_PROP_POS_MSEC)
    has_clock = device.grab() and device.get(cv2.CAP_PROP_POS_MSEC) > before_ms
    start, last_s = None, -1.0
    while (answer := device.read())[0]:
        now = device.get(cv2.CAP_PROP_POS_MSEC) / 1000 if has_clock else time.monotonic()
        start = now if start is None else start
        if now - start > last_s + 1e-3:
            last_s, (height, width) = now - start, answer[1].shape[:2]
            yield last_s, cv2.cvtColor(answer[1][: height // 2 * 2, : width // 2 * 2], cv2.COLOR_BGR2RGB)

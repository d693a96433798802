"""Decoding with PyAV. Timestamps are trusted; a header's frame count and average rate are not."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import av
import cv2
import numpy as np
from av.container import InputContainer

from dnd.video.clock import Clock
from dnd.video.resolution import check_resolution
from dnd_data.errors import InputError
from dnd_data.limits import MAX_SECONDS, check_clock

# Playlists are left out, so that opening a file never opens another file or a connection.
_OPTIONS = {"protocol_whitelist": "file", "format_whitelist": "mov,matroska,avi,mpegts,mpeg,asf,ogg,flv"}
_QUARTER_TURNS = {1: cv2.ROTATE_90_COUNTERCLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_CLOCKWISE}
_COPY_AGAIN = "Copy it again from the camera, or export it as H.264 in an MP4 file"
_MISSING_END_S = 0.25
_DECODING_THREADS = 2
_FOCAL_TAG = re.compile("focal.*35mm|35mm.*focal")  # Apple's com.apple.quicktime.camera.focal_length.35mm_equivalent.
_CAPTURE_RATE_TAG = re.compile(r"capture[._-]?(fps|(frame[._-]?)?rate)$")  # Android's com.android.capture.fps.
_LEAST_SLOWING = 1.4  # A phone that drops frames in dim light still states its nominal rate.


class _Converter:
    """A filter graph reuses its buffers. With a new one for each frame, glibc's heap grows by megabytes a frame."""

    def __init__(self, width: int, height: int) -> None:
        self._scaling = f"{width}:{height}:flags=area"
        self._layout: tuple[object, ...] = ()

    def to_rgb(self, frame: av.VideoFrame) -> np.ndarray:
        if (layout := (frame.width, frame.height, frame.format.name)) != self._layout:
            self._layout, self._graph = layout, av.filter.Graph()
            self._graph.threads = 1
            source = self._graph.add("buffer", "video_size={}x{}:pix_fmt={}:time_base=1".format(*layout))
            steps = (("scale", self._scaling), ("format", "rgb24"), ("buffersink", None))
            self._graph.link_nodes(source, *(self._graph.add(*step) for step in steps)).configure()
        self._graph.vpush(frame)
        return self._graph.vpull().to_ndarray()


class VideoFile:
    def __init__(self, path: Path, fps: float | None) -> None:
        self.path = path
        with self._opened() as (container, stream):
            if stream.width and stream.height:
                check_resolution(path, stream.width, stream.height)
            if stream.duration and stream.time_base:  # Hours of video are refused without reading through them.
                self._check_length(float(stream.duration * stream.time_base))
            tags = {**container.metadata, **stream.metadata}
            self.focal_35mm = _tagged_number(tags, _FOCAL_TAG)
            self._stamps, clock = self._read_clock(container, stream)
        self.playback_fps = clock.fps
        self.notices: tuple[str, ...] = ()
        if fps is None and (filmed := _tagged_number(tags, _CAPTURE_RATE_TAG) or 0) > _LEAST_SLOWING * clock.fps:
            fps = filmed
            self.notices = (
                f"The metadata says that this is slow motion, filmed at {fps:g} frames per second, so times and speeds "
                f"are the real ones; --fps {clock.fps:.4g} takes it as it plays.",
            )
        self.clock = clock if fps is None else clock.at_rate(fps)
        check_clock(path, len(self.clock.positions), self.clock.fps)
        with self._opened() as (container, stream):
            first = next(container.decode(stream), None)
            if first is None:
                raise InputError(path, "none of its frames can be decoded", _COPY_AGAIN)
            width, height = round(first.width * (stream.sample_aspect_ratio or 1)), first.height
            self._is_mirrored, self._quarter_turns = _orientation(first)
        self.size = (height, width) if self._quarter_turns % 2 else (width, height)
        check_resolution(path, *self.size)

    def images(self, size: tuple[int, int], frames: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        converter = _Converter(*(size[::-1] if self._quarter_turns % 2 else size))
        wanted, converted = None if frames is None else set(frames), None
        for index, frame in enumerate(self._decoded()):
            if wanted is None or index in wanted:
                if frame is not converted:
                    converted, image = frame, self._upright(converter.to_rgb(frame))
                yield image

    def _decoded(self) -> Iterator[av.VideoFrame]:
        """One for each of the clock's frames."""
        done, total = 0, len(self.clock.frame_times)
        with self._opened() as (container, stream):
            # On other cores, decoding then runs beside the detector.
            stream.codec_context.thread_type, stream.codec_context.thread_count = "AUTO", _DECODING_THREADS
            for frame in container.decode(stream):
                stamped = self._stamps is not None and frame.pts is not None
                index = int(np.searchsorted(self._stamps, frame.pts)) if stamped else done  # type: ignore[arg-type]
                if not done <= index < total:
                    continue
                if index - done > max(_MISSING_END_S * self.clock.fps, 3):
                    break
                # A stream that was cut without re-encoding has a few frames that cannot be decoded.
                for _ in range(index + 1 - done):
                    yield frame
                done, last = index + 1, frame
        if done == 0 or total - done > 2:
            raise InputError(self.path, f"it is damaged at {self.clock.frame_times[done]:.1f} s", _COPY_AGAIN)
        for _ in range(total - done):
            yield last

    def _upright(self, image: np.ndarray) -> np.ndarray:
        if self._is_mirrored:
            image = cv2.flip(image, 0)
        return cv2.rotate(image, _QUARTER_TURNS[self._quarter_turns]) if self._quarter_turns else image

    @contextmanager
    def _opened(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        if not self.path.is_file():
            raise InputError(self.path, "there is no such file", "Check the path")
        if self.path.stat().st_size == 0:
            raise InputError(self.path, "the file is empty", _COPY_AGAIN)
        try:
            with av.open(f"file:{self.path.resolve()}", options=_OPTIONS, metadata_errors="ignore") as container:
                cover = av.stream.Disposition.attached_pic
                streams = [stream for stream in container.streams.video if not stream.disposition & cover]
                if not streams or streams[0].codec_context is None:
                    raise InputError(self.path, "it holds no video that can be decoded", _COPY_AGAIN)
                yield container, streams[0]
        except PermissionError as error:
            raise InputError(self.path, "reading it is not permitted", "Check the file's permissions") from error
        except av.FFmpegError as error:
            raise InputError(self.path, "it is truncated, damaged or not a video", _COPY_AGAIN) from error

    def _check_length(self, seconds: float) -> None:
        if seconds > MAX_SECONDS + 1:
            cause = f"it lasts {seconds:.0f} s, and the limit is {MAX_SECONDS} s"
            raise InputError(self.path, cause, "Split it into shorter recordings")

    def _read_clock(self, container: InputContainer, stream: av.VideoStream) -> tuple[np.ndarray | None, Clock]:
        """The sorted timestamps of the frames that are shown, if all have one, and their clock."""
        stamps, end_s, cut_short = [], 0.0, False
        for packet in container.demux():
            if packet.size == 0:
                continue
            stamp = packet.dts if packet.pts is None else packet.pts
            if stamp is not None and packet.time_base:
                end_s = max(end_s, float((stamp + (packet.duration or 0)) * packet.time_base))
            if packet.stream.index == stream.index:
                cut_short = packet.is_corrupt
                if not packet.is_discard:  # An edit list hides the others.
                    stamps.append(packet.pts)
        declared_s = (container.duration or 0) / av.time_base
        if container.format.name == "avi" and stream.time_base:
            declared_s = float(stream.frames * stream.time_base)  # FFmpeg shortens the duration to what is there.
        if cut_short or end_s < declared_s - _MISSING_END_S:
            raise InputError(self.path, f"it is truncated at {end_s:.1f} s of {declared_s:.1f} s", _COPY_AGAIN)
        if len(stamps) < 2:
            raise InputError(self.path, "it has fewer than two frames", "Use a video of a second or more")
        if None in stamps or len(set(stamps)) < 2 or not stream.time_base:
            return None, Clock.even(len(stamps), float(stream.guessed_rate or 0) or 30.0)
        ordered = np.unique(np.array(stamps))
        times = ordered * float(stream.time_base)
        self._check_length(times[-1] - times[0])
        # AVI numbers its frames in the order of decoding, not of display.
        return None if container.format.name == "avi" else ordered, Clock.from_times(times)


def _orientation(frame: av.VideoFrame) -> tuple[bool, int]:
    """Whether a player flips the frame top to bottom, and by how many quarter turns anticlockwise it then turns it."""
    display = frame.side_data.get("DISPLAYMATRIX")
    if display is None:
        return False, 0
    matrix = np.frombuffer(bytes(display), np.int32).reshape(3, 3)[:2, :2].astype(float)
    return bool(np.linalg.det(matrix) < 0), round(frame.rotation / 90) % 4


def _tagged_number(tags: dict[str, str], name: re.Pattern[str]) -> float | None:
    """The first positive number among the tags that are named so."""
    for key, value in tags.items():
        with suppress(ValueError):
            if name.search(key.lower()) and 0 < (number := float(value.lower().removesuffix("mm"))) < math.inf:
                return number
    return None

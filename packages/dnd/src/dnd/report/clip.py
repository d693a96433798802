"""The copy of the video that goes into the report: small, playable in a browser, and without sound or location tags."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av

from dnd.pipeline import FrameListener
from dnd.report.content import Clip
from dnd.video.footage import Footage, frames, open_footage
from dnd.video.h264 import H264Writer
from dnd_data.errors import InputError

MAX_BYTES = 24 * 2**20
_SHORT_S = 180
_SHORT, _LONG = (720, 30), (480, 15)  # Longest side in pixels, and frames per second.
_MAX_BITS_PER_S = 3_000_000
_MOST_HIDDEN_S = (
    0.5  # A trimmed file keeps frames that it does not show. More than this must not travel on in a report.
)


@contextmanager
def record_clip(footage: Footage, fps: float | None, target: Path) -> Iterator[tuple[Clip, FrameListener | None]]:
    """Yield the clip, which is whole when the block ends, and what must be shown every frame to make it.

    Where a browser can play the source's own stream, that is copied, and no frames are needed.
    `fps` is as it was given to `open_footage`.
    """
    source = footage.path
    is_small_file = source.is_file() and source.stat().st_size <= MAX_BYTES
    if is_small_file and (fps is None or _has_rate(source, fps)) and _copy_stream(source, footage.clock.fps, target):
        yield Clip(target, footage.size), None
        return
    rate = footage.clock.fps
    seconds = len(footage.clock.positions) / rate
    longest_side, highest_rate = _SHORT if seconds <= _SHORT_S else _LONG
    stride = math.ceil(rate / highest_rate - 0.05)
    bits_per_s = str(int(min(_MAX_BITS_PER_S, 8 * MAX_BYTES / seconds)))
    options = {"preset": "ultrafast", "crf": "28", "maxrate": bits_per_s, "bufsize": bits_per_s, "threads": "1"}
    with H264Writer(target, rate / stride, footage.size, longest_side, options) as writer:
        rows = itertools.count()
        yield Clip(target, footage.size, stride), lambda image, _: None if next(rows) % stride else writer.add(image)


def make_clip(source: Path, fps: float, target: Path) -> Clip:
    """The clip, where no detector passes over the frames."""
    with record_clip(open_footage(source, fps), fps, target) as (clip, on_frame):
        if on_frame is not None:
            for image in frames(source, fps):
                on_frame(image, fps)
    return clip


def _has_rate(source: Path, fps: float) -> bool:
    try:
        return math.isclose(fps, open_footage(source).playback_fps)
    except InputError:  # Its own rate is out of bounds.
        return False


def _copy_stream(source: Path, fps: float, target: Path) -> bool:
    """Copy the pictures of an 8-bit H.264 MP4 or MOV file, starting at time zero. False for any other file."""
    try:
        with av.open(f"file:{source.resolve()}", format="mov", metadata_errors="ignore") as original:
            stream = original.streams.video[0]
            if stream.codec_context.name != "h264" or stream.codec_context.pix_fmt not in ("yuv420p", "yuvj420p"):
                return False
            packets = [packet for packet in original.demux(stream) if packet.size]
            if sum(packet.is_discard for packet in packets) > _MOST_HIDDEN_S * fps:
                return False
            start = min(packet.pts for packet in packets if not packet.is_discard)  # type: ignore[type-var]
            with av.open(f"file:{target}", "w", format="mp4") as copy:
                copied = copy.add_stream_from_template(stream)
                for packet in packets:
                    packet.pts, packet.dts = packet.pts - start, packet.dts - start  # type: ignore[operator]
                    packet.stream = copied
                    copy.mux(packet)
    except (av.FFmpegError, IndexError, TypeError):  # Another container, no video, or packets without a time.
        return False
    return True

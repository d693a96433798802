"""Small videos whose content and timing are known."""

from fractions import Fraction

import av
import numpy as np

QUICKLY = {
    "libx264": {"preset": "superfast", "crf": "17"},
    "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:pools=none"},
    **{codec: {"qmax": "2"} for codec in ("mpeg4", "mpeg2video", "wmv2")},
    "libvpx-vp9": {"deadline": "realtime", "cpu-used": "8"},
}


def write_video(path, images, times, *, codec="libx264", pixels="yuv420p", prepare=lambda stream: None, **opening):
    """`prepare` may set the stream's tags."""
    tick = Fraction(1, 30 if path.suffix in (".avi", ".mpg", ".wmv") else 6000)
    with av.open(f"file:{path}", "w", **opening) as container:
        stream = container.add_stream(codec, 30, QUICKLY.get(codec, {}))
        stream.height, stream.width = images[0].shape[:2]
        stream.pix_fmt, stream.codec_context.time_base = pixels, tick
        prepare(stream)
        for image, time in zip(images, times, strict=True):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "rgb24")
            frame.pts, frame.time_base = round(time / tick), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def numbered(count, width=128, height=96):
    """Grey frames whose level tells their number, with red at the top left and blue at the top right."""
    images = np.empty((count, height, width, 3), np.uint8)
    images[:] = (20 + 7 * np.arange(count))[:, None, None, None]
    images[:, : height // 3, : width // 3], images[:, : height // 3, -width // 3 :] = (220, 0, 0), (0, 0, 220)
    return images


def number_of(image):
    return round((image[-len(image) // 4 :].mean() - 20) / 7)

"""Writing H.264 in an MP4 file that every browser and player opens."""

from fractions import Fraction
from pathlib import Path
from typing import Self

import av
import cv2
import numpy as np

_BT601, _LIMITED_RANGE = 6, 1  # What OpenCV's conversion gives. Untagged, players guess from the size.


class H264Writer:
    """Takes RGB images of any size, and scales them to fit `longest_side`. The file is whole once it is closed."""

    def __init__(
        self, path: Path, fps: float, size: tuple[int, int], longest_side: int, x264_options: dict[str, str]
    ) -> None:
        self.size = fitted_size(size, longest_side)
        self._container = av.open(f"file:{path}", "w", format="mp4", options={"movflags": "+faststart"})
        rate = Fraction(fps).limit_denominator(1001)
        self._stream = self._container.add_stream("libx264", rate, x264_options | {"g": str(round(fps))})
        self._stream.width, self._stream.height = self.size
        self._stream.pix_fmt = "yuv420p"
        self._stream.codec_context.colorspace, self._stream.codec_context.color_range = _BT601, _LIMITED_RANGE

    def fit(self, image: np.ndarray) -> np.ndarray:
        """`image` (H, W, 3) at the size of the video."""
        return image if image.shape[1::-1] == self.size else cv2.resize(image, self.size)

    def add(self, image: np.ndarray) -> None:
        planes = cv2.cvtColor(self.fit(image), cv2.COLOR_RGB2YUV_I420)
        frame = av.VideoFrame.from_numpy_buffer(planes, "yuv420p")  # type: ignore[arg-type]
        self._container.mux(self._stream.encode(frame))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        with self._container:
            if error_type is None:
                self._container.mux(self._stream.encode())


def fitted_size(size: tuple[int, int], longest_side: int) -> tuple[int, int]:
    """Width and height, never enlarged, and even, as the format needs."""
    scale = min(1.0, longest_side / max(size))
    width, height = (max(2, int(side * scale + 0.5) // 2 * 2) for side in size)
    return width, height

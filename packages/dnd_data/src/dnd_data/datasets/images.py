"""A clip's images, and the square crops of them that a backbone reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from dnd_data.errors import InputError
from dnd_data.geometry.signals import bridge

FLESH_M = 0.12  # From the outermost joints to the body's outline.
BOX_MARGIN = 1.25
BOX_SMOOTHING_S = 0.15
_REMEDY = "Unpack the dataset's images or videos again, beside its labels"


@dataclass(frozen=True)
class Images:
    """Row `t` of a clip is image number `first + step * t` of a video, or of a folder with a `pattern` of names."""

    path: str
    pattern: str | None = None
    first: int = 0
    step: int = 1

    def read(self, rows: Sequence[int]) -> Iterator[np.ndarray]:
        """RGB images, (H, W, 3), for rising `rows`."""
        numbers = [self.first + self.step * int(row) for row in rows]
        if self.pattern is None:
            return _video_frames(self.path, numbers)
        return (_image(Path(self.path) / (self.pattern % number)) for number in numbers)


def boxes_around(points_camera: np.ndarray, intrinsics: np.ndarray, fps: float) -> np.ndarray:
    """Steady square boxes, (T, 3) as centre and side in pixels, around joints (T, J, 3) that may be NaN."""
    seen = (points_camera[..., 2] > 0.05).any(-1)
    points = np.where(points_camera[..., 2:] > 0.05, points_camera, np.nan)[seen]
    pixels = (points / points[..., 2:]) @ intrinsics[:2].T
    low, high = np.nanmin(pixels, axis=1), np.nanmax(pixels, axis=1)
    side = (high - low).max(-1) + 2 * FLESH_M * intrinsics[0, 0] / np.nanmean(points[..., 2], axis=1)
    boxes = np.full((len(points_camera), 3), np.nan)
    boxes[seen] = np.column_stack([(low + high) / 2, BOX_MARGIN * side])
    return gaussian_filter1d(bridge(boxes), BOX_SMOOTHING_S * fps, axis=0, mode="nearest")


def crop(image: np.ndarray, box: np.ndarray, size: int) -> np.ndarray:
    """The box's content, (size, size, 3), black where it leaves the image."""
    x, y, side = map(float, box)
    image_from_crop = np.array([[side / size, 0, x - side / 2], [0, side / size, y - side / 2]])
    return cv2.warpAffine(image, image_from_crop, (size, size), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)


def count_frames(video: Path) -> int:
    """How many frames a video's header promises."""
    try:
        with av.open(str(video)) as container:
            return container.streams.video[0].frames
    except (av.FFmpegError, IndexError):
        raise InputError(video, "the video is missing or damaged", _REMEDY) from None


def _image(path: Path) -> np.ndarray:
    data = np.fromfile(path, np.uint8) if path.is_file() else np.zeros(0)
    image = cv2.imdecode(data, cv2.IMREAD_COLOR) if data.size else None
    if image is None:
        raise InputError(path, "the image is missing or damaged", _REMEDY)
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def _video_frames(path: str, numbers: list[int]) -> Iterator[np.ndarray]:
    wanted = set(numbers)
    if not wanted:
        return
    try:
        with av.open(path) as container:
            stream = container.streams.video[0]
            start, ticks = stream.start_time or 0, 1 / ((stream.guessed_rate or 1) * (stream.time_base or 1))
            container.seek(start + int(numbers[0] * ticks), stream=stream)
            for frame in container.decode(stream):
                if (number := round(((frame.pts or 0) - start) / ticks)) in wanted:
                    wanted.remove(number)
                    yield frame.to_ndarray(format="rgb24")
                if not wanted:
                    return
    except av.FFmpegError:
        pass
    raise InputError(path, f"frame {min(wanted)} of the video cannot be decoded", _REMEDY)

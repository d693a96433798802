"""Video files and folders of images, as upright RGB frames with a clock."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from dnd.video.clock import Clock
from dnd.video.image_folder import ImageFolder
from dnd.video.video_file import VideoFile


class Footage(Protocol):
    path: Path
    clock: Clock
    size: tuple[int, int]
    """Width and height of the upright image."""
    focal_35mm: float | None
    """The focal length in the metadata, as its equivalent on 35 mm film."""
    playback_fps: float
    """The rate at which a player shows it, which for slow motion is less than the clock's."""
    notices: tuple[str, ...]

    def images(self, size: tuple[int, int], frames: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        """One upright (height, width, 3) uint8 image, scaled to `size`, for each of `clock.frame_times`.

        With `frames`, which must rise, only for those.
        """


class Thinned:
    """The same footage and the same rows, with so many frames left out that at least `rate_hz` remain."""

    def __init__(self, whole: Footage, rate_hz: float) -> None:
        self.whole, self.path, self.size, self.notices = whole, whole.path, whole.size, whole.notices
        self.focal_35mm, self.playback_fps = whole.focal_35mm, whole.playback_fps
        self.frames, self.clock = whole.clock.thinned(max(int(whole.clock.fps / rate_hz), 1))

    def images(self, size: tuple[int, int], frames: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        return self.whole.images(size, (self.frames if frames is None else self.frames[list(frames)]).tolist())


def open_footage(path: str | os.PathLike[str], fps: float | None = None) -> Footage:
    """Checks the footage against the limits, decoding one frame only. `fps` replaces the file's own rate."""
    path = Path(path)
    return ImageFolder(path, fps) if path.is_dir() else VideoFile(path, fps)


def frames(path: str | os.PathLike[str], fps: float | None = None) -> Iterator[np.ndarray]:
    """Upright RGB frames, (height, width, 3) uint8: one for each row of the tracks that `read_video` gives.

    As there, `fps` is the rate at which the footage was filmed; a folder of images needs it. Nothing is thinned out.
    """
    footage = open_footage(path, fps)
    repeats = np.bincount(footage.clock.nearest_frames, minlength=len(footage.clock.frame_times))
    for image, count in zip(footage.images(footage.size), repeats, strict=True):
        for _ in range(count):
            yield image.copy() if count > 1 else image

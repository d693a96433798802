"""A folder of numbered images, read as a video."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps

from dnd.video.clock import Clock
from dnd.video.resolution import check_resolution
from dnd.video.suffixes import image_files
from dnd_data.errors import InputError
from dnd_data.limits import check_clock

_FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "WEBP")


class ImageFolder:
    def __init__(self, path: Path, fps: float | None) -> None:
        self.path = path
        self._files = sorted(image_files(path), key=_natural_order)
        if len(self._files) < 2:
            raise InputError(path, "the folder has fewer than two images", "Give a video, or a folder of its frames")
        if fps is None:
            raise InputError(path, "a folder of images has no frame rate", "Pass --fps")
        check_clock(path, len(self._files), fps)
        self.clock, self.playback_fps = _clock(self._files, fps), fps
        self.notices: tuple[str, ...] = ()
        with _opened(self._files[0]) as first:
            focal = first.getexif().get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.FocalLengthIn35mmFilm)
            self.focal_35mm = float(focal) if isinstance(focal, int) else None
            self.size = _upright_rgb(first).size

    def images(self, size: tuple[int, int], frames: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        for file in self._files if frames is None else (self._files[frame] for frame in frames):
            with _opened(file) as stored:
                image = _upright_rgb(stored)
            if image.size != self.size:
                cause = "its {} x {} pixels differ from the first image's {} x {}".format(*image.size, *self.size)
                raise InputError(file, cause, "Keep only one video's frames in the folder")
            yield np.array(image.resize(size, Image.Resampling.BOX))


@contextmanager
def _opened(file: Path) -> Iterator[Image.Image]:
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(file, formats=_FORMATS)
        with image:
            check_resolution(file, *image.size)
            yield image
    except Image.DecompressionBombError as error:
        raise InputError(file, "the image has far too many pixels", "Scale it down") from error
    except (OSError, SyntaxError) as error:
        raise InputError(file, "it is truncated, damaged or not an image", "Replace or remove it") from error


def _upright_rgb(image: Image.Image) -> Image.Image:
    image = ImageOps.exif_transpose(image)
    if image.mode.startswith("I;16"):  # Converting would clip it to white.
        image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    return image.convert("RGB")


def _natural_order(file: Path) -> list[str | int]:
    """frame2 comes before frame10."""
    return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", file.stem.lower()))]


def _clock(files: list[Path], fps: float) -> Clock:
    """Where the names count frames and a few are missing, the rest keep their places in time."""
    names = [_natural_order(file) for file in files]
    if len(names[0]) >= 3 and all(name[:-2] == names[0][:-2] and len(name) == len(names[0]) for name in names):
        numbers = np.array([name[-2] for name in names], dtype=float)
        if (np.diff(numbers) == 0).any():
            raise InputError(files[0].parent, "two images have the same frame number", "Keep one copy of each frame")
        span = numbers[-1] - numbers[0]
        if np.median(np.diff(numbers)) == 1 and span < 2 * len(files):
            positions = np.interp(np.arange(span + 1), numbers - numbers[0], np.arange(len(files)))
            return Clock(fps, (numbers - numbers[0]) / fps, positions)
    return Clock.even(len(files), fps)

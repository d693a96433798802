"""A small picture of each person, to choose among them by."""

import os
from collections.abc import Sequence
from itertools import islice

import numpy as np

from dnd.video.blazepose import Crop, Pyramid
from dnd.video.footage import frames
from dnd_data.records import KeypointTrack

WIDTH_PX, HEIGHT_PX = 128, 192
_MARGIN = 1.3


def portraits(
    path: str | os.PathLike[str], tracks: Sequence[KeypointTrack], fps: float | None = None
) -> list[np.ndarray]:
    """An RGB image (192, 128, 3) for each of the tracks that `read_video` gave for `path` and `fps`."""
    rows, pictures = [_clear_row(track) for track in tracks], {}
    for row, image in enumerate(islice(frames(path, fps), max(rows, default=-1) + 1)):
        for person in np.flatnonzero(np.equal(rows, row)).tolist():
            pictures[person] = _cut_out(image, tracks[person], row)
    return [pictures[person] for person in sorted(pictures)]


def _clear_row(track: KeypointTrack) -> int:
    """The first that shows them nearly as well as any, so that little of the video is decoded."""
    assert track.visibility is not None
    shown = track.visibility.sum(1) + np.isfinite(track.points[:, 0, 0])
    return int(np.argmax(shown >= 0.9 * shown.max()))


def _cut_out(image: np.ndarray, track: KeypointTrack, row: int) -> np.ndarray:
    assert track.rays is not None
    assert track.intrinsics is not None
    pixels = track.rays[row] * track.intrinsics[0, 0] + track.intrinsics[:2, 2]
    low, high = np.nanmin(pixels, 0), np.nanmax(pixels, 0)
    side = _MARGIN * ((high - low) * (HEIGHT_PX / WIDTH_PX, 1)).max()
    x, y = (low + high) / 2
    square = Pyramid(image).cut(Crop(x, y, side), HEIGHT_PX)
    left = (HEIGHT_PX - WIDTH_PX) // 2
    return square[:, left : left + WIDTH_PX].copy()

"""Where to look for people. BlazePose's finder needs a face, so the landmark model is also aimed without it."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from dnd.video.blazepose import Crop, Pyramid

_FLOW_PX = 192  # The long side of the pictures that are compared.
_LEAST_MOTION_PX = 0.8
_SMALLEST_SHARE = 0.08  # Of the picture's short side.
_FOLLOWED_SHARE = 0.6


def face_views(width: int, height: int) -> list[Crop]:
    """The whole image, then closer squares along its length, in which distant people are large enough to find."""
    short, long = sorted((width, height))
    along = [short / 2, long / 2, long - short / 2] if long > 1.2 * short else []
    tiles = [Crop(at, short / 2, short) if width > height else Crop(short / 2, at, short) for at in along]
    return [Crop(width / 2, height / 2, long), *tiles]


def unusual_face_views(width: int, height: int) -> list[Crop]:
    """For the faces of people who are small, or who lie or hang upside down."""
    turned = [Crop(width / 2, height / 2, max(width, height), quarter * math.pi / 2) for quarter in (2, 1, 3)]
    return _tiles(width, height, 0.55 * min(width, height), overlap=0.25) + turned


def body_views(width: int, height: int) -> list[Crop]:
    """Crops of which one nearly fits any upright person who is at least a third of the picture high."""
    central = [Crop(width / 2, height / 2, share * height) for share in (0.8, 1.15, 0.55)]
    return central + _tiles(width, height, 0.95 * height, overlap=0.65) + _tiles(width, height, 0.6 * height, 0.55)


def _tiles(width: int, height: int, side: float, overlap: float) -> list[Crop]:
    """From the middle of the picture outwards."""
    step = (1 - overlap) * side
    counts = (max(math.ceil((extent - side) / step), 0) + 1 for extent in (width, height))
    across, down = (step * (np.arange(count) - (count - 1) / 2) for count in counts)
    offsets = sorted(((x, y) for x in across for y in down), key=lambda offset: math.hypot(*offset))
    return [Crop(width / 2 + x, height / 2 + y, side) for x, y in offsets]


def moving_region(earlier: Pyramid, image: Pyramid, followed: Sequence[np.ndarray]) -> Crop | None:
    """A crop around the largest thing that moves against the background, and is in none of the boxes `followed`."""
    scale = _FLOW_PX / max(image.width, image.height)
    moving = _moving_pixels(_small(image, scale), _small(earlier, scale))
    count, labels, stats, centres = cv2.connectedComponentsWithStats(moving)
    for label in sorted(range(1, count), key=lambda label: -stats[label, cv2.CC_STAT_AREA]):
        left, _, width, height, _ = stats[label]
        pixels = np.argwhere(labels == label)[:, ::-1] / scale
        is_followed = any(
            ((pixels >= low) & (pixels <= high)).all(1).mean() > _FOLLOWED_SHARE for low, high in followed
        )
        # What is near a travelling camera moves too, but that reaches the picture's sides.
        is_scenery = left == 0 or left + width == moving.shape[1]
        if min(width, height) > _SMALLEST_SHARE * min(moving.shape) and not is_followed and not is_scenery:
            x, y = centres[label] / scale
            return Crop(x, y, 1.4 * max(width, height) / scale)
    return None


def _small(image: Pyramid, scale: float) -> np.ndarray:
    level = image.level(max(int(-math.log2(scale)), 0))
    size = (round(scale * image.width), max(round(scale * image.height), 32))
    return cv2.resize(cv2.cvtColor(level, cv2.COLOR_RGB2GRAY), (max(size[0], 32), size[1]))


def _moving_pixels(grey: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """1 where the optical flow is not that of the homography which most of the picture follows."""
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(grey, earlier, None)  # type: ignore[call-overload]
    pixels = np.dstack(np.meshgrid(*(np.arange(extent, dtype=np.float32) for extent in grey.shape[::-1])))
    sample = np.s_[4::8, 4::8]
    homography, _ = cv2.findHomography(pixels[sample].reshape(-1, 2), (pixels + flow)[sample].reshape(-1, 2), cv2.LMEDS)
    if homography is None:
        return np.zeros_like(grey)
    own_motion = np.linalg.norm(pixels + flow - cv2.perspectiveTransform(pixels, homography), axis=-1)
    moving = (own_motion > max(_LEAST_MOTION_PX, 4 * np.median(own_motion))).astype(np.uint8)
    return cv2.morphologyEx(moving, cv2.MORPH_CLOSE, np.ones((7, 7), np.uint8))

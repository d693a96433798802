"""A copy of a real video as a shaking camera would have filmed it: a moving-camera test whose truth is exact."""

import os
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from dnd.video.camera_points import pinhole
from dnd.video.focal import PHONE_FOCAL_PER_LONG_SIDE
from dnd.video.footage import frames, open_footage
from dnd.video.h264 import H264Writer
from dnd_data.files.atomic import atomic_write
from dnd_data.geometry.signals import smooth_noise

_SWAY_S, _TREMOR_S, _TREMOR_SHARE = 20 / 30, 3 / 30, 0.16  # As for the simulated camera that accuracy is scored on.


def shake_video(
    source: str | os.PathLike[str],
    destination: str | os.PathLike[str],
    degrees: float = 2.0,
    *,
    seed: int = 0,
    focal_px: float | None = None,
) -> np.ndarray:
    """Writes an MP4 file, and returns the rotation (T, 3, 3) from its camera to the original one.

    Args:
        degrees: the deviation over the clip of the turn about each of the three axes, however short the clip is.
        focal_px: the original's focal length; by default the one that `read_video` assumes.
    """
    footage = open_footage(source)
    size, fps = footage.size, footage.clock.fps
    rotations = _shake(len(footage.clock.positions), fps, degrees, np.random.default_rng(seed))
    intrinsics = pinhole(focal_px or PHONE_FOCAL_PER_LONG_SIDE * max(size), size[0] - 1, size[1] - 1)
    flags, quality = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, {"crf": "16", "preset": "superfast"}
    with atomic_write(Path(destination)) as scratch, H264Writer(scratch, fps, size, max(size), quality) as writer:
        for image, rotation in zip(frames(source), rotations, strict=True):
            homography = intrinsics @ rotation @ np.linalg.inv(intrinsics)
            # A black border would hand the tracker an edge that no real video has.
            writer.add(cv2.warpPerspective(image, homography, size, flags=flags, borderMode=cv2.BORDER_REPLICATE))
    return rotations


def _shake(count: int, fps: float, degrees: float, rng: np.random.Generator) -> np.ndarray:
    sway, tremor = (smooth_noise(rng, (1, count, 3), seconds * fps)[0] for seconds in (_SWAY_S, _TREMOR_S))
    turn = (sway + _TREMOR_SHARE * tremor).astype(float)
    return Rotation.from_rotvec((turn - turn.mean(0)) / turn.std(0) * degrees, degrees=True).as_matrix()

"""What a video's background says about its camera."""

from dataclasses import replace

import numpy as np

from dnd.options import CameraMode
from dnd.video.background import Background
from dnd.video.camera_points import pinhole
from dnd.video.egomotion import camera_rotation, is_still, only_turns
from dnd.video.focal import choose_focal
from dnd.video.footage import Footage
from dnd_data.geometry.signals import orthonormalize
from dnd_data.records import Recording


class CameraWatcher(Background):
    """For each frame in turn call `step`, then `avoid` with the people in it. Read `cuts` and `recording()` after."""

    def __init__(self, footage: Footage, size: tuple[int, int], focal_px: float | None, mode: CameraMode) -> None:
        super().__init__(footage.clock.frame_times, size)
        self._footage, self._focal_px, self._mode = footage, focal_px, mode
        self._shrink = max(footage.size) / max(size)

    def recording(self) -> Recording:
        """What everyone in the video shares: the lens and the camera's motion, on the even clock."""
        footage, pixel = self._footage, self.pixel * self._shrink
        focal, notice = choose_focal(self._focal_px, footage.focal_35mm, self.stretches, max(footage.size), pixel)
        shared = _camera(footage, self, focal / self._shrink, self._mode)
        return replace(shared, intrinsics=pinhole(focal, *footage.size), notices=(notice, *shared.notices))


def _camera(footage: Footage, background: Background, focal_px: float, mode: CameraMode) -> Recording:
    clock, stretches = footage.clock, [s for s in background.stretches if len(s.corners) > 1]
    recording = Recording(source=str(footage.path), fps=clock.fps)
    followed = sum(len(stretch.corners) - 1 for stretch in stretches) + len(background.cuts)
    looks_still = followed >= 0.9 * (len(clock.frame_times) - 1) and all(is_still(s) for s in stretches)
    if mode == "static" or (mode == "auto" and looks_still):
        moves = sum(not is_still(stretch) for stretch in stretches) > len(stretches) / 2
        notices = ("The camera is taken to be still, as asked, but the background moves.",) if moves else ()
        identity = np.tile(np.eye(3), (len(clock.positions), 1, 1))
        return replace(recording, camera_rotation=identity, camera_is_still=True, notices=notices)
    rotation = camera_rotation(stretches, len(clock.frame_times), focal_px / background.pixel)
    rotation = orthonormalize(clock.resample(rotation, tuple(background.cuts)))
    if (unknown := np.isnan(rotation[:, 0, 0]).mean()) > 0.05:
        notice = (
            f"The background is too plain or blurred to show how the camera turns in {unknown:.0%} of the frames; "
            "if it stood still, pass --camera static."
        )
        recording = replace(recording, notices=(notice,))
    stays_put = mode == "auto" and unknown == 0 and all(only_turns(s, focal_px / background.pixel) for s in stretches)
    if stays_put:
        notice = "The camera seems to turn without travelling; if it was carried along, pass --camera moving."
        recording = replace(recording, notices=(notice,))
    return replace(recording, camera_rotation=rotation, camera_stays_put=bool(stays_put))

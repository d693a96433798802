"""What a video's background says about its camera."""

import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from dnd.options import CameraMode
from dnd.scene.optics import usual_lens
from dnd.scene.survey import Survey, survey
from dnd.scene.tracking.background import Background, working_size
from dnd.video.blazepose import Pyramid
from dnd.video.camera_points import pinhole
from dnd.video.clock import Clock
from dnd.video.focal import expected_focal, measured_focal
from dnd.video.footage import Footage
from dnd_data.geometry.signals import orthonormalize
from dnd_data.records import Recording, Scene

_WORTH_A_NOTICE = 0.05


class CameraWatcher:
    """For each frame in turn call `step`, then `avoid` with the people in it. Read `cuts` and `recording()` after."""

    def __init__(self, footage: Footage, size: tuple[int, int], focal_px: float | None, mode: CameraMode) -> None:
        self._footage, self._mode = footage, mode
        self._background = Background(footage.clock.frame_times, working_size(size))
        self._focal = expected_focal(focal_px, footage.focal_35mm, max(footage.size))
        self._shrink = max(size) / max(self._background.size)

    @property
    def cuts(self) -> list[int]:
        """The frames of the file that start a new shot."""
        return self._background.cuts

    def step(self, index: int, image: Pyramid) -> bool:
        """Whether this frame starts a new shot."""
        level = image.level(int(math.log2(self._shrink) + 0.01))
        return self._background.step(index, cv2.resize(level, self._background.size))

    def avoid(self, index: int, boxes: list[np.ndarray]) -> None:
        """`boxes` are each (2, 2), in pixels of the image that `step` was given."""
        self._background.avoid(index, [box / self._shrink for box in boxes])

    def recording(self) -> Recording:
        """What everyone in the video shares: the lens, the camera's motion and the scene, on the even clock."""
        footage, focal = self._footage, self._focal
        pixel = max(footage.size) / max(self._background.size)
        prior = usual_lens(focal.px / pixel, is_stated=focal.is_stated)
        found = survey(self._background, prior, is_still={"static": True, "moving": False}.get(self._mode))
        found.stays_put &= self._mode == "auto"
        if found.lens_is_measured and not focal.is_stated:
            focal = measured_focal(found.lens.optics.focal_px * pixel)
        recording = _on_clock(found, footage, tuple(self.cuts))
        return replace(recording, intrinsics=pinhole(focal.px, *footage.size), notices=(focal.notice, *_notices(found)))


def watch_camera(
    footage: Footage, focal_px: float | None = None, boxes: Callable[[int], list[np.ndarray]] = lambda frame: []
) -> Recording:
    """The camera alone, without the detector. `boxes` says where the people in a frame are."""
    watcher = CameraWatcher(footage, footage.size, focal_px, "auto")
    for index, image in enumerate(footage.images(footage.size)):
        watcher.step(index, Pyramid(image))
        watcher.avoid(index, boxes(index))
    return replace(watcher.recording(), cuts=footage.clock.rows_of(tuple(watcher.cuts)))


def _notices(found: Survey) -> list[str]:
    if found.is_still:
        return (
            ["The camera is taken to be still, as asked, but the background moves."] if found.background_moves else []
        )
    if found.stays_put:
        return ["The camera seems to turn without travelling; if it was carried along, pass --camera moving."]
    notices, turn_is_unknown = [], np.isnan(found.rotation[:, 0, 0])
    if (share := turn_is_unknown.mean()) > _WORTH_A_NOTICE:
        notices.append(
            f"The background is too plain, dark or blurred to show how the camera moves in {share:.0%} of the frames; "
            "if it stood still, pass --camera static."
        )
    if (share := ((found.piece < 0) & ~turn_is_unknown).mean()) > _WORTH_A_NOTICE:
        notices.append(f"In {share:.0%} of the frames the background shows how the camera turns, but not its travel.")
    return notices


def _on_clock(found: Survey, footage: Footage, cuts: tuple[int, ...]) -> Recording:
    clock = footage.clock
    up = clock.resample(found.up, cuts)
    recording = Recording(
        source=str(footage.path),
        fps=clock.fps,
        camera_rotation=np.tile(np.eye(3), (len(up), 1, 1)),
        up=up / np.linalg.norm(up, axis=1, keepdims=True) if np.isfinite(up).any() else None,
        camera_is_still=found.is_still,
        camera_stays_put=found.stays_put,
    )
    if found.is_still:
        return recording
    recording = replace(recording, camera_rotation=orthonormalize(clock.resample(found.rotation, cuts)))
    if (found.piece < 0).all():
        return recording
    position = clock.resample(found.position, tuple(np.flatnonzero(np.diff(found.piece)) + 1))
    return replace(recording, camera_position=position, scene=_scene(found, clock, np.isfinite(position[:, 0])))


def _scene(found: Survey, clock: Clock, is_placed: np.ndarray) -> Scene:
    points = found.points
    return Scene(
        piece=np.where(is_placed, found.piece[clock.nearest_frames], -1),
        points=points.position,
        colours=points.colours,
        rows=np.searchsorted(clock.nearest_frames, points.frames).clip(max=len(is_placed) - 1),
        depth_deviation=points.depth_deviation,
    )

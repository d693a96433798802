"""What a video's background says about its camera."""

import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from dnd.options import CameraMode
from dnd.scene.background import Background, working_size
from dnd.scene.optics import Belief, Optics
from dnd.scene.survey import Survey, still_share, survey_moving, survey_still
from dnd.video.blazepose import Pyramid
from dnd.video.camera_points import pinhole
from dnd.video.clock import Clock
from dnd.video.focal import expected_focal, measured_focal
from dnd.video.footage import Footage
from dnd_data.geometry.signals import orthonormalize
from dnd_data.records import Recording, Scene

_FOCAL_DEVIATION = {True: 1e-5, False: 0.35}  # Of its logarithm, by whether it was stated.
_DISTORTION_DEVIATION = 0.02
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
        deviation = np.array([_FOCAL_DEVIATION[focal.is_stated], _DISTORTION_DEVIATION])
        survey, notices = self._survey(Belief(Optics(focal.px / pixel), deviation))
        if survey.lens_is_measured and not focal.is_stated:
            focal = measured_focal(survey.lens.optics.focal_px * pixel)
        recording = _on_clock(survey, footage, tuple(self.cuts))
        return replace(recording, intrinsics=pinhole(focal.px, *footage.size), notices=(focal.notice, *notices))

    def _survey(self, prior: Belief) -> tuple[Survey, list[str]]:
        resting, moving = still_share(self._background)
        if self._mode == "static" or (self._mode == "auto" and resting >= 0.9 and moving == 0):
            notices = (
                ["The camera is taken to be still, as asked, but the background moves."] if moving > resting else []
            )
            return survey_still(self._background, prior), notices
        survey = survey_moving(self._background, prior)
        survey.stays_put &= self._mode == "auto"
        return survey, _notices(survey)


def watch_camera(
    footage: Footage, focal_px: float | None = None, boxes: Callable[[int], list[np.ndarray]] = lambda frame: []
) -> Recording:
    """The camera alone, without the detector. `boxes` says where the people in a frame are."""
    watcher = CameraWatcher(footage, footage.size, focal_px, "auto")
    for index, image in enumerate(footage.images(footage.size)):
        watcher.step(index, Pyramid(image))
        watcher.avoid(index, boxes(index))
    return replace(watcher.recording(), cuts=footage.clock.rows_of(tuple(watcher.cuts)))


def _notices(survey: Survey) -> list[str]:
    if survey.stays_put:
        return ["The camera seems to turn without travelling; if it was carried along, pass --camera moving."]
    notices, turn_is_unknown = [], np.isnan(survey.rotation[:, 0, 0])
    if (share := turn_is_unknown.mean()) > _WORTH_A_NOTICE:
        notices.append(
            f"The background is too plain, dark or blurred to show how the camera moves in {share:.0%} of the frames; "
            "if it stood still, pass --camera static."
        )
    if (share := ((survey.piece < 0) & ~turn_is_unknown).mean()) > _WORTH_A_NOTICE:
        notices.append(f"In {share:.0%} of the frames the background shows how the camera turns, but not its travel.")
    return notices


def _on_clock(survey: Survey, footage: Footage, cuts: tuple[int, ...]) -> Recording:
    clock = footage.clock
    up = clock.resample(survey.up, cuts)
    recording = Recording(
        source=str(footage.path),
        fps=clock.fps,
        camera_rotation=np.tile(np.eye(3), (len(up), 1, 1)),
        up=up / np.linalg.norm(up, axis=1, keepdims=True) if np.isfinite(up).any() else None,
        camera_is_still=survey.is_still,
        camera_stays_put=survey.stays_put,
    )
    if survey.is_still:
        return recording
    recording = replace(recording, camera_rotation=orthonormalize(clock.resample(survey.rotation, cuts)))
    if (survey.piece < 0).all():
        return recording
    position = clock.resample(survey.position, tuple(np.flatnonzero(np.diff(survey.piece)) + 1))
    return replace(recording, camera_position=position, scene=_scene(survey, clock, np.isfinite(position[:, 0])))


def _scene(survey: Survey, clock: Clock, is_placed: np.ndarray) -> Scene:
    points = survey.points
    return Scene(
        piece=np.where(is_placed, survey.piece[clock.nearest_frames], -1),
        points=points.position,
        colours=points.colours,
        rows=np.searchsorted(clock.nearest_frames, points.frames).clip(max=len(is_placed) - 1),
        depth_deviation=points.depth_deviation,
    )

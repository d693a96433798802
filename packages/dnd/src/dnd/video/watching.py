"""From a video to one track of keypoints for each person in it."""

import itertools
import math
import os
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
from tqdm import tqdm

from dnd.options import CameraMode
from dnd.video.blazepose import LANDMARK_NAMES, BlazePose, Pyramid
from dnd.video.camera_motion import CameraWatcher
from dnd.video.camera_points import place
from dnd.video.following import Follower
from dnd.video.footage import Footage, open_footage
from dnd.video.identity import Person, identify
from dnd.video.mirroring import LOWEST_RATE_HZ, merge_views
from dnd_data.errors import InputError
from dnd_data.records import KeypointTrack, Recording

MAX_PEOPLE = 20
_WORKING_SIDE_PX = 1920
_GAP_WORTH_A_NOTICE_S = 0.3
_TIPPED = math.cos(math.radians(60))


def read_video(
    path: str | os.PathLike[str],
    *,
    fps: float | None = None,
    focal_px: float | None = None,
    camera: CameraMode = "auto",
    detector: str | os.PathLike[str] | None = None,
    progress: bool = True,
    on_frame: Callable[[np.ndarray, float], None] | None = None,
) -> list[KeypointTrack]:
    """One track for each person in a video or a folder of images, the most prominent first, all on one even clock.

    Args:
        fps: the rate at which it was filmed, for a folder of images or for slow motion. It replaces the file's.
        focal_px: the focal length, in pixels of the image.
        camera: whether the camera stands still; "auto" looks at the background.
        detector: a folder or `.task` file with BlazePose's models, instead of the ones fetched on first use.
        on_frame: called for each row with its upright RGB image, at most 1920 pixels a side, and the clock's rate.
    """
    if camera not in ("auto", "static", "moving"):
        raise ValueError(f"No camera mode is called {camera!r}. Choose from auto, static and moving.")
    for option, value in (("--fps", fps), ("--focal", focal_px)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(path, f"{option} is {value:g}", "Give a positive number")
    footage = open_footage(path, fps)
    long_side = max(footage.size)
    if focal_px is not None and not 0.15 * long_side <= focal_px <= 50 * long_side:
        remedy = f"Give it in pixels, not millimetres: a phone's is about {0.8 * long_side:.0f} here"
        raise InputError(path, f"a focal length of {focal_px:g} px is not plausible", remedy)

    shrink = max(long_side / _WORKING_SIDE_PX, 1.0)
    size = (round(footage.size[0] / shrink), round(footage.size[1] / shrink))
    background = CameraWatcher(footage, size, focal_px, camera)
    follower = _watch(footage, size, BlazePose(detector), background, progress, on_frame)
    people = identify(follower.tracklets, footage.clock.frame_times, background.cuts, size)
    if not people:
        raise InputError(path, "nobody was found in it", "Film the whole body, at least a fifth of the picture high")

    shared = background.recording()
    notices = (*shared.notices, *_clock_notices(footage, background.cuts))
    if len(people) > MAX_PEOPLE:
        notices += (f"Of {len(people)} people, only the {MAX_PEOPLE} most prominent are listed.",)
    shared = replace(shared, notices=notices)
    return [_track(person, footage, shared, shrink, background.cuts) for person in people[:MAX_PEOPLE]]


def _watch(
    footage: Footage,
    size: tuple[int, int],
    detector: BlazePose,
    background: CameraWatcher,
    progress: bool,
    on_frame: Callable[[np.ndarray, float], None] | None,
) -> Follower:
    """The one pass over the frames. None is kept."""
    times = footage.clock.frame_times
    follower = Follower(detector, size, mirror=_is_mirrored(footage))
    repeats = np.bincount(footage.clock.nearest_frames, minlength=len(times))
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)  # On images this small, waking more threads costs more than it gains.
    try:
        with tqdm(total=len(times), desc="Finding people", unit="frame", leave=False, disable=not progress) as bar:
            for index, image in enumerate(footage.images(size)):
                pyramid = Pyramid(image)
                follower.step(times[index], pyramid, new_shot=background.step(index, pyramid))
                background.avoid(index, follower.boxes())
                if on_frame is not None:
                    for _ in range(repeats[index]):
                        on_frame(image, footage.clock.fps)
                bar.update()
    finally:
        cv2.setNumThreads(threads)
    return follower


def _is_mirrored(footage: Footage) -> bool:
    return footage.clock.fps >= LOWEST_RATE_HZ


def _clock_notices(footage: Footage, cuts: list[int]) -> list[str]:
    notices = list(footage.notices)
    if not footage.clock.is_even:
        notices.append(f"The frames are unevenly timed, and were put on an even clock of {footage.clock.fps:.4g} Hz.")
    if cuts:
        notices.append(f"The video is cut at {_listed([f'{footage.clock.frame_times[cut]:.1f} s' for cut in cuts])}.")
    return notices


def _track(person: Person, footage: Footage, shared: Recording, shrink: float, cuts: list[int]) -> KeypointTrack:
    clock = footage.clock
    landmarks = np.full((len(clock.frame_times), len(LANDMARK_NAMES), 6), np.nan, np.float32)
    for tracklet in person.tracklets:
        read = np.array(tracklet.landmarks)
        landmarks[tracklet.start : tracklet.stop] = merge_views(read) if _is_mirrored(footage) else read
    breaks = tuple(sorted({*cuts, *person.jumps}))
    landmarks = clock.resample(landmarks, breaks)
    assert shared.intrinsics is not None
    keypoints = place(landmarks[..., :2] * shrink, landmarks[..., 2:5], landmarks[..., 5], shared.intrinsics)

    gaps = [(a.stop - 1, b.start) for a, b in itertools.pairwise(person.tracklets)]
    spans = [clock.frame_times[list(gap)] for gap in gaps]
    lost = [f"{start:.1f} to {stop:.1f} s" for start, stop in spans if stop - start > _GAP_WORTH_A_NOTICE_S]
    notices = shared.notices
    if np.mean([math.cos(crop.angle) < _TIPPED for t in person.tracklets for crop in t.crops]) > 0.9:
        notices += (
            "The person lies or is upside down throughout. If it is the video that is turned, turn it upright.",
        )
    if lost:
        notices += (f"The person was out of sight from {_listed(lost)}, and was recognised again by their clothes.",)
    recording = replace(shared, cuts=clock.rows_of(breaks), notices=notices)
    return KeypointTrack(**vars(recording), **keypoints._asdict())


def _listed(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more times" if len(items) > most else "")

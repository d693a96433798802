"""From a video to one track of keypoints for each person in it."""

import itertools
import math
import os
from dataclasses import replace

import numpy as np

from dnd.options import CameraMode
from dnd.video.blazepose import LANDMARK_NAMES, BlazePose
from dnd.video.camera_motion import CameraWatcher
from dnd.video.camera_points import place
from dnd.video.following import Follower
from dnd.video.footage import Footage, Thinned, open_footage
from dnd.video.identity import Person, identify, is_never_upright
from dnd.video.mirroring import LOWEST_RATE_HZ, merge_views
from dnd.video.passes import FrameListener, first_pass, retrace, search_gaps
from dnd.video.unseen import find_unseen
from dnd_data.errors import InputError
from dnd_data.geometry.signals import runs
from dnd_data.records import KeypointTrack, Recording

MAX_PEOPLE = 20
_WORKING_SIDE_PX = 1920
_WORKING_RATE_HZ = 29.0  # The model runs at 30 Hz, and the detector errs alike in frames that are closer.
_GAP_WORTH_A_NOTICE_S = 0.3


def read_video(
    path: str | os.PathLike[str],
    *,
    fps: float | None = None,
    focal_px: float | None = None,
    camera: CameraMode = "auto",
    detector: str | os.PathLike[str] | None = None,
    progress: bool = True,
    on_frame: FrameListener | None = None,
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
    footage = Thinned(open_footage(path, fps), _WORKING_RATE_HZ)
    long_side = max(footage.size)
    if focal_px is not None and not 0.15 * long_side <= focal_px <= 50 * long_side:
        remedy = f"Give it in pixels, not millimetres: a phone's is about {0.8 * long_side:.0f} here"
        raise InputError(path, f"a focal length of {focal_px:g} px is not plausible", remedy)

    shrink = max(long_side / _WORKING_SIDE_PX, 1.0)
    size = (round(footage.size[0] / shrink), round(footage.size[1] / shrink))
    background = CameraWatcher(footage, size, focal_px, camera)
    people = _find_people(footage, size, BlazePose(detector), background, progress, on_frame)
    if not people:
        raise InputError(path, "nobody was found in it", "Film the whole body, at least a fifth of the picture high")

    shared = background.recording()
    notices = (*shared.notices, *_clock_notices(footage, background.cuts))
    if len(people) > MAX_PEOPLE:
        notices += (f"Of {len(people)} people, only the {MAX_PEOPLE} most prominent are listed.",)
    shared = replace(shared, notices=notices)
    return [_track(person, footage, size, shared, background.cuts) for person in people[:MAX_PEOPLE]]


def _find_people(
    footage: Thinned,
    size: tuple[int, int],
    detector: BlazePose,
    background: CameraWatcher,
    progress: bool,
    on_frame: FrameListener | None,
) -> list[Person]:
    follower = Follower(detector, size, mirror=_is_mirrored(footage))
    first_pass(footage, size, follower, background, progress, on_frame)
    retrace(footage, size, follower, background.cuts)
    people = identify(follower.tracklets, footage.clock.frame_times, background.cuts, size)
    search_gaps(footage, size, detector, people[:MAX_PEOPLE], follower.tracklets, background.cuts)
    return people


def _is_mirrored(footage: Footage) -> bool:
    return footage.clock.fps >= LOWEST_RATE_HZ


def _clock_notices(footage: Thinned, cuts: list[int]) -> list[str]:
    notices = list(footage.notices)
    if not footage.whole.clock.is_even:
        notices.append(f"The frames are unevenly timed, and were put on an even clock of {footage.clock.fps:.4g} Hz.")
    if cuts:
        notices.append(f"The video is cut at {_listed([f'{footage.clock.frame_times[cut]:.1f} s' for cut in cuts])}.")
    return notices


def _track(
    person: Person, footage: Footage, size: tuple[int, int], shared: Recording, cuts: list[int]
) -> KeypointTrack:
    """`size` is that of the images in which the person was followed."""
    clock, breaks = footage.clock, tuple(sorted({*cuts, *person.jumps}))
    landmarks, presence = (clock.resample(values, breaks) for values in _readings(person, footage, breaks))
    unseen = find_unseen(landmarks, presence, size, clock.fps)
    pixels = landmarks[..., :2] * (max(footage.size) / max(size))
    assert shared.intrinsics is not None
    keypoints = place(
        pixels, landmarks[..., 2:5], np.where(unseen.points, 0.0, landmarks[..., 5].clip(0, 1)), shared.intrinsics
    )
    notices = (*shared.notices, *_person_notices(person, clock.frame_times))
    recording = replace(shared, cuts=clock.rows_of(breaks), doubts=shared.doubts | unseen.doubts, notices=notices)
    return KeypointTrack(**vars(recording), **keypoints._asdict())


def _readings(person: Person, footage: Footage, breaks: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Landmarks (N, 33, 7) and presence (N,) for each frame of the file; NaN without the person."""
    frames = len(footage.clock.frame_times)
    landmarks, presence = np.full((frames, len(LANDMARK_NAMES), 7), np.nan, np.float32), np.full(frames, np.nan)
    for tracklet in person.tracklets:
        landmarks[tracklet.start : tracklet.stop] = tracklet.landmarks
        presence[tracklet.start : tracklet.stop] = tracklet.presence
    landmarks[list(person.glimpses)] = np.nan
    if _is_mirrored(footage):
        for shot in np.split(landmarks, breaks):
            for start, stop in runs(np.isfinite(shot[:, 0, 0])):
                shot[start:stop] = merge_views(shot[start:stop])
    for frame, glimpse in person.glimpses.items():
        landmarks[frame], presence[frame] = glimpse.landmarks, 0.0  # Told where to look, it finds a body too readily.
    return landmarks, presence


def _person_notices(person: Person, times: np.ndarray) -> list[str]:
    seen = sorted({*person.glimpses, *(frame for t in person.tracklets for frame in range(t.start, t.stop))})
    spans = [times[[before, after]] for before, after in itertools.pairwise(seen) if after > before + 1]
    lost = [f"{start:.1f} to {stop:.1f} s" for start, stop in spans if stop - start > _GAP_WORTH_A_NOTICE_S]
    notices = []
    if is_never_upright(person.tracklets):
        notices.append(
            "The person lies or is upside down throughout. If it is the video that is turned, turn it upright."
        )
    if lost:
        notices.append(f"The person was out of sight from {_listed(lost)}, and was recognised again by their clothes.")
    return notices


def _listed(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more times" if len(items) > most else "")

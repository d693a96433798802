"""From a file to a `Motion`. Torch is imported late, so that a bad file is refused, and a result loaded, at once."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from dnd.options import AnyPath, Backbone, CameraMode, LoadPlace, Options, Person
from dnd_data.errors import InputError
from dnd_data.motion import Motion
from dnd_data.records import KeypointTrack, Track

FrameListener = Callable[[np.ndarray, float], None]
"""Is shown each row's upright RGB image, and the frame rate."""


class _Settings(TypedDict, total=False):
    mass: float | None
    height: float | None
    focal: float | None
    fps: float | None
    camera: CameraMode
    checkpoint: AnyPath | None
    detector: AnyPath | None
    smpl: AnyPath | None
    static_trial: AnyPath | None
    markers: AnyPath | None
    load: float | None
    load_on: LoadPlace
    load_during: tuple[float, float] | None
    backbone: Backbone
    backbone_weights: AnyPath | None


@overload
def run(path: AnyPath, *, person: int = 1, progress: bool = False, **settings: Unpack[_Settings]) -> Motion: ...
@overload
def run(
    path: AnyPath, *, person: Literal["all"], progress: bool = False, **settings: Unpack[_Settings]
) -> list[Motion]: ...
def run(
    path: AnyPath, *, person: Person = 1, progress: bool = False, **settings: Unpack[_Settings]
) -> Motion | list[Motion]:
    """World motion, contacts, ground forces and joint torques of a person in any file that `dnd run` reads.

    Args:
        person: counted from 1, the most prominent first. "all" gives a list, without those seen too briefly.
        progress: show progress bars.
        mass: in kilograms. Forces and torques scale with it.
        height: in metres. For a video it sets the scale of the world.
        focal: the camera's focal length, in pixels.
        fps: the rate at which it was recorded, where the file has none or a wrong one.
        camera: "static" if it stood still, "moving" if not; "auto" finds out.
        load: a carried weight in kilograms, `load_on` the "hands", "back" or "shoulders", `load_during` (start, end) s.
        checkpoint, detector, smpl, static_trial, markers, backbone, backbone_weights: as the flags of `dnd run`.

    Raises:
        InputError: a file cannot be used. The message names the file, the cause and the remedy.
        ValueError: a setting is out of range.
    """
    options = Options(person=person, **settings)
    tracks = find_people(Path(path), options, progress=progress)
    motions = [m for m in estimate_people(tracks, options, progress=progress).values() if isinstance(m, Motion)]
    return motions if person == "all" else motions[0]


def load(path: AnyPath) -> Motion:
    """The result in a `motion.npz`, or in the folder that holds one."""
    return Motion.load(Path(path) / "motion.npz" if Path(path).is_dir() else path)


def is_footage(path: Path) -> bool:
    """Whether this input is a video or a folder of images. Raises `InputError` if it is not there."""
    try:
        if not path.exists():
            raise InputError(path, "there is no such file", "Check the path")
        from dnd.video import is_video

        return is_video(path)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the path and its permissions") from None


def find_people(
    path: Path, options: Options, *, progress: bool = False, on_frame: FrameListener | None = None
) -> list[Track]:
    """One track for each person in the input, the most prominent first."""
    for name, file in options.files.items():
        if not Path(file).exists():
            raise InputError(file, "there is no such file", f"Check the path after --{name.replace('_', '-')}")
    return _watch(path, options, progress, on_frame) if is_footage(path) else _read(path, options)


def estimate_people(tracks: list[Track], options: Options, *, progress: bool = False) -> dict[int, Motion | InputError]:
    """Each chosen person's motion, or why there is none, by their number. Raises `InputError` if nobody has one."""
    from dnd.inputs.people import choose_people, describe_person

    numbers, tracks = list(choose_people(tracks, options.person)), list(tracks)
    for number in numbers if len(tracks) > 1 else ():
        track = tracks[number - 1]
        notice = f"This is person {number} of {len(tracks)}, {describe_person(track)}."
        tracks[number - 1] = replace(track, notices=(notice, *track.notices))
    estimates = _estimate(tracks, [number - 1 for number in numbers], options, progress)
    results = {index + 1: result for index, result in estimates.items()}
    errors = [result for result in results.values() if isinstance(result, InputError)]
    if len(errors) == len(results):
        raise errors[0]
    return results


def _watch(path: Path, options: Options, progress: bool, on_frame: FrameListener | None) -> list[Track]:
    from dnd.video import read_video

    if options.static_trial is not None:
        raise InputError(path, "a video has no markers, so a static trial cannot apply", "Leave --static-trial out")
    if options.markers is not None:
        raise InputError(path, "a video has no markers, so their labels cannot apply", "Leave --markers out")
    _check_models(options)
    settings = {"fps": options.fps, "focal_px": options.focal, "camera": options.camera, "detector": options.detector}
    return list(read_video(path, **settings, progress=progress, on_frame=on_frame))  # type: ignore[arg-type]


def _check_models(options: Options) -> None:
    """A wrong file should fail before the detector has run for minutes, not after."""
    if options.smpl is not None:
        from dnd_data.body import load_body

        load_body(options.smpl)
    if options.checkpoint is not None:
        from dnd.estimate.run import inference_model

        inference_model(options.checkpoint)
    if options.backbone == "hybrik":
        from dnd.inputs.hybrik_track import load_backbone

        load_backbone(options.backbone_weights)


def _read(path: Path, options: Options) -> list[Track]:
    from dnd.inputs import read_tracks
    from dnd_data.body import load_body

    if options.backbone == "hybrik":
        raise InputError(path, "HybrIK needs images, and this is no video", "Leave --backbone out")
    tracks = read_tracks(
        path,
        fps=options.fps,
        body=load_body(options.smpl),
        static_trial=options.static_trial,
        focal_px=options.focal,
        markers=options.markers,
    )
    return [_with_camera(track, options) for track in tracks]


def _with_camera(track: Track, options: Options) -> Track:
    """A file's track, with what the user said about the camera."""
    if options.camera == "auto":
        return track
    if track.frame == "world":
        return replace(track, notices=(*track.notices, "Ignored --camera, since the input is in a world frame."))
    return replace(track, camera_is_still=options.camera == "static")


def _estimate(
    tracks: list[Track], wanted: list[int], options: Options, progress: bool
) -> dict[int, Motion | InputError]:
    from dnd.estimate import estimate_together
    from dnd_data.body import load_body

    body = load_body(options.smpl)
    for index in wanted if options.backbone == "hybrik" else ():
        from dnd.inputs.hybrik_track import backbone_track, load_backbone

        if isinstance(track := tracks[index], KeypointTrack):
            backbone = load_backbone(options.backbone_weights)
            tracks[index] = backbone_track(track, track.source, backbone, body=body, fps=options.fps, progress=progress)
    return estimate_together(
        tracks, wanted, body=body, mass=options.mass, height=options.height, load=options.carried,
        checkpoint=options.checkpoint, progress=progress,
    )  # fmt: skip

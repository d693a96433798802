"""Renders motion capture and runs the real detector on it, to learn the detector's errors.

python -m dnd.synthesize --data data/mocap --out runs/detections.npz --refit
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from dnd.video.blazepose import BlazePose, Crop, Pyramid
from dnd.video.camera_points import place
from dnd.video.mirroring import merge_views
from dnd_data import procedural
from dnd_data.body import Body, load_body
from dnd_data.body.points import body_keypoints, turn_root
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.geometry.signals import resample, resample_rotations, runs
from dnd_data.labels.takes import Take, make_take, vary
from dnd_data.names import KEYPOINT_NAMES
from dnd_data.readers.mocap_folder import SPLITS, MocapFile, list_mocap
from dnd_data.records import PoseTrack
from dnd_data.render import Lens, render_frames
from dnd_data.render.sensor import soft_and_grainy
from dnd_data.simulate.cameras import CameraPath, random_camera, to_camera
from dnd_data.simulate.carried import carried_camera
from dnd_data.simulate.detector_errors import SHIPPED, DetectorErrors
from dnd_data.simulate.filming import STILL_SHARE

FORMAT_VERSION = 1
FPS = 30.0
PROCEDURAL_SHARE = 0.14
_ESCORTED_SHARE = 0.5  # Of the clips in which the person travels.
_LOOSE_SHARE, _BLURRED_SHARE, _SMALL_SHARE = 0.35, 0.5, 0.15
_TRAVELLING_M_S = 0.5
_DISTANCE_M = (2.0, 7.0)
_HEIGHT_M = (0.5, 2.5)
_MAX_SIDE_PX = 960
_SAVE_EVERY = 10
_SHOULDERS = [KEYPOINT_NAMES.index(f"{side}_shoulder") for side in ("left", "right")]

Clip = dict[str, np.ndarray]


class _Stretch(NamedTuple):
    """A motion in a z-up world, above the floor z = 0."""

    name: str
    betas: Tensor
    rotations: Tensor
    pelvis: Tensor
    on_flat_ground: bool


def synthesize_clip(
    files: list[MocapFile], frames: int, body: Body, detector: BlazePose, rng: np.random.Generator
) -> Clip:
    """One random stretch of motion, its camera, and what the detector made of its pictures."""
    name, betas, rotations, pelvis, on_flat_ground = _draw_stretch(files, frames, body, rng)
    camera = _draw_camera(pelvis.numpy(), rng)
    points = to_camera(body_keypoints(body, betas, rotations, pelvis).numpy()[None], camera)[0]
    lens, turn, eye = _draw_lens(points, rng), camera.rotation[0], camera.position[0]
    loose, exposure = rng.random() < _LOOSE_SHARE, rng.uniform(0.2, 0.8) * (rng.random() < _BLURRED_SHARE)
    images = render_frames(
        body, betas, rotations, pelvis, turn, eye, lens, rng, room_detail=0.4, loose_clothes=loose, exposure=exposure
    )
    landmarks = _detect(soft_and_grainy(images, rng), [_crop_around(frame, lens) for frame in points], detector)
    numbers = {
        "rotations": turn_root(rotations, torch.from_numpy(turn).float().mT).numpy(),
        "pelvis": to_camera(pelvis.numpy()[None, :, None], camera)[0, :, 0],
        "betas": betas.numpy(),
        "camera_rotation": turn,
        "camera_position": eye,
        "intrinsics": lens.intrinsics,
        "landmarks": landmarks,
        **_keypoints(landmarks, lens.intrinsics),
    }
    labels = {"split": files[0].split, "take": name, "on_flat_ground": on_flat_ground, "loose_clothes": loose}
    clip = {key: np.asarray(values, np.float32) for key, values in numbers.items()}
    return clip | {key: np.array(label) for key, label in labels.items()}


def _draw_stretch(files: list[MocapFile], frames: int, body: Body, rng: np.random.Generator) -> _Stretch:
    """Training also gets the standing, squats and jumps that motion capture lacks."""
    if files[0].split == "train" and rng.random() < PROCEDURAL_SHARE:
        make = (procedural.stand, procedural.squat, procedural.squat, procedural.jump)[rng.integers(4)]
        track = make(body, rng.standard_normal(10), rng, seconds=frames / FPS + 4, fps=FPS)
        return _on_flat_ground(make_take(track, body, FPS), frames, rng)
    for index in rng.permutation(len(files)):
        track = _read(files[index], body)
        if (len(track) - 1) / track.fps * FPS < frames:
            continue
        if not files[index].on_flat_ground:
            return _on_other_supports(_excerpt(track, frames / FPS, rng), frames, body, rng)
        if len(take := vary(_excerpt(track, frames / FPS + 3, rng), body, FPS, rng)) >= frames:
            return _on_flat_ground(take, frames, rng)
    raise InputError(files[0].path.parent, f"no take lasts {frames / FPS:.1f} s", "Add longer takes, or lower --frames")


@cache
def _read(file: MocapFile, body: Body) -> PoseTrack:
    return file.read(body)


def _excerpt(track: PoseTrack, seconds: float, rng: np.random.Generator) -> PoseTrack:
    length = min(round(seconds * track.fps) + 1, len(track))
    rows = slice(start := int(rng.integers(len(track) - length + 1)), start + length)
    return replace(track, rotations=track.rotations[rows], pelvis=track.pelvis[rows])


def _on_flat_ground(take: Take, frames: int, rng: np.random.Generator) -> _Stretch:
    rows = slice(start := int(rng.integers(len(take) - frames + 1)), start + frames)
    return _Stretch(Path(take.name).name, take.betas, take.rotations[rows], take.pelvis[rows], True)


def _on_other_supports(track: PoseTrack, frames: int, body: Body, rng: np.random.Generator) -> _Stretch:
    """The poses on another body, just clear of the floor. Stairs, seats and bars are not drawn."""
    betas = torch.from_numpy(rng.standard_normal(10)).float()
    rotations = torch.from_numpy(resample_rotations(track.rotations, track.fps, FPS, frames)).float()
    pelvis = torch.from_numpy(resample(track.pelvis, track.fps, FPS, frames)).float()
    pelvis[:, 2] -= body_keypoints(body, betas, rotations, pelvis)[..., 2].min() - 0.02
    return _Stretch(Path(track.source).name, betas, rotations, pelvis, False)


def _draw_camera(pelvis: np.ndarray, rng: np.random.Generator) -> CameraPath:
    """One that follows or leads a traveller. Else, of several of training's, the nearest to one that is held."""
    speed = np.linalg.norm(pelvis[-1, :2] - pelvis[0, :2]) / len(pelvis) * FPS
    if speed > _TRAVELLING_M_S and rng.random() < _ESCORTED_SHARE:
        return carried_camera(pelvis, "behind" if rng.random() < 0.6 else "ahead", rng, FPS)
    tries = 16
    paths = random_camera(np.repeat(pelvis[None], tries, 0), rng, FPS, np.full(tries, rng.random() < STILL_SHARE))
    distance, height = np.linalg.norm(paths.position - pelvis, axis=-1), paths.position[..., 2]
    excess = np.abs(distance - distance.clip(*_DISTANCE_M)) + 10 * np.abs(height - height.clip(*_HEIGHT_M))
    best = int(excess.max(1).argmin())
    return CameraPath(paths.rotation[best : best + 1], paths.position[best : best + 1])


def _draw_lens(points: np.ndarray, rng: np.random.Generator) -> Lens:
    """One that keeps `points` (T, K, 3) in view, with a standing person 90 to 400 pixels tall if there is room."""
    distance = float(np.median(points[..., 2]))
    half_view = np.abs(points[..., :2] / points[..., 2:]).max((0, 1)) + rng.uniform(0.2, 0.5, 2) / distance
    tall_px = rng.uniform(90, 180) if rng.random() < _SMALL_SHARE else rng.uniform(180, 400)
    focal = min(tall_px / 1.7 * distance, _MAX_SIDE_PX / 2 / half_view.max())
    width, height = (max(2 * round(focal * half), 256) for half in half_view)
    return Lens(float(focal), width, height)


def _crop_around(points: np.ndarray, lens: Lens) -> Crop:
    """Where to start looking for a person with keypoints (K, 3), so that no pose is missed for want of a face."""
    pixels = lens.focal_px * points[:, :2] / points[:, 2:] + lens.intrinsics[:2, 2]
    hips = pixels[:2].mean(0)
    trunk = pixels[_SHOULDERS].mean(0) - hips
    reach = 1.1 * np.linalg.norm(pixels - hips, axis=1).max()
    return Crop.around(hips, hips + reach * trunk / (np.linalg.norm(trunk) + 1e-9))


def _detect(images: Iterator[np.ndarray], true_crops: list[Crop], detector: BlazePose) -> np.ndarray:
    """(T, 33, 7), read plain and mirrored in turns as a video's are; NaN where the detector sees nobody."""
    landmarks, sighting = np.full((len(true_crops), 33, 7), np.nan, np.float32), None
    for index, (image, true_crop) in enumerate(zip(images, true_crops, strict=True)):
        cut = Pyramid(image).cut
        if sighting := sighting or detector.follow(cut, true_crop):
            sighting = detector.follow(cut, sighting.crop, mirrored=index % 2 == 1)
        if sighting:
            landmarks[index] = sighting.landmarks
    return landmarks


def _keypoints(landmarks: np.ndarray, intrinsics: np.ndarray) -> Clip:
    merged = landmarks.copy()
    for start, stop in runs(np.isfinite(landmarks[:, 0, 0])):
        merged[start:stop] = merge_views(landmarks[start:stop])
    return place(merged[..., :2], merged[..., 2:5], merged[..., 5], intrinsics)._asdict()


def _save(clips: list[Clip], path: Path) -> None:
    stacked = {key: np.stack([clip[key] for clip in clips]) for key in clips[0]}
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, **stacked)


def synthesize(data: Path, out: Path, *, split: str, clips: int, frames: int, seed: int, detector: Path | None) -> None:
    """Writes `out` every few clips, so that stopping early leaves a usable file."""
    files = [file for file in list_mocap(data, other_supports=True) if file.split == split]
    if not files:
        raise InputError(data, f"none of its takes is in the {split} split", "Choose another --split")
    body, blazepose = load_body(), BlazePose(detector)
    done: list[Clip] = []
    for index in tqdm(range(clips), desc="Rendering and detecting", unit="clip"):
        done.append(synthesize_clip(files, frames, body, blazepose, np.random.default_rng([seed, index])))
        if len(done) % _SAVE_EVERY == 0 or len(done) == clips:
            _save(done, out)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m dnd.synthesize", description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder of BVH files; without it, --refit reads an existing --out")
    parser.add_argument("--out", type=Path, required=True, help="the .npz file of clips")
    parser.add_argument("--split", choices=SPLITS, default="train", help="the takes to draw from")
    parser.add_argument("--clips", type=int, default=300, help="how many to render")
    parser.add_argument("--frames", type=int, default=48, help="the length of each, at 30 Hz")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--detector", type=Path, help="BlazePose's models, as for `dnd run`")
    parser.add_argument(
        "--refit", type=Path, nargs="?", const=SHIPPED, metavar="FILE",
        help="fit the model of the detector's errors and save it, by default over the one that training reads",
    )  # fmt: skip
    options = parser.parse_args(arguments)
    if options.clips < 1 or options.frames < 16 or options.seed < 0:
        parser.error("--clips must be at least 1, --frames at least 16, and --seed at least 0")
    if options.data is None and not (options.refit and options.out.is_file()):
        parser.error("give --data, or --refit with an existing --out")
    try:
        if options.data is not None:
            settings = {name: getattr(options, name) for name in ("split", "clips", "frames", "seed", "detector")}
            synthesize(options.data, options.out, **settings)
    except InputError as error:
        sys.exit(str(error))
    if options.refit:
        with np.load(options.out, allow_pickle=False) as clips:
            DetectorErrors.fit(dict(clips), load_body()).save(options.refit)


if __name__ == "__main__":
    main()

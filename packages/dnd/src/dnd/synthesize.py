"""Renders motion capture and runs the real detector on it, to learn the detector's errors.

python -m dnd.synthesize --data data/mocap --out runs/detections.npz --refit
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import torch
from tqdm import tqdm

from dnd.video.blazepose import BlazePose, Pyramid
from dnd.video.camera_points import Keypoints, place
from dnd.video.following import Follower
from dnd.video.identity import identify
from dnd_data import procedural
from dnd_data.body import Body, load_body
from dnd_data.body.points import body_keypoints, turn_root
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.takes import Take, make_take, vary
from dnd_data.readers.mocap_folder import SPLITS, MocapFile, list_mocap
from dnd_data.render import Lens, render_frames
from dnd_data.simulate.cameras import CameraPath, random_camera, to_camera
from dnd_data.simulate.detector_errors import SHIPPED, DetectorErrors
from dnd_data.simulate.filming import STILL_SHARE

FORMAT_VERSION = 1
FPS = 30.0
PROCEDURAL_SHARE = 0.2
_DISTANCE_M = (2.0, 7.0)
_HEIGHT_M = (0.5, 2.5)
_MAX_SIDE_PX = 960
_SAVE_EVERY = 10

Clip = dict[str, np.ndarray]


def synthesize_clip(
    files: list[MocapFile], frames: int, body: Body, detector: BlazePose, rng: np.random.Generator
) -> Clip:
    """One random stretch of motion, its camera, and what the detector made of its pictures."""
    take = _draw_take(files, frames, body, rng)
    start = int(rng.integers(len(take) - frames + 1))
    rotations, pelvis = take.rotations[start : start + frames], take.pelvis[start : start + frames]
    camera = _draw_camera(pelvis.numpy(), rng)
    lens = _draw_lens(to_camera(body_keypoints(body, take.betas, rotations, pelvis).numpy()[None], camera)[0], rng)
    turn, eye = camera.rotation[0], camera.position[0]
    images = render_frames(body, take.betas, rotations, pelvis, turn, eye, lens, rng, room_detail=0.4)
    numbers = {
        "rotations": turn_root(rotations, torch.from_numpy(turn).float().mT).numpy(),
        "pelvis": to_camera(pelvis.numpy()[None, :, None], camera)[0, :, 0],
        "betas": take.betas.numpy(),
        "camera_rotation": turn,
        "camera_position": eye,
        "start_s": start / FPS,
        **_detect(_degraded(images, rng), frames, lens, detector)._asdict(),
    }
    labels = {"split": np.array(files[0].split), "take": np.array(Path(take.name).name)}
    return {name: np.asarray(values, np.float32) for name, values in numbers.items()} | labels


def _draw_take(files: list[MocapFile], frames: int, body: Body, rng: np.random.Generator) -> Take:
    """Training also gets the standing, squats and jumps that motion capture lacks."""
    if files[0].split == "train" and rng.random() < PROCEDURAL_SHARE:
        make = (procedural.stand, procedural.squat, procedural.squat, procedural.jump)[rng.integers(4)]
        return make_take(make(body, rng.standard_normal(10), rng, seconds=frames / FPS + 4, fps=FPS), body, FPS)
    for index in rng.permutation(len(files)):
        track = files[index].read(body)
        if len(track) / track.fps * FPS >= frames and len(take := vary(track, body, FPS, rng)) >= frames:
            return take
    raise InputError(files[0].path.parent, f"no take lasts {frames / FPS:.1f} s", "Add longer takes, or lower --frames")


def _draw_camera(pelvis: np.ndarray, rng: np.random.Generator) -> CameraPath:
    """Of several of training's cameras, the first that someone might hold; failing that, the nearest to one."""
    tries = 16
    paths = random_camera(np.repeat(pelvis[None], tries, 0), rng, FPS, np.full(tries, rng.random() < STILL_SHARE))
    distance, height = np.linalg.norm(paths.position - pelvis, axis=-1), paths.position[..., 2]
    excess = np.abs(distance - distance.clip(*_DISTANCE_M)) + 10 * np.abs(height - height.clip(*_HEIGHT_M))
    best = int(excess.max(1).argmin())
    return CameraPath(paths.rotation[best : best + 1], paths.position[best : best + 1])


def _draw_lens(points: np.ndarray, rng: np.random.Generator) -> Lens:
    """One that keeps `points` (T, K, 3) in view, with a standing person 180 to 450 pixels tall if there is room."""
    distance = float(np.median(points[..., 2]))
    half_view = np.abs(points[..., :2] / points[..., 2:]).max((0, 1)) + rng.uniform(0.2, 0.5, 2) / distance
    focal = min(rng.uniform(180, 450) / 1.7 * distance, _MAX_SIDE_PX / 2 / half_view.max())
    width, height = (max(2 * round(focal * half), 256) for half in half_view)
    return Lens(float(focal), width, height)


def _degraded(images: Iterator[np.ndarray], rng: np.random.Generator) -> Iterator[np.ndarray]:
    """With a camera's softness and grain, without which a still person would give the detector no jitter."""
    softness, strength = rng.uniform(0.3, 0.9), rng.uniform(0.5, 4.0)
    grain = rng.normal(0, strength, (_MAX_SIDE_PX + 64, _MAX_SIDE_PX + 64, 1)).round().astype(np.int8).repeat(3, 2)
    for image in images:
        top, left = rng.integers(64, size=2)
        noise = grain[top : top + image.shape[0], left : left + image.shape[1]]
        yield cv2.add(cv2.GaussianBlur(image, (3, 3), softness), noise, dtype=cv2.CV_8U)


def _detect(images: Iterator[np.ndarray], frames: int, lens: Lens, detector: BlazePose) -> Keypoints:
    times, size = np.arange(frames) / FPS, (lens.width, lens.height)
    follower = Follower(detector, size)
    for index, image in enumerate(images):
        follower.step(times[index], Pyramid(image))
    landmarks = np.full((frames, 33, 6), np.nan, np.float32)
    for person in identify(follower.tracklets, times, [], size)[:1]:
        for tracklet in person.tracklets:
            landmarks[tracklet.start : tracklet.stop] = tracklet.landmarks
    return place(landmarks[..., :2], landmarks[..., 2:5], landmarks[..., 5], lens.intrinsics)


def _save(clips: list[Clip], path: Path) -> None:
    stacked = {key: np.stack([clip[key] for clip in clips]) for key in clips[0]}
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, **stacked)


def synthesize(data: Path, out: Path, *, split: str, clips: int, frames: int, seed: int, detector: Path | None) -> None:
    """Writes `out` every few clips, so that stopping early leaves a usable file."""
    files = [file for file in list_mocap(data) if file.split == split]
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

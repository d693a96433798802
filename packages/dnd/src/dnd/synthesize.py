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
from dnd.video.following import Follower
from dnd.video.identity import identify
from dnd.video.placement import Keypoints, place
from dnd_data import procedural
from dnd_data.atomic import atomic_write
from dnd_data.body import Body, load_body
from dnd_data.detector_errors import SHIPPED, DetectorErrors
from dnd_data.errors import InputError
from dnd_data.handheld import CameraPath, random_camera, to_camera
from dnd_data.kinematics import body_keypoints, turn_root
from dnd_data.mocap_folder import MocapFile, list_mocap
from dnd_data.render import Lens, render_frames
from dnd_data.simulation import STILL_SHARE
from dnd_data.takes import Take, make_take, vary

FORMAT_VERSION = 1
FPS = 30.0
FRAMES = 64
VALIDATION_SHARE = 0.12
PROCEDURAL_SHARE = 0.2
_DISTANCE_M = (2.0, 7.0)
_HEIGHT_M = (0.5, 2.5)
_MAX_SIDE_PX = 960
_SAVE_EVERY = 20

Clip = dict[str, np.ndarray]


def synthesize_clip(files: list[MocapFile], body: Body, detector: BlazePose, rng: np.random.Generator) -> Clip:
    """One random stretch of motion, its camera, and what the detector made of its pictures."""
    take, split = _draw_take(files, body, rng)
    start = int(rng.integers(len(take) - FRAMES + 1))
    rotations, pelvis = take.rotations[start : start + FRAMES], take.pelvis[start : start + FRAMES]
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
        **_detect(_degraded(images, rng), lens, detector)._asdict(),
    }
    labels = {"split": np.array(split), "take": np.array(Path(take.name).name)}
    return {name: np.asarray(values, np.float32) for name, values in numbers.items()} | labels


def _draw_take(files: list[MocapFile], body: Body, rng: np.random.Generator) -> tuple[Take, str]:
    if rng.random() < PROCEDURAL_SHARE:
        make = (procedural.stand, procedural.squat, procedural.squat, procedural.jump)[rng.integers(4)]
        return make_take(make(body, rng.standard_normal(10), rng, seconds=6.0, fps=FPS), body, FPS), "train"
    split = "validation" if rng.random() < VALIDATION_SHARE / (1 - PROCEDURAL_SHARE) else "train"
    candidates = [file for file in files if file.split == split] or [file for file in files if file.split == "train"]
    for index in rng.permutation(len(candidates)):
        track = candidates[index].read(body)
        if len(track) / track.fps * FPS >= FRAMES and len(take := vary(track, body, FPS, rng)) >= FRAMES:
            return take, candidates[index].split
    raise InputError(files[0].path.parent, f"no {split} take lasts {FRAMES / FPS:.1f} s", "Add longer takes")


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


def _detect(images: Iterator[np.ndarray], lens: Lens, detector: BlazePose) -> Keypoints:
    times, size = np.arange(FRAMES) / FPS, (lens.width, lens.height)
    follower = Follower(detector, times, size)
    for index, image in enumerate(images):
        follower.step(index, Pyramid(image))
    landmarks = np.full((FRAMES, 33, 6), np.nan, np.float32)
    for person in identify(follower.tracklets, times, [], size)[:1]:
        for tracklet in person.tracklets:
            landmarks[tracklet.start : tracklet.stop] = tracklet.landmarks
    return place(landmarks[..., :2], landmarks[..., 2:5], landmarks[..., 5], lens.intrinsics)


def _save(clips: list[Clip], path: Path) -> None:
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **{key: np.stack([c[key] for c in clips]) for key in clips[0]})


def synthesize(data: Path, out: Path, clips: int, seed: int, detector: Path | None = None) -> None:
    """Writes `out` every few clips, so that stopping early leaves a usable file."""
    files, body, blazepose = list_mocap(data), load_body(), BlazePose(detector)
    done: list[Clip] = []
    for index in tqdm(range(clips), desc="Rendering and detecting", unit="clip"):
        done.append(synthesize_clip(files, body, blazepose, np.random.default_rng([seed, index])))
        if len(done) % _SAVE_EVERY == 0 or len(done) == clips:
            _save(done, out)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m dnd.synthesize", description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder of BVH files; without it, --refit reads an existing --out")
    parser.add_argument("--out", type=Path, required=True, help="the .npz file of clips")
    parser.add_argument("--clips", type=int, default=600, help="how many, at about 1.3 CPU seconds each")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--detector", type=Path, help="BlazePose's models, as for `dnd run`")
    parser.add_argument(
        "--refit", type=Path, nargs="?", const=SHIPPED, metavar="FILE",
        help="fit the model of the detector's errors and save it, by default over the one that training reads",
    )  # fmt: skip
    options = parser.parse_args(arguments)
    if options.clips < 1 or options.seed < 0:
        parser.error("--clips must be positive, and --seed not negative")
    if options.data is None and not (options.refit and options.out.is_file()):
        parser.error("give --data, or --refit with an existing --out")
    try:
        if options.data is not None:
            synthesize(options.data, options.out, options.clips, options.seed, options.detector)
    except InputError as error:
        sys.exit(str(error))
    if options.refit:
        with np.load(options.out, allow_pickle=False) as clips:
            DetectorErrors.fit(dict(clips), load_body()).save(options.refit)


if __name__ == "__main__":
    main()

"""How well the camera's rotation is measured: the angle to the truth, both taken from the first frame on."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.video import read_video
from dnd.video.background import Background
from dnd.video.blazepose import Pyramid
from dnd.video.egomotion import camera_rotation
from dnd.video.focal import choose_focal
from dnd.video.shake import shake_video
from dnd_data.render import Lens
from dnd_data.render.room import Room
from dnd_data.simulate.cameras import scoring_camera

FPS, FRAMES = 30, 120
SEEDS = range(100, 110)
PERSON_PX = np.array([120, 260])


def degrees_apart(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(T,), for rotations (T, 3, 3) into any two fixed frames."""
    return np.degrees(Rotation.from_matrix((truth[0].T @ truth).mT @ estimate[0].T @ estimate).magnitude())


def travelling(seed: int) -> tuple[float, float, float]:
    """The mean turn of a camera that circles a person in a room, and the mean error with two focal lengths."""
    rng, times = np.random.default_rng(seed), np.arange(FRAMES) / FPS
    lens = Lens(512.0, 640, 360) if seed % 2 else Lens(512.0, 360, 640)
    pelvis = (times - times.mean())[:, None] * [0.6 * (seed % 3), 0, 0] + [0, 0, 0.95]
    camera = scoring_camera(pelvis[None], rng)
    room = Room(np.zeros(3), np.linalg.norm(camera.position, axis=-1).max() + rng.uniform(2, 6), rng)
    size, truth = (lens.width, lens.height), camera.rotation[0]
    background = Background(times, size)
    for index, (turn, eye) in enumerate(zip(truth, camera.position[0], strict=True)):
        background.step(index, Pyramid(room.view(turn @ np.linalg.inv(lens.intrinsics), eye, size)))
        background.avoid(index, [np.array([size - PERSON_PX, size + PERSON_PX]) / 2])
    chosen = choose_focal(None, None, background.stretches, max(size), background.pixel)[0]
    estimates = [camera_rotation(background.stretches, FRAMES, focal) for focal in (chosen, 1.1 * lens.focal_px)]
    turn, *errors = (degrees_apart(r, truth).mean() for r in (np.tile(np.eye(3), (FRAMES, 1, 1)), *estimates))
    return turn, errors[0], errors[1]


def shaken(video: Path) -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        truth = shake_video(video, Path(scratch) / "shaken.mp4")
        estimate = read_video(Path(scratch) / "shaken.mp4", progress=False)[0].camera_rotation
    assert estimate is not None
    return degrees_apart(estimate, truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", type=Path, nargs="*", help="clips from a still camera, to be shaken by 2°")
    for video in parser.parse_args().videos:
        errors = shaken(video)
        print(f"{video.name}, shaken: mean {errors.mean():.3f}°, worst frame {errors.max():.3f}°", flush=True)
    results = np.array([travelling(seed) for seed in SEEDS])
    print(f"{len(SEEDS)} rendered rooms of {FRAMES / FPS:g} s, from a travelling camera:")
    for label, column in zip(("turn", "error", "error, focal length 10% too long"), results.T, strict=True):
        print(f"  {label}: mean {column.mean():.2f}°, worst clip {column.max():.2f}°")


if __name__ == "__main__":
    main()

"""How well the background gives the camera's rotation, path, focal length and vertical, where the truth is exact."""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dnd.benchmark.handheld import degrees_apart, path_error
from dnd.video import read_video
from dnd.video.camera_motion import watch_camera
from dnd.video.clock import Clock
from dnd.video.shake import shake_video
from dnd_data.geometry.directions import about
from dnd_data.geometry.signals import smooth_noise
from dnd_data.render import Lens
from dnd_data.render.room import Room
from dnd_data.simulate.cameras import look_at

FPS, FRAMES = 30, 120
SEEDS = range(100, 106)
PERSON_M = np.array([0.9, 2.0])
WAYS = {"behind": (np.pi, 0.0), "ahead": (0.0, 0.0), "alongside": (np.pi / 2, 0.0), "around": (1.0, 0.4)}
"""Where the camera is from someone who walks along x, and how fast it circles them, in radians."""
COLUMNS = ("Rotation (°)", "Path (%)", "Focal length (%)", "Vertical (°)", "Frames with a position (%)")


@dataclass
class Take:
    """Footage of a room, rendered as it is read."""

    room: Room
    lens: Lens
    rotation: np.ndarray
    position: np.ndarray
    path = Path("room")
    focal_35mm = None

    @property
    def clock(self) -> Clock:
        return Clock.even(len(self.position), FPS)

    @property
    def size(self) -> tuple[int, int]:
        return self.lens.width, self.lens.height

    def images(self, size: tuple[int, int]) -> Iterator[np.ndarray]:
        for turn, eye in zip(self.rotation, self.position, strict=True):
            yield self.room.view(turn @ np.linalg.inv(self.lens.intrinsics), eye, size)


def film(way: str, seed: int) -> tuple[Take, np.ndarray]:
    """A take with a hand's shake and an unknown lens, and the box (2, 2) that the person would fill."""
    rng, times = np.random.default_rng(seed), (np.arange(FRAMES) - FRAMES / 2) / FPS
    lens = Lens(640 * rng.uniform(0.55, 1.15), *((640, 360) if seed % 2 else (360, 640)))
    pelvis = times[:, None] * [rng.uniform(0.6, 1.4), 0, 0] + [0, 0, 0.95]
    (azimuth, circling), distance = WAYS[way], lens.focal_px / lens.height * rng.uniform(3.0, 4.0)
    position = pelvis + about(2, azimuth + circling * times) @ [distance, 0, rng.uniform(0.2, 0.7)]
    position += 0.015 * smooth_noise(rng, (1, FRAMES, 3), 4)[0]
    shake = np.radians(2.0 * smooth_noise(rng, (1, FRAMES, 3), 20) + 0.3 * smooth_noise(rng, (1, FRAMES, 3), 3))[0]
    rotation = look_at(position, pelvis) @ about(0, shake[:, 0]) @ about(1, shake[:, 1]) @ about(2, shake[:, 2])
    room = Room(np.zeros(3), np.linalg.norm(position, axis=-1).max() + rng.uniform(2, 6), rng)
    box = np.array([lens.width, lens.height]) / 2 + np.array([[-0.5], [0.5]]) * PERSON_M * lens.focal_px / distance
    return Take(room, lens, rotation, position), box


def errors_of(take: Take, box: np.ndarray) -> list[float]:
    camera = watch_camera(take, boxes=lambda frame: [box])
    known, nothing = np.isfinite(camera.camera_rotation[:, 0, 0]), np.full((FRAMES, 3), np.nan)
    position, up = (nothing if values is None else values for values in (camera.camera_position, camera.up))
    return [
        degrees_apart(camera.camera_rotation[known], take.rotation[known])[-1] if known.any() else np.nan,
        100 * path_error(position, take.position),
        100 * abs(camera.intrinsics[0, 0] / take.lens.focal_px - 1),
        np.degrees(np.arccos((up * take.rotation[:, 2]).sum(1).clip(-1, 1))).mean(),
        100 * np.isfinite(position[:, 0]).mean(),
    ]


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
    print(f"Mean errors in {len(SEEDS)} rendered rooms of {FRAMES / FPS:g} s for each way of filming:\n")
    print(f"| Filmed from | {' | '.join(COLUMNS)} | Worst rotation (°) |\n{'|---' * (len(COLUMNS) + 2)}|")
    for way in WAYS:
        results = np.array([errors_of(*film(way, seed)) for seed in SEEDS])
        cells = [*np.nanmean(results, axis=0), np.nanmax(results[:, 0])]
        print(f"| {way} | {' | '.join(f'{cell:.3g}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()

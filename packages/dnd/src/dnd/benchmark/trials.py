"""Trials on force plates, from markers and as the scoring camera films them."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from dnd.benchmark.simulated import FPS, film_keypoints
from dnd.inputs import read_tracks
from dnd_data.body import Body
from dnd_data.errors import InputError
from dnd_data.geometry.signals import bridge, interpolate, resample
from dnd_data.names import GRAVITY
from dnd_data.records import KeypointTrack
from dnd_models.training import metrics

FOLDERS = ("forceplate", "plates")


@dataclass(frozen=True)
class Trial:
    name: str
    activity: str
    track: KeypointTrack
    mass: float
    forces: np.ndarray
    """(T, 2, 3), measured under each foot, in body weights."""
    scored: np.ndarray
    newton_percent: float = np.nan
    """The data set's own figure for its baseline."""
    pressure: np.ndarray | None = None
    """(T, 2, 3), each foot's centre of pressure; NaN where it is not known."""
    marked: str = "body"
    """Or `no arms`, or `legs`."""
    on_treadmill: bool = False

    def sampled(self, values: np.ndarray, frames: int, fps: float) -> np.ndarray:
        """Values (T, ...) of the trial, on a result's clock."""
        return interpolate(values, np.arange(frames) * self.track.fps / fps)

    def scored_on(self, frames: int, fps: float) -> np.ndarray:
        return self.sampled(self.scored.astype(float), frames, fps) > 0.99

    def error(self, forces: torch.Tensor, fps: float) -> torch.Tensor:
        measured, scored = self.sampled(self.forces, len(forces), fps), self.scored_on(len(forces), fps)
        return metrics.force_error(forces, torch.from_numpy(measured), torch.from_numpy(scored))


def load_all_trials(data: Path, body: Body, split: str = "test") -> list[Trial]:
    """Those of the `FOLDERS` that `data` has."""
    return [trial for name in FOLDERS if (data / name).is_dir() for trial in load_trials(data / name, body, split)]


def load_trials(folder: Path, body: Body, split: str = "test") -> list[Trial]:
    """An index without splits is all for testing."""
    if not (folder / "index.csv").is_file():
        raise InputError(folder, "there is no index.csv of force-plate trials", "See docs/accuracy.md for the layout")
    with (folder / "index.csv").open(newline="", encoding="utf-8") as file:
        return [_read(folder, row, body) for row in csv.DictReader(file) if row.get("split", "test") == split]


def noisy_trial(trial: Trial, rng: np.random.Generator) -> tuple[KeypointTrack, np.ndarray]:
    """The trial from the scoring camera, and those noisy keypoints put back into the world."""
    points = trial.track.points
    absent = np.where(np.isnan(points).all(0), np.nan, 0.0)
    track, camera = film_keypoints(resample(bridge(points), trial.track.fps, FPS) + absent, rng)
    in_world = track.points @ camera.rotation[0].swapaxes(-1, -2) + camera.position[0, :, None]
    return replace(track, source=trial.name), in_world


def _read(folder: Path, row: dict[str, str], body: Body) -> Trial:
    (track,) = read_tracks(folder / f"{row['trial']}_keypoints.npz", body=body)
    assert isinstance(track, KeypointTrack)
    with np.load(folder / f"{row['trial']}_truth.npz") as truth:
        mass, kept = float(truth["mass"]), slice(None, None, round(len(truth["force"]) / len(track)))  # As thinned.
        return Trial(
            name=row["trial"],
            activity=row["activity"].partition(" (")[0],
            track=track,
            mass=mass,
            forces=truth["force"][kept].astype(float) / (mass * GRAVITY),
            scored=truth["scored"][kept],
            newton_percent=float(row.get("newton_baseline_percent", "nan")),
            pressure=truth["cop"][kept].astype(float) if "cop" in truth else None,
            marked=row.get("points", "body"),
            on_treadmill="treadmill" in row["activity"] + row.get("surface", ""),
        )

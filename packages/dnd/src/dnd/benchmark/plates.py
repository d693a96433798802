"""Forces against force plates, and joint moments against OpenSim's."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from dnd.analysis.anatomy import leg_moments
from dnd.benchmark.newton import newton_forces
from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.simulated import FPS, film_keypoints, foot_loads
from dnd.inputs import read_tracks
from dnd_data.body import Body
from dnd_data.errors import InputError
from dnd_data.geometry.signals import interpolate, resample
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY
from dnd_data.records import KeypointTrack
from dnd_models.training import metrics

NOISE_DRAWS = 3
MOMENT_TRIAL, MOMENT_TRIAL_HEIGHT_M = "gait2354_s01/walk", 1.80


@dataclass(frozen=True)
class Trial:
    name: str
    activity: str
    track: KeypointTrack
    mass: float
    forces: np.ndarray
    """(T, 2, 3), measured under each foot, in body weights."""
    scored: np.ndarray
    newton_percent: float

    def error(self, forces: torch.Tensor, fps: float) -> torch.Tensor:
        rows = np.arange(len(forces)) * self.track.fps / fps
        scored = interpolate(self.scored.astype(float), rows) > 0.99
        return metrics.force_error(forces, torch.from_numpy(interpolate(self.forces, rows)), torch.from_numpy(scored))


def load_trials(folder: Path, body: Body) -> list[Trial]:
    if not (folder / "index.csv").is_file():
        raise InputError(folder, "there is no index.csv of force-plate trials", "See docs/accuracy.md for the layout")
    with (folder / "index.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    trials = []
    for row in rows:
        (track,) = read_tracks(folder / f"{row['trial']}_keypoints.npz", body=body)
        assert isinstance(track, KeypointTrack)
        with np.load(folder / f"{row['trial']}_truth.npz") as truth:
            mass = float(truth["mass"])
            forces, scored = truth["force"].astype(float) / (mass * GRAVITY), truth["scored"]
        activity = row["activity"].partition(" (")[0]
        trials.append(Trial(row["trial"], activity, track, mass, forces, scored, float(row["newton_baseline_percent"])))
    return trials


def score_plates(trials: list[Trial], folder: Path, run: Estimator) -> Scores:
    """On clean input, Newton's figures are the data set's own. On noisy input, it is given the true camera path."""
    scores = Scores("Force plates")
    for trial in trials:
        motion = run(trial.track, trial.mass)
        measure = f"Force error, clean, {trial.activity} (%)"
        scores.add(measure, trial.error(foot_loads(motion), motion.fps))
        scores.add(measure, trial.newton_percent, "newton")
        if trial.name == MOMENT_TRIAL:
            moment_error = _moment_error(motion, folder / f"{trial.name}_id.sto")
            scores.add("Hip, knee and ankle moments (% of weight × height)", moment_error)
    for index, trial in enumerate(trials):
        measure = f"Force error, noisy and hand-held, {trial.activity} (%)"
        for draw in range(NOISE_DRAWS):
            track, in_world = noisy_trial(trial, np.random.default_rng([index, draw]))
            scores.add(measure, trial.error(foot_loads(run(track, trial.mass)), FPS))
            scores.add(measure, trial.error(torch.from_numpy(newton_forces(in_world, FPS)), FPS), "newton")
    return scores


def noisy_trial(trial: Trial, rng: np.random.Generator) -> tuple[KeypointTrack, np.ndarray]:
    """The trial from the scoring camera, and those noisy keypoints put back into the world."""
    points = trial.track.points
    absent = np.where(np.isnan(points).any(0), np.nan, 0.0)
    track, camera = film_keypoints(resample(np.nan_to_num(points), trial.track.fps, FPS) + absent, rng)
    in_world = track.points @ camera.rotation[0].swapaxes(-1, -2) + camera.position[0, :, None]
    return replace(track, source=trial.name), in_world


def _moment_error(motion: Motion, path: Path) -> torch.Tensor:
    header = path.read_text().splitlines().index("endheader") + 1
    table = np.genfromtxt(path, skip_header=header, names=True)
    rows = table["time"] * motion.fps
    ours, theirs = [], []
    for side in ("left", "right"):
        ours += [interpolate(moment, rows) for moment in leg_moments(motion, side)]
        theirs += [table[f"{name}_{side[0]}_moment"] for name in ("hip_flexion", "knee_angle", "ankle_angle")]
    ours_all, theirs_all = torch.from_numpy(np.stack(ours)), torch.from_numpy(np.stack(theirs))
    return metrics.moment_error(ours_all, theirs_all, motion.mass * GRAVITY, MOMENT_TRIAL_HEIGHT_M)

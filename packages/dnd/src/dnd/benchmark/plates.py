"""Forces against force plates, and joint moments against OpenSim's."""

from pathlib import Path

import numpy as np
import torch
from scipy.signal import detrend
from tqdm import tqdm

from dnd.analysis.anatomy import leg_moments
from dnd.benchmark.laboratory import angle_errors, as_guess, band_coverage, constant_angles, force_errors, leg_angles
from dnd.benchmark.newton import CUTOFFS_HZ, Guess, by_newton, by_weight
from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.trials import Trial, noisy_trial
from dnd_data.geometry.signals import bridge, interpolate
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, LIMB_JOINTS
from dnd_models.training import metrics

NOISE_DRAWS = 2
MOMENT_TRIAL, MOMENT_TRIAL_HEIGHT_M = "gait2354_s01/walk", 1.80
_POOLED = ("walk", "run", "jump")
_BY_ACTIVITY = ("Vertical force", "Unexplained moment", "Reliable frames")


def score_plates(trials: list[Trial], data: Path, run: Estimator, baselines: bool = True) -> Scores:
    """From markers and, for whole bodies, from the scoring camera. The baselines are lent that camera's true path."""
    scores = Scores("Force plates")
    for index, trial in enumerate(tqdm(trials, desc=scores.title, leave=False, disable=None)):
        motion = run(trial.track, trial.mass)
        _score_trial(scores, trial, motion, trial.track.points if baselines else None, "markers")
        if trial.name == MOMENT_TRIAL:
            moment_error = _moment_error(motion, data / "forceplate" / f"{trial.name}_id.sto")
            scores.add("Hip, knee and ankle moments (% of weight × height)", moment_error)
        for draw in range(NOISE_DRAWS * (trial.marked == "body")):
            track, in_world = noisy_trial(trial, np.random.default_rng([index, draw]))
            _score_trial(scores, trial, run(track, trial.mass), in_world if baselines else None, "camera")
    scores.values = dict(sorted(scores.values.items()))
    return scores


def unexplained_moment(motion: Motion) -> float:
    """In N·m/kg."""
    return float(np.nanmean(np.linalg.norm(motion.residual[:, 3:], axis=-1)) / motion.mass)


def limb_distance(motion: Motion, points: np.ndarray, on_treadmill: bool) -> float:
    """The mean, from keypoints (T, K, 3). The result's floor is at zero, and on a treadmill its world is the belt."""
    apart = motion.joints_world[:, LIMB_JOINTS] - points[:, : len(LIMB_JOINTS)]
    apart[..., 2] -= np.nanmean(apart[..., 2])
    if on_treadmill:
        path = bridge(apart[:, :2].mean(1))
        apart -= (path - detrend(path, axis=0))[:, None]
    return float(np.nanmean(np.linalg.norm(apart, axis=-1)))


def _score_trial(scores: Scores, trial: Trial, motion: Motion, given: np.ndarray | None, source: str) -> None:
    activity = "jump" if trial.activity.endswith(("jump", "landing")) else trial.activity
    points = trial.sampled(trial.track.points, len(motion), motion.fps)
    is_pooled = activity in _POOLED and trial.marked == "body"
    truth = leg_angles(points) if is_pooled else {}

    def add(errors: dict[str, float], column: str) -> None:
        for measure, error in errors.items():
            if measure.startswith(_BY_ACTIVITY):
                scores.add(f"From {source}, {trial.marked}: {measure}, {activity}", error, column)
            elif is_pooled:
                scores.add(f"From {source}, walking, running and jumping: {measure}", error, column)

    def errors_of(guess: Guess) -> dict[str, float]:
        return force_errors(guess, trial, motion.fps) | angle_errors(leg_angles(guess.points), truth)

    own = {
        "Unexplained moment (N·m/kg)": unexplained_moment(motion),
        "Reliable frames (%)": 100 * motion.reliable.mean(),
        "Within the 90% band (%)": band_coverage(motion, trial),
    }
    if source == "markers":
        own["Limb joints from the markers' (mm)"] = 1000 * limb_distance(motion, points, trial.on_treadmill)
    add(errors_of(as_guess(motion)) | own, "model")
    if given is not None:
        add(errors_of(by_weight(given, motion.fps)) | angle_errors(constant_angles(truth), truth), "constant")
        for cutoff_hz in CUTOFFS_HZ:
            add(errors_of(by_newton(given, motion.fps, cutoff_hz)), f"filter {cutoff_hz}")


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

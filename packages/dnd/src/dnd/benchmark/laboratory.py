"""The errors of what a laboratory reads: leg angles, forces, centres of pressure, peaks and the times of contact."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch

from dnd.analysis.gait import LOADED_BODY_WEIGHTS, find_stances, foot_forces
from dnd.benchmark.newton import Guess, pair
from dnd.benchmark.trials import Trial
from dnd_data.geometry.directions import unit
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, JOINT_NAMES, KEYPOINT_NAMES
from dnd_models.networks.rotations import about_vertical, heading

SAME_EVENT_S = 0.2
DEVIATIONS_IN_90_PERCENT = 1.645
_FIRMLY_LOADED = 0.2  # Under less, a plate cannot place the centre of pressure.


def as_keypoints(joints: np.ndarray, names: Sequence[str] = JOINT_NAMES) -> np.ndarray:
    """Named joints (T, J, 3) in the order of `KEYPOINT_NAMES`, (T, K, 3), with NaN for the others."""
    absent = np.full_like(joints[:, 0], np.nan)
    return np.stack([joints[:, names.index(name)] if name in names else absent for name in KEYPOINT_NAMES], axis=1)


def as_guess(motion: Motion) -> Guess:
    load = motion.grf[:, :4, 2:].reshape(-1, 2, 2, 1) + 1e-9
    pressure = (load * motion.contact_points[:, :4].reshape(-1, 2, 2, 3)).sum(2) / load.sum(2)
    return Guess(foot_forces(motion) / (motion.mass * GRAVITY), pressure, as_keypoints(motion.joints_world))


def leg_angles(points: np.ndarray) -> dict[str, np.ndarray]:
    """Flexions (T, 2), in degrees, of the lines between keypoints (T, K, 3). The hip's is against the trunk.

    Laboratories differ in where on the foot they put its marker, so the ankle's is counted from its own mean.
    """
    hips, knees, ankles, balls = (pair(points, part) for part in ("hip", "knee", "ankle", "foot"))
    thigh, shank = unit(knees - hips), unit(ankles - knees)
    foot = unit((balls if np.isfinite(balls).any() else pair(points, "foot_index")) - ankles)
    right = unit(hips[:, 1:] - hips[:, :1])
    forward = unit(np.cross((pair(points, "shoulder") - hips).mean(1, keepdims=True), right))
    hip = np.arctan2((thigh * forward).sum(-1), (thigh * np.cross(forward, right)).sum(-1))
    knee, ankle = (np.arccos((shank * other).sum(-1).clip(-1, 1)) for other in (thigh, foot))
    angles = {"Hip flexion": hip, "Knee flexion": knee, "Ankle flexion": ankle - np.nanmean(ankle, axis=0)}
    return {name: np.degrees(angle) for name, angle in angles.items()}


def angle_errors(ours: Mapping[str, np.ndarray], truth: Mapping[str, np.ndarray]) -> dict[str, float]:
    return {f"{name} (°)": _mean(np.abs(ours[name] - truth[name])) for name in truth}


def constant_angles(truth: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The best that one pose for the whole trial can do."""
    return {name: np.full_like(angles, np.median(angles[np.isfinite(angles)])) for name, angles in truth.items()}


def force_errors(guess: Guess, trial: Trial, fps: float) -> dict[str, float]:
    """Over the trial's scored frames, after turning the guess to the laboratory's heading."""
    frames = len(guess.force)
    scored, points = trial.scored_on(frames, fps), trial.sampled(trial.track.points, frames, fps)
    measured = np.where(scored[:, None, None], trial.sampled(trial.forces, frames, fps), np.nan)
    turn = _heading_between(guess.points, points)
    force = np.where(scored[:, None, None], guess.force @ turn.T, np.nan)
    loaded = np.maximum(force[..., 2], measured[..., 2]) > LOADED_BODY_WEIGHTS
    peak = trial.forces[trial.scored, :, 2].max()
    errors = {
        "Vertical force (% of weight)": 100 * _mean(np.abs(force - measured)[loaded, 2]),
        "Horizontal force (% of weight)": 100 * _mean(np.linalg.norm((force - measured)[loaded, :2], axis=-1)),
        "Peak force (%)": 100 * abs(np.nanmax(force[..., 2]) / peak - 1),
    }
    if trial.pressure is not None:
        ours = (guess.pressure - pair(guess.points, "ankle")) @ turn.T
        apart = ours - (trial.sampled(trial.pressure, frames, fps) - pair(points, "ankle"))
        firm = np.minimum(force[..., 2], measured[..., 2]) > _FIRMLY_LOADED
        errors["Centre of pressure, from the ankle (mm)"] = 1000 * _mean(np.linalg.norm(apart[firm, :2], axis=-1))
    for name, event in (("Landing", "landing_s"), ("Lift-off", "lift_off_s")):
        errors[f"{name} (ms)"] = 1000 * _mean(np.array([*_delays(guess.force[..., 2], fps, trial, event)]))
    return errors


def band_coverage(motion: Motion, trial: Trial) -> float:
    """The percentage of the measured vertical forces, where either is loaded, that lie in the 90% band."""
    if motion.foot_force_std is None:
        return np.nan
    ours, weight = as_guess(motion).force[..., 2], motion.mass * GRAVITY
    measured = trial.sampled(trial.forces[..., 2], len(motion), motion.fps)
    counted = trial.scored_on(len(motion), motion.fps)[:, None] & (np.maximum(ours, measured) > LOADED_BODY_WEIGHTS)
    within = np.abs(ours - measured) <= DEVIATIONS_IN_90_PERCENT * motion.foot_force_std[..., 2] / weight
    return 100 * _mean(within[counted])


def _heading_between(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The turn about the vertical, (3, 3), that best takes our keypoints (T, K, 3) about the hips to theirs."""
    ours, theirs = (np.nan_to_num(x - x[:, :2].mean(1, keepdims=True)).reshape(-1, 3) for x in (ours, theirs))
    return about_vertical(heading(torch.from_numpy(theirs.T @ ours))).numpy()


def _delays(loads: np.ndarray, fps: float, trial: Trial, event: str) -> Iterator[float]:
    """From each such event on the plates to the nearest of ours. One that we miss counts as `SAME_EVENT_S`."""
    ours, measured = find_stances(loads, fps), np.where(trial.scored[:, None], trial.forces[..., 2], np.nan)
    for true in find_stances(measured, trial.track.fps, landed=LOADED_BODY_WEIGHTS):
        if np.isfinite(true_s := getattr(true, event)):
            times = np.array([getattr(stance, event) for stance in ours if stance.side == true.side])
            yield np.fmin.reduce(np.abs(times - true_s), initial=SAME_EVENT_S)


def _mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan

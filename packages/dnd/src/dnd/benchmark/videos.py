"""Real videos: against markers and force plates, under a known shake, from four sides, and in flight."""

import tempfile
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dnd.benchmark.laboratory import angle_errors, as_keypoints, constant_angles, leg_angles
from dnd.benchmark.plates import unexplained_moment
from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.simulated import FPS, forces_in_body_weights
from dnd.benchmark.trials import Trial
from dnd.video.shake import shake_video
from dnd_data.geometry.signals import bridge, bridge_seen, interpolate
from dnd_data.motion import Motion
from dnd_data.names import LIMB_JOINTS, LIMB_NAMES
from dnd_data.records import KeypointTrack
from dnd_models.training import metrics

Reader = Callable[[Path], KeypointTrack]
"""A video to the track of its most prominent person."""

SHAKE_DEGREES = 2.0
ROOF_FLIGHT_S = (5.59, 6.31)  # Model-labelled, from the pictures.
SQUAT_TRIAL = "opencap_s4/squats1"
_ANKLES = [LIMB_NAMES.index(f"{side}_ankle") for side in ("left", "right")]
_MEASURES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "PA-MPJPE": metrics.pa_mpjpe,
    "WA-MPJPE100": metrics.wa_mpjpe,
    "Ankle sliding per frame": lambda ours, truth: metrics.sliding(ours[:, _ANKLES], truth[:, _ANKLES]),
}


def score_videos(folder: Path, trials: list[Trial], read: Reader, run: Estimator) -> Scores:
    """With default settings. Only the mass is given, and it changes nothing but the forces' unit."""
    scores = Scores("Real videos")
    squat = next(trial for trial in trials if trial.name == SQUAT_TRIAL)
    for name in ("squat", "walk"):
        video, truth = folder / f"opencap_{name}.mp4", folder / f"opencap_{name}_truth.npz"
        track = read(video)
        motion = run(track, squat.mass)
        _score_joints(scores, motion, track, truth, ["mean", name])
        _score_angles(scores, motion, track, truth)
        scores.add(f"Unexplained moment, {name} (N·m/kg)", unexplained_moment(motion))
        if name == "squat":
            scores.add("Force error, squat (%)", squat.error(forces_in_body_weights(motion), motion.fps))
        else:
            scores.add("Distance walked, of 1.8 (m)", np.linalg.norm(motion.com[-1, :2] - motion.com[0, :2]))
        with tempfile.TemporaryDirectory() as scratch:
            shaken_video = Path(scratch) / f"shaken_{name}.mp4"
            shake_video(video, shaken_video, SHAKE_DEGREES)
            shaken = read(shaken_video)
        _score_joints(scores, run(shaken, squat.mass), shaken, truth, [f"mean, shaken by {SHAKE_DEGREES:g}°"])
    for video in sorted(folder.glob("parkour/*.mp4")):
        track = read(video)
        _score_joints(scores, run(track, None), track, video.with_name(f"{video.stem}_truth.npz"), ["parkour"])
    _score_views(scores, [read(path) for path in sorted(folder.glob("pose2sim_cam*.mp4"))], run)
    _score_flight(scores, run(read(folder / "sports2d_roof_jump.mp4"), None))
    return scores


def _at_30_hz(motion: Motion, track: KeypointTrack, path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Our keypoints, the true ones and the detector's, each (T, K, 3). Rows without a result are bridged."""
    with np.load(path) as stored:
        time, joints = stored["time"], as_keypoints(stored["joints"].astype(float), stored["joint_names"].tolist())
    ticks = np.arange(0, min(time[-1], motion.time[-1]) + 1e-6, 1 / FPS)
    return (
        interpolate(as_keypoints(bridge(motion.joints_world)), ticks * motion.fps),
        interpolate(joints, np.interp(ticks, time, np.arange(len(time)))),
        interpolate(bridge_seen(track.points.astype(float)), ticks * track.fps),
    )


def _score_angles(scores: Scores, motion: Motion, track: KeypointTrack, path: Path) -> None:
    ours, true_points, raw = _at_30_hz(motion, track, path)
    truth = leg_angles(true_points)
    for name, error in angle_errors(leg_angles(ours), truth).items():
        scores.add(name, error)
        scores.add(name, angle_errors(constant_angles(truth), truth)[name], "constant")
        scores.add_baselines(name, raw, lambda x, name=name: angle_errors(leg_angles(x.numpy()), truth)[name])  # type: ignore[misc]


def _score_joints(scores: Scores, motion: Motion, track: KeypointTrack, path: Path, labels: list[str]) -> None:
    *compared, raw = (points[:, : len(LIMB_NAMES)] for points in _at_30_hz(motion, track, path))
    ours, truth = map(torch.from_numpy, compared)
    for label in labels:
        for name, measure in _MEASURES.items():
            scores.add(f"{name}, {label} (mm)", 1000 * measure(ours, truth))
            scores.add_baselines(f"{name}, {label} (mm)", raw, lambda x, f=measure: 1000 * f(x, truth))  # type: ignore[misc]


def _score_views(scores: Scores, tracks: list[KeypointTrack], run: Estimator) -> None:
    """There is no truth here, but one motion should look the same from every side."""
    for (first, ours), (second, theirs) in combinations([(track, run(track, None)) for track in tracks], 2):
        rows = np.flatnonzero([a and b for a, b in zip(ours.observed, theirs.observed, strict=False)])
        results = [torch.from_numpy(motion.joints_world[rows][:, LIMB_JOINTS]) for motion in (ours, theirs)]
        inputs = [torch.from_numpy(bridge(t.points[rows, : len(LIMB_NAMES)].astype(float))) for t in (first, second)]
        for name in ("PA-MPJPE", "WA-MPJPE100"):
            scores.add(f"{name} between Pose2Sim's views (mm)", 1000 * _MEASURES[name](*results))
            scores.add(f"{name} between Pose2Sim's views (mm)", 1000 * _MEASURES[name](*inputs), "input")
        difference = metrics.force_error(forces_in_body_weights(ours)[rows], forces_in_body_weights(theirs)[rows])
        scores.add("Force between Pose2Sim's views (%)", difference)


def _score_flight(scores: Scores, motion: Motion) -> None:
    rows = (motion.time >= ROOF_FLIGHT_S[0]) & (motion.time <= ROOF_FLIGHT_S[1])
    forces = forces_in_body_weights(motion)[rows & motion.present].sum(1).norm(dim=-1)
    scores.add("Roof jump, frames of the flight with a result (%)", 100 * motion.present[rows].mean())
    scores.add("Roof jump, largest force in them (% of weight)", 100 * forces.max() if len(forces) else np.nan)

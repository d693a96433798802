"""Real videos: against markers and force plates, under a known shake, from four sides, and in flight."""

import tempfile
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dnd.benchmark.plates import Trial
from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.simulated import FPS, foot_loads
from dnd.video.shake import shake_video
from dnd_data.geometry.signals import bridge, interpolate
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
        if name == "squat":
            scores.add("Force error, squat (%)", squat.error(foot_loads(motion), motion.fps))
        else:
            scores.add("Distance walked, of 1.8 (m)", np.linalg.norm(motion.com[-1, :2] - motion.com[0, :2]))
        with tempfile.TemporaryDirectory() as scratch:
            shaken_video = Path(scratch) / f"shaken_{name}.mp4"
            shake_video(video, shaken_video, SHAKE_DEGREES)
            shaken = read(shaken_video)
        _score_joints(scores, run(shaken, squat.mass), shaken, truth, [f"mean, shaken by {SHAKE_DEGREES:g}°"])
    _score_views(scores, [read(path) for path in sorted(folder.glob("pose2sim_cam*.mp4"))], run)
    _score_flight(scores, run(read(folder / "sports2d_roof_jump.mp4"), None))
    return scores


def _score_joints(scores: Scores, motion: Motion, track: KeypointTrack, path: Path, labels: list[str]) -> None:
    with np.load(path) as stored:
        time, names = stored["time"], stored["joint_names"].tolist()
        joints = stored["joints"][:, [names.index(name) for name in LIMB_NAMES]].astype(float)
    ticks = np.arange(0, min(time[-1], motion.time[-1]) + 1e-6, 1 / FPS)
    truth = torch.from_numpy(interpolate(joints, np.interp(ticks, time, np.arange(len(time)))))
    ours = torch.from_numpy(interpolate(motion.joints_world[:, LIMB_JOINTS], ticks * motion.fps))
    raw = interpolate(bridge(track.points[:, : len(LIMB_NAMES)].astype(float)), ticks * track.fps)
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
        difference = metrics.force_error(foot_loads(ours)[rows], foot_loads(theirs)[rows])
        scores.add("Force between Pose2Sim's views (%)", difference)


def _score_flight(scores: Scores, motion: Motion) -> None:
    rows = (motion.time >= ROOF_FLIGHT_S[0]) & (motion.time <= ROOF_FLIGHT_S[1])
    forces = foot_loads(motion)[rows & motion.present].sum(1).norm(dim=-1)
    scores.add("Roof jump, frames of the flight with a result (%)", 100 * motion.present[rows].mean())
    scores.add("Roof jump, largest force in them (% of weight)", 100 * forces.max() if len(forces) else np.nan)

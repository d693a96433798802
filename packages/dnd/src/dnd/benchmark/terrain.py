"""Whether stairs and ramps keep their rise, and level ground stays level."""

from dataclasses import replace

import numpy as np

from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.simulated import FPS, film_keypoints, given_keypoints
from dnd.benchmark.trials import Trial, noisy_trial
from dnd_data import procedural
from dnd_data.body import Body
from dnd_data.corpus.terrain import TERRAINS, is_walk, warp_walk
from dnd_data.labels.takes import Take, unlabelled
from dnd_data.motion import Motion
from dnd_data.records import KeypointTrack

MOST_WALKS = 25
LEVEL_WALK_S = 600.0
STAIRS_DRAWS = 5
_LEAST_RISE_M = 0.15


def score_terrain(takes: list[Take], trials: list[Trial], body: Body, run: Estimator) -> Scores:
    """Rises are those of the hips, from the scoring camera."""
    scores = Scores("Stairs and ramps")
    for trial in (trial for trial in trials if trial.activity.startswith("stairs")):
        scores.add("Real stairs: reliable frames, from markers (%)", 100 * run(trial.track, trial.mass).reliable.mean())
        for draw in range(STAIRS_DRAWS):
            motion = run(noisy_trial(trial, np.random.default_rng(draw))[0], trial.mass)
            scores.add("Real stairs: error of the rise (%)", _rise_error(motion, trial.track.points, trial.track.fps))
    for index, take in enumerate(warped_walks(takes, body)):
        points = given_keypoints(take, body)
        motion = run(KeypointTrack(source=take.name, fps=FPS, frame="world", points=points), None)
        scores.add(f"Walks on {take.kind}: reliable frames, from markers (%)", 100 * motion.reliable.mean())
        motion = run(film_keypoints(points, np.random.default_rng(index))[0], None)
        if abs(rise(points, FPS)) > _LEAST_RISE_M:
            scores.add(f"Walks on {take.kind}: error of the rise (%)", _rise_error(motion, points, FPS))
    return scores


def score_level_walk(body: Body, run: Estimator, seconds: float = LEVEL_WALK_S) -> Scores:
    """A procedural walk from the scoring camera. The ground's height is that of the lowest heel or toe."""
    scores, rng = Scores("A long level walk"), np.random.default_rng(0)
    walk = unlabelled(procedural.walk_and_jump(body, np.zeros(10), rng, seconds=seconds, fps=FPS), FPS)
    motion = run(film_keypoints(given_keypoints(walk, body), rng)[0], None)
    ground = motion.contact_points[motion.contact[:, :4].max(1) > 0.9, :4, 2].min(1)
    scores.add("Ground at the end, from that at the start (m)", abs(np.median(ground[-30:]) - np.median(ground[:30])))
    scores.add("Frames more than 5 cm off the floor (%)", 100 * np.mean(np.abs(ground - np.median(ground)) > 0.05))
    return scores


def warped_walks(takes: list[Take], body: Body) -> list[Take]:
    """Level walks, warped on to each of the terrains in turn."""
    walks = [take for take in takes if (take.contact.amax(-1) > 0).float().mean() > 0.98 and is_walk(take, body)]
    warped = []
    for index in range(MOST_WALKS if walks else 0):
        terrain, rng = TERRAINS[index % len(TERRAINS)], np.random.default_rng(index)
        take = warp_walk(walks[index * len(walks) // MOST_WALKS], body, FPS, terrain, rng)
        warped.append(replace(take, kind=take.kind.replace("ramp", "ramps")))
    return warped


def rise(points: np.ndarray, fps: float) -> float:
    """Of the first two of points (T, K, 3), from the first to the last fifth of a second."""
    height, span = points[:, :2, 2].mean(1), round(0.2 * fps)
    return float(np.nanmean(height[-span:]) - np.nanmean(height[:span]))


def _rise_error(motion: Motion, points: np.ndarray, fps: float) -> float:
    return 100 * abs(rise(motion.joints_world[:, 1:3], motion.fps) / rise(points, fps) - 1)

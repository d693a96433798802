"""Prints `RUNNING_TAPS` for the shipped model: python scripts/fit_running_filter.py data/plates"""

import argparse
from pathlib import Path
from unittest import mock

import numpy as np

from dnd.analysis.gait import foot_loads
from dnd.benchmark.scores import estimator
from dnd.benchmark.trials import load_trials
from dnd.estimate import marker_height
from dnd_data.body import load_body
from dnd_data.geometry.signals import bridge, low_pass
from dnd_data.names import GRAVITY

CUTOFF_HZ, RIDGE = 12.0, 1e-3
MARKER_NOISE_M = 0.0007  # These markers are filtered, and other laboratories' are not.


def main(folder: Path) -> None:
    body, rng = load_body(), np.random.default_rng(0)
    run, features, errors = estimator(None, body), [], []
    for trial in (trial for trial in load_trials(folder, body, "train") if trial.activity == "run"):
        with mock.patch.object(marker_height, "LEAST_FPS", np.inf):
            motion = run(trial.track, trial.mass)
        load, points = foot_loads(motion).sum(1), bridge(trial.track.points)
        used = (trial.scored & (load > 0.01))[1:-1]
        for noise in (0.0, MARKER_NOISE_M):
            heights = marker_height.running_features(rng.normal(points, noise), motion.com[:, 2], motion.fps)
            features.append(
                low_pass(np.diff(heights, 2, axis=0) * motion.fps**2 / GRAVITY, motion.fps, CUTOFF_HZ)[used]
            )
            errors.append((trial.forces[..., 2].sum(1) - load)[1:-1][used])
    known, wanted = np.concatenate(features), np.concatenate(errors)
    taps = np.linalg.solve(known.T @ known + RIDGE * len(known) * np.eye(known.shape[1]), known.T @ wanted)
    print(taps.reshape(marker_height.RUNNING_TAPS.shape).round(3).tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="trials on force plates, with a train split")
    main(parser.parse_args().folder)

"""Trains the paper's variants on equal budgets, and prints the table of docs/ablations.md."""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dnd.benchmark.plates import MOMENT_TRIAL
from dnd.benchmark.plots import draw_forces, save
from dnd.benchmark.scores import Estimator, estimator
from dnd.benchmark.simulated import FPS, forces_in_body_weights, load_takes, score_takes
from dnd.benchmark.trials import Trial, load_trials, noisy_trial
from dnd.exit_status import reports_input_errors
from dnd_data.body import Body, load_body
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.takes import Take

VARIANTS = ("no_ifc", "no_pct", "no_attention", "expected_contact", "accnet", "velnet", "no_planner", "no_force_labels")
RUNS = {"full": ((), 0), **{name: ((name,), 0) for name in VARIANTS}, "full-seed-1": ((), 1), "full-seed-2": ((), 2)}
FRAMES = 100
PLATES = "Force error against plates (%)"
COLUMNS = (
    "MPJPE (mm)", "ACCEL (mm/frame²)", "W-MPJPE100 (mm)", "Foot sliding (mm/frame)", "Contact F1",
    "Residual force (% of weight)", "Residual moment (N·m)", PLATES,
)  # fmt: skip


def train(name: str, mocap: Path, folder: Path, overrides: list[str]) -> None:
    variants, seed = RUNS[name]
    configs = [f"--config=experiments/{config}.yaml" for config in ("base", "mocap", "ablation", *variants)]
    settings = [f"--seed_everything={seed}", f"--data.seed={seed}", f"--data.root={mocap}"]
    command = [sys.executable, "-m", "dnd.train", "fit", *configs, *settings, f"--trainer.default_root_dir={folder}"]
    if subprocess.run([*command, *overrides], check=False).returncode:
        raise InputError(folder, "its training failed", "Mend what it printed above, and run this again to resume")


def score(takes: list[Take], trials: list[Trial], body: Body, run: Estimator) -> dict[str, float]:
    """On the start of each take and on every plate trial, all noisy and from the hand-held camera."""
    scores = score_takes(takes, body, run, "Scoring", brief=True)
    for index, trial in enumerate(trials):
        track = noisy_trial(trial, np.random.default_rng([index, 0]))[0]
        scores.add(PLATES, trial.error(forces_in_body_weights(run(track, trial.mass)), FPS))
    return {measure: scores.summary()[measure]["model"] for measure in COLUMNS}


def plot_contact_sampling(walk: Trial, body: Body, out: Path) -> None:
    figure = Figure(figsize=(10, 3), layout="constrained")
    titles = {"full": "Sampled contacts", "expected_contact": "Expected contacts"}
    for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        draw_forces(axes, walk, estimator(out / name / "model.safetensors", body)(walk.track, walk.mass), title)
    save(figure, out / "contact_sampling.png")


def compare(names: list[str], mocap: Path, out: Path, overrides: list[str]) -> None:
    """A run that has its scores is not repeated, so several processes can share the work."""
    body = load_body()
    takes, trials = (
        [_start(take) for take in load_takes(mocap, "test", body)],
        load_trials(mocap.parent / "forceplate", body),
    )
    for name in names:
        if not (out / name / "scores.json").is_file():
            train(name, mocap, out / name, overrides)
            scores = score(takes, trials, body, estimator(out / name / "model.safetensors", body))
            with atomic_write(out / name / "scores.json") as scratch:
                scratch.write_text(json.dumps(scores, indent=1))
    done = [name for name in RUNS if (out / name / "scores.json").is_file()]
    print(f"\n| Run | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    for name in done:
        scores = json.loads((out / name / "scores.json").read_text())
        print(f"| `{name}` | {' | '.join(f'{scores[measure]:.3g}' for measure in COLUMNS)} |")
    if {"full", "expected_contact"} <= set(done):
        plot_contact_sampling(next(trial for trial in trials if trial.name == MOMENT_TRIAL), body, out)


def _start(take: Take) -> Take:
    return replace(take, **{key: getattr(take, key)[:FRAMES] for key in ("rotations", "pelvis", "contact", "force")})


@reports_input_errors
def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m dnd.benchmark.ablations", description=__doc__, epilog="Other options go to every training run."
    )
    parser.add_argument("--data", type=Path, default=Path("data/mocap"), help="the folder of motion capture")
    parser.add_argument("--out", type=Path, default=Path("runs/ablations"))
    parser.add_argument("--only", nargs="+", choices=RUNS, default=list(RUNS))
    options, overrides = parser.parse_known_args(arguments)
    compare(options.only, options.data, options.out, overrides)
    return 0


if __name__ == "__main__":
    sys.exit(main())

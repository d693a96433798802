"""Trains the paper's variants on equal budgets, and prints the table of docs/ablations.md."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dnd.benchmark.plates import MOMENT_TRIAL
from dnd.benchmark.plots import draw_forces, save
from dnd.benchmark.scores import Estimator, estimator
from dnd.benchmark.simulated import FPS, forces_in_body_weights, read_split, score_takes
from dnd.benchmark.terrain import warped_walks
from dnd.benchmark.trials import Trial, load_trials, noisy_trial
from dnd.exit_status import reports_input_errors
from dnd_data import procedural
from dnd_data.body import Body, load_body
from dnd_data.corpus.gather import performed_take
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.takes import Take

VARIANTS = (
    "no_rollout", "no_balance", "no_ifc", "no_pct", "no_attention", "expected_contact", "accnet", "velnet",
    "no_planner", "no_force_labels",
)  # fmt: skip
RUNS = {"full": ((), 0), **{name: ((name,), 0) for name in VARIANTS}, "full-seed-1": ((), 1), "full-seed-2": ((), 2)}
FRAMES, MOST_TAKES, SEATED_TAKES = 100, 24, 6
HARD_SHAKE = 5.0  # Times the scoring camera's.
PLATES = "Force error against plates (%)"
_LABELS = "Force error against the labels (%)"
_EVERYWHERE = ("MPJPE (mm)", "W-MPJPE100 (mm)", "Foot sliding (mm/frame)", "Residual moment (N·m)")
TABLES = {
    "Flat ground": (*_EVERYWHERE, "ACCEL (mm/frame²)", "Frames with a result (%)", PLATES),
    "A hard-shaken camera": (*_EVERYWHERE, _LABELS),
    "Stairs, ramps and seats": (*_EVERYWHERE, _LABELS),
}

_SCORES = "tables.json"

Table = dict[str, dict[str, float]]


def train(name: str, mocap: Path, folder: Path, overrides: list[str]) -> None:
    variants, seed = RUNS[name]
    configs = [f"--config=experiments/{config}.yaml" for config in ("base", "mocap", "supports", "ablation", *variants)]
    settings = [f"--seed_everything={seed}", f"--data.seed={seed}", f"--data.root={mocap}"]
    command = [sys.executable, "-m", "dnd.train", "fit", *configs, *settings, f"--trainer.default_root_dir={folder}"]
    if subprocess.run([*command, *overrides], check=False).returncode:
        raise InputError(folder, "its training failed", "Mend what it printed above, and run this again to resume")


def score(flat: list[Take], supported: list[Take], trials: list[Trial], body: Body, run: Estimator) -> Table:
    """By the titles and columns of `TABLES`. All input is noisy, and from the hand-held camera."""
    inputs = ((flat, 1.0), (flat[::2], HARD_SHAKE), (supported, 1.0))
    tables = [
        score_takes(takes, body, run, title, brief=True, shake=shake)
        for title, (takes, shake) in zip(TABLES, inputs, strict=True)
    ]
    for index, trial in enumerate(trials):
        track = noisy_trial(trial, np.random.default_rng([index, 0]))[0]
        tables[0].add(PLATES, trial.error(forces_in_body_weights(run(track, trial.mass)), FPS))
    return {each.title: {name: each.summary()[name]["model"] for name in TABLES[each.title]} for each in tables}


def plot_contact_sampling(walk: Trial, body: Body, out: Path) -> None:
    figure = Figure(figsize=(10, 3), layout="constrained")
    titles = {"full": "Sampled contacts", "expected_contact": "Expected contacts"}
    for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        draw_forces(axes, walk, estimator(out / name / "model.safetensors", body)(walk.track, walk.mass), title)
    save(figure, out / "contact_sampling.png")


def compare(names: list[str], mocap: Path, out: Path, overrides: list[str]) -> None:
    """A run that has its scores is not repeated, so several processes can share the work."""
    body = load_body()
    flat, supported = _scored_takes(mocap, body)
    trials = load_trials(mocap.parent / "forceplate", body)
    for name in names:
        if not (out / name / _SCORES).is_file():
            train(name, mocap, out / name, overrides)
            scores = score(flat, supported, trials, body, estimator(out / name / "model.safetensors", body))
            with atomic_write(out / name / _SCORES) as scratch:
                scratch.write_text(json.dumps(scores, indent=1))
    done = {name: json.loads(file.read_text()) for name in RUNS if (file := out / name / _SCORES).is_file()}
    for title, columns in TABLES.items():
        print(f"\n{title}\n\n| Run | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
        for name, scores in done.items():
            print(f"| `{name}` | {' | '.join(f'{scores[title][measure]:.3g}' for measure in columns)} |")
    if {"full", "expected_contact"} <= set(done):
        plot_contact_sampling(next(trial for trial in trials if trial.name == MOMENT_TRIAL), body, out)


def _scored_takes(mocap: Path, body: Body) -> tuple[list[Take], list[Take]]:
    """The starts of test people's takes; and their walks on steps and ramps, with procedural sitting."""
    takes, rng = read_split(mocap, "test", body), np.random.default_rng(0)
    seated = [
        performed_take(procedural.sit(body, rng.standard_normal(10), rng, seconds=6.0, fps=FPS), body, "seat")
        for _ in range(SEATED_TAKES)
    ]
    flat, warped = takes[:: max(1, len(takes) // MOST_TAKES)], warped_walks(takes, body)[::2]
    flat, warped = ([take.window(0, min(len(take), FRAMES)) for take in each] for each in (flat, warped))
    return flat, warped + seated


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

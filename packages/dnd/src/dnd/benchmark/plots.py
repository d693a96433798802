"""Estimated force, drawn over measured force."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dnd.benchmark.scores import Estimator
from dnd.benchmark.simulated import forces_in_body_weights
from dnd.benchmark.trials import Trial, noisy_trial
from dnd_data.files.atomic import atomic_write
from dnd_data.motion import Motion

_SHOWN = {"gait2354_s01/walk": "Walk", "bmclab_run/run": "Run", "opencap_s4/DJ2": "Drop jump"}
_FEET = (("left", "#0072b2"), ("right", "#d55e00"))


def plot_against_plates(trials: list[Trial], run: Estimator, path: Path) -> None:
    """The first trial of each activity that has a flight or a step, from markers and as the benchmark films it."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    columns = iter(figure.subplots(2, len(_SHOWN), sharex="col", sharey="col", width_ratios=[2, 1, 1.3]).T)
    by_name = {trial.name: (index, trial) for index, trial in enumerate(trials)}
    for name, title in _SHOWN.items():
        (index, trial), (clean, noisy) = by_name[name], next(columns)
        draw_forces(clean, trial, run(trial.track, trial.mass), f"{title}, markers")
        filmed = noisy_trial(trial, np.random.default_rng([index, 0]))[0]
        draw_forces(noisy, trial, run(filmed, trial.mass), f"{title}, noisy and hand-held")
    save(figure, path)


def draw_forces(axes: Axes, trial: Trial, motion: Motion, title: str) -> None:
    """Each foot's vertical force, over the frames that the plates saw."""
    time, ours = np.arange(len(trial.forces)) / trial.track.fps, forces_in_body_weights(motion).numpy()
    for foot, (side, colour) in enumerate(_FEET):
        measured = trial.forces[:, foot, 2]
        axes.fill_between(time, measured, where=trial.scored, color=colour, alpha=0.22, lw=0, label=f"Plate, {side}")
        axes.plot(motion.time, ours[:, foot, 2], color=colour, lw=1.4, label=f"Estimate, {side}")
    axes.set(xlim=time[trial.scored][[0, -1]], xlabel="Time (s)", ylabel="Force (body weights)")
    axes.set_title(title, fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.label_outer(remove_inner_ticks=False)
    axes.tick_params(labelleft=True)


def save(figure: Figure, path: Path) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    with atomic_write(path) as scratch:
        figure.savefig(scratch, dpi=100, format="png")

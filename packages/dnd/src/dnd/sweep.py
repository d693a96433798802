"""Runs a wandb sweep file on this machine, with no server: `python -m dnd.sweep SWEEP.yaml [overrides]`."""

import argparse
import hashlib
import itertools
import json
import math
import os
import random
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dnd.exit_status import reports_input_errors
from dnd.training.experiment_file import read_settings
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write

FORMAT_VERSION = 1
MAX_TRIALS = 10_000
_FOLDER_FLAG = "--trainer.default_root_dir"
_REMEDY = "See experiments/sweeps/learning_rate.yaml"
_KEYS = {"name", "description", "project", "entity", "program", "command", "method", "metric", "parameters", "run_cap"}

Trial = dict[str, Any]


def plan_trials(path: Path, sweep: dict[str, Any], count: int | None) -> list[Trial]:
    """The settings of each trial: the same ones on every call, so that a stopped sweep can go on."""
    method, parameters = sweep.get("method"), sweep.get("parameters")
    if method == "bayes" or "early_terminate" in sweep:
        raise InputError(path, "this search needs wandb's server", "Log in, and run `wandb sweep` on the file")
    if unknown := sweep.keys() - _KEYS:
        raise InputError(path, f"a sweep has no setting {min(map(str, unknown))!r}", _REMEDY)
    if method not in ("grid", "random") or not isinstance(parameters, dict) or not parameters:
        raise InputError(path, "it needs parameters, and grid or random as its method", _REMEDY)
    count = sweep.get("run_cap") if count is None else count
    if (count is not None or method == "random") and not (isinstance(count, int) and 0 < count <= MAX_TRIALS):
        raise InputError(
            path, f"the number of trials is {count!r}", f"Give a number from 1 to {MAX_TRIALS} as run_cap or --count"
        )
    trials = list(itertools.islice(_trials(path, method, parameters), count or MAX_TRIALS + 1))
    if len(trials) > MAX_TRIALS:
        raise InputError(path, f"its grid has more than {MAX_TRIALS} points", "Use fewer values, or method: random")
    return trials


def run_sweep(path: Path, folder: Path, count: int | None, overrides: list[str]) -> list[dict[str, Any]]:
    """Train each trial in a process and a folder of its own. The results come best first, and failures last."""
    sweep = read_settings(path)
    trials, metric, command = plan_trials(path, sweep, count), sweep.get("metric"), sweep.get("command")
    if not isinstance(metric, dict) or "name" not in metric or metric.get("goal") not in ("minimize", "maximize"):
        raise InputError(path, "its metric needs a name, and minimize or maximize as its goal", _REMEDY)
    if not isinstance(command, list) or "${args}" not in command:
        raise InputError(path, "its command must be a list that holds ${args}", _REMEDY)
    results: list[dict[str, Any]] = []
    for number, trial in enumerate(trials, start=1):
        flags = [f"--{name}={value if isinstance(value, str) else json.dumps(value)}" for name, value in trial.items()]
        macros = {"${env}": [], "${interpreter}": [sys.executable], "${program}": [str(sweep.get("program"))]}
        macros["${args}"] = [*overrides, *flags]
        words = [word for part in map(str, command) for word in macros.get(part, [part])]
        run = folder / f"trial-{hashlib.sha256(repr(words[1:]).encode()).hexdigest()[:8]}"
        print(f"Trial {number} of {len(trials)} in {run}: {' '.join(flags)}", flush=True)
        finished = subprocess.run([*words, _FOLDER_FLAG, str(run)], env={"WANDB_RUN_GROUP": folder.name, **os.environ})
        score = _score(path, run, metric["name"]) if finished.returncode == 0 else None
        results.append({"run": str(run), "settings": trial, "score": score})
    sign = 1 if metric["goal"] == "minimize" else -1
    results.sort(key=lambda result: math.inf if result["score"] is None else sign * result["score"])
    with atomic_write(folder / "sweep.json") as scratch:
        content = {"format_version": FORMAT_VERSION, "metric": metric, "trials": results}
        scratch.write_text(json.dumps(content, indent=1), encoding="utf-8")
    return results


def _trials(path: Path, method: str, parameters: dict[str, Any]) -> Iterator[Trial]:
    if method == "grid":
        grid = itertools.product(*(_listed(path, name, rule) for name, rule in parameters.items()))
        return (dict(zip(parameters, values, strict=True)) for values in grid)
    rng = random.Random(0)
    return ({name: _draw(path, name, rule, rng) for name, rule in parameters.items()} for _ in itertools.count())


def _listed(path: Path, name: str, rule: Any) -> list[Any]:
    match rule:
        case {"value": value} if len(rule) == 1:
            return [value]
        case {"values": [_, *_] as values} if len(rule) == 1:
            return list(values)
    remedy = "Give a value or a list of values; in a random sweep also min and max, uniform or log_uniform_values"
    raise InputError(path, f"the parameter {name} has no rule that can be followed", remedy)


def _draw(path: Path, name: str, rule: Any, rng: random.Random) -> Any:
    match rule:
        case {"min": int() | float() as low, "max": int() | float() as high} if low <= high:
            whole = isinstance(low, int) and isinstance(high, int)
            distribution = rule.get("distribution", "int_uniform" if whole else "uniform")
            if distribution == "int_uniform" and whole:
                return rng.randint(int(low), int(high))
            if distribution == "uniform":
                return rng.uniform(low, high)
            if distribution == "log_uniform_values" and low > 0:
                return math.exp(rng.uniform(math.log(low), math.log(high)))
    return rng.choice(_listed(path, name, rule))


def _score(path: Path, run: Path, metric: str) -> float | None:
    file = run / "metrics.json"
    logged = json.loads(file.read_bytes()) if file.is_file() else {}
    if metric not in logged:
        raise InputError(path, f"the trial logged no {metric}", f"Choose from those in {file}")
    return logged[metric] if math.isfinite(logged[metric]) else None


@reports_input_errors
def main(arguments: list[str] | None = None) -> int:
    epilog = "Any other arguments go to every trial."
    parser = argparse.ArgumentParser("python -m dnd.sweep", description=__doc__, epilog=epilog, allow_abbrev=False)
    parser.add_argument("sweep", type=Path, help="a sweep in wandb's format, by grid or at random")
    parser.add_argument("--count", type=int, help="run only so many trials")
    parser.add_argument("--out", type=Path, help="the trials' folder; by default runs/sweeps/NAME")
    given, overrides = parser.parse_known_args(arguments)
    results = run_sweep(given.sweep, given.out or Path("runs/sweeps", given.sweep.stem), given.count, overrides)
    print("\nBest first:")
    for result in results:
        score = "failed" if result["score"] is None else f"{result['score']:.5g}"
        print(f"{score:>10}  {result['run']}  {json.dumps(result['settings'])}")
    return int(any(result["score"] is None for result in results))


if __name__ == "__main__":
    sys.exit(main())

"""Scores a model on open data, and prints the tables of docs/accuracy.md."""

import argparse
import json
import sys
from pathlib import Path

from dnd.benchmark.plates import load_trials, score_plates
from dnd.benchmark.plots import plot_against_plates
from dnd.benchmark.scores import Scores, estimator
from dnd.benchmark.simulated import load_takes, score_takes
from dnd.benchmark.streaming import streaming_estimator
from dnd.benchmark.videos import score_videos
from dnd.exit_status import reports_input_errors
from dnd.video import read_video
from dnd_data.body import Body, load_body
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write

PARTS = ("mocap", "online", "forceplate", "video")


def benchmark(checkpoint: Path | None, mocap: Path, split: str, parts: list[str], out: Path) -> None:
    """`mocap` is a folder of BVH files. Those of force plates and videos are looked for beside it."""
    body = load_body()
    if not mocap.is_dir():
        raise InputError(mocap, "there is no such folder", "Name the motion capture with DATA=")
    tables = {}
    for part in parts:
        folder = mocap if part in ("mocap", "online") else mocap.parent / part
        if not folder.is_dir():
            print(f"\nLeft out: there is no {folder}.")
            continue
        scores = _score(part, folder, split, body, checkpoint, out)
        print(scores, flush=True)
        tables[scores.title] = scores.summary()
    with atomic_write(out / "scores.json") as scratch:
        scratch.write_text(json.dumps(tables, indent=1, ensure_ascii=False), encoding="utf-8")
    print(f"\nWrote {out / 'scores.json'}.")


def _score(part: str, folder: Path, split: str, body: Body, checkpoint: Path | None, out: Path) -> Scores:
    run = estimator(checkpoint, body)
    if part == "online":
        title = f"Online mode, {split} subjects"
        return score_takes(load_takes(folder, split, body), body, streaming_estimator(checkpoint), title, brief=True)
    if part == "mocap":
        return score_takes(load_takes(folder, split, body), body, run, f"Simulated input, {split} subjects")
    trials = load_trials(folder.parent / "forceplate", body)
    if part == "video":
        return score_videos(folder, trials, lambda path: read_video(path, progress=False)[0], run)
    plot_against_plates(trials, run, out / "forces.png")
    return score_plates(trials, folder, run)


@reports_input_errors
def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m dnd.benchmark", description=__doc__)
    parser.add_argument("--run", type=Path, required=True, help="a training run's folder, which also gets the results")
    parser.add_argument("--or-shipped", action="store_true", help="score the shipped model if the run has no weights")
    parser.add_argument("--data", type=Path, default=Path("data/mocap"), help="the folder of motion capture")
    parser.add_argument("--split", choices=("validation", "test"), default="test")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args(arguments)
    weights = options.run / "model.safetensors"
    checkpoint = None if options.or_shipped and not weights.is_file() else weights
    print(f"Scoring {checkpoint or 'the shipped model'}.")
    benchmark(checkpoint, options.data, options.split, options.only, options.run)
    return 0


if __name__ == "__main__":
    sys.exit(main())

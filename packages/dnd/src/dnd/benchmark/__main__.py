"""Scores a model on open data, and prints the tables of docs/accuracy.md."""

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from dnd.benchmark.handheld import score_handheld
from dnd.benchmark.measures import score_measures
from dnd.benchmark.plates import score_plates
from dnd.benchmark.plots import plot_against_plates
from dnd.benchmark.rendered import render_walks, score_walks
from dnd.benchmark.scores import Estimator, Scores, estimator
from dnd.benchmark.simulated import read_split, score_takes
from dnd.benchmark.streaming import streaming_estimator
from dnd.benchmark.supports import score_supports
from dnd.benchmark.terrain import score_level_walk, score_terrain
from dnd.benchmark.trials import Trial, load_all_trials, load_trials
from dnd.benchmark.trust import score_trust
from dnd.benchmark.videos import score_videos
from dnd.estimate import estimate_together
from dnd.exit_status import reports_input_errors
from dnd.video import read_video
from dnd_data.body import Body, load_body
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.takes import Take
from dnd_data.motion import Motion
from dnd_data.records import KeypointTrack


@dataclass
class _Bench:
    """The model and the data, which is read once however many parts use it."""

    checkpoint: Path | None
    mocap: Path
    split: str
    out: Path
    body: Body

    @property
    def data(self) -> Path:
        return self.mocap.parent

    @property
    def run(self) -> Estimator:
        return estimator(self.checkpoint, self.body)

    @cached_property
    def takes(self) -> list[Take]:
        return read_split(self.mocap, self.split, self.body)

    @cached_property
    def trials(self) -> list[Trial]:
        return load_all_trials(self.data, self.body, self.split)

    def everybody(self, video: Path) -> list[Motion]:
        tracks = _people(video)
        results = estimate_together(tracks, range(len(tracks)), body=self.body, checkpoint=self.checkpoint)
        return [result for result in results.values() if isinstance(result, Motion)]


@cache
def _people(video: Path) -> list[KeypointTrack]:
    return read_video(video, progress=False)


def _read(video: Path) -> KeypointTrack:
    return _people(video)[0]


def _plates(on: _Bench) -> Scores:
    if on.split == "test":
        plot_against_plates(on.trials, on.run, on.out / "forces.png")
    return score_plates(on.trials, on.data, on.run)


def _online(on: _Bench) -> Scores:
    run = streaming_estimator(on.checkpoint)
    return score_takes(on.takes, on.body, run, f"Online mode, {on.split} subjects", brief=True)


# Each with the folder that it needs, beside the motion capture.
PARTS: dict[str, tuple[str, Callable[[_Bench], Scores]]] = {
    "mocap": ("", lambda on: score_takes(on.takes, on.body, on.run, f"Simulated input, {on.split} subjects")),
    "online": ("", _online),
    "terrain": ("", lambda on: score_terrain(on.takes, on.trials, on.body, on.run)),
    "level": ("", lambda on: score_level_walk(on.body, on.run)),
    "trust": ("", lambda on: score_trust(on.takes, on.body, on.run, f"Damaged input, {on.split} subjects")),
    "forceplate": ("forceplate", _plates),
    "measures": ("forceplate", lambda on: score_measures(on.data, on.body, _read, on.run, on.split)),
    "video": (
        "video",
        lambda on: score_videos(on.data / "video", load_trials(on.data / "forceplate", on.body), _read, on.run),
    ),
    "supports": ("video", lambda on: score_supports(on.data, on.everybody)),
    "handheld": ("video/handheld", lambda on: score_handheld(on.data / "video" / "handheld", _read, on.run)),
    "rendered": (
        "",
        lambda on: score_walks(render_walks(on.mocap, on.out / "rendered", on.body, on.split), _read, on.run),
    ),
}


def benchmark(checkpoint: Path | None, mocap: Path, split: str, parts: list[str], out: Path) -> None:
    """`mocap` is a folder of BVH files. Those of force plates and videos are looked for beside it."""
    if not mocap.is_dir():
        raise InputError(mocap, "there is no such folder", "Name the motion capture with DATA=")
    bench, tables = _Bench(checkpoint, mocap, split, out, load_body()), {}
    for needs, score in map(PARTS.__getitem__, parts):
        if not (bench.data / needs).is_dir():
            print(f"\nLeft out: there is no {bench.data / needs}.")
            continue
        scores = score(bench)
        print(scores, flush=True)
        tables[scores.title] = scores.summary()
    with atomic_write(out / "scores.json") as scratch:
        scratch.write_text(json.dumps(tables, indent=1, ensure_ascii=False), encoding="utf-8")
    print(f"\nWrote {out / 'scores.json'}.")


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

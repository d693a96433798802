"""The paper's tables. `make eval` prints one run's; `python -m dnd.paper_table RUN...` sets several side by side."""

import argparse
import copy
import json
import math
import sys
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from torch import distributed
from tqdm import tqdm

from dnd.exit_status import reports_input_errors
from dnd.training.paper_scores import TIMED_WINDOW, Measures, Scorer
from dnd_data.datasets import Mix
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_models.module import DnD

FORMAT_VERSION = 1
FILE_NAME = "table.json"
TABLES = {
    "Pose and plausibility (mm; ACCEL in mm/frame², FS in mm/frame)": (
        "MPJPE", "PA-MPJPE", "PVE", "ACCEL", "FS", "GP", "Floating",
    ),
    "Global trajectory (mm)": ("G-MPJPE", "G-PVE", "G-MPJPE 10 s", "G-PVE 10 s"),
    "World motion (mm; RTE in %, Jitter in 10 m/s³, Sliding in mm/frame)": (
        "W-MPJPE100", "WA-MPJPE100", "RTE", "Jitter", "Sliding",
    ),
}  # fmt: skip
COMPARED = ("MPJPE", "PA-MPJPE", "ACCEL")
ROW_TITLES = {"backbone": "Backbone", "model": "D&D"}

Row = dict[str, float]


class PaperTable(pl.Callback):
    """After a test, scores every clip, prints the tables and writes them as JSON. Processes share the clips."""

    def __init__(self, data: Mix, folder: Path) -> None:
        self.data, self.folder = data, folder

    def on_test_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        assert isinstance(module, DnD)
        scorer = Scorer(copy.deepcopy(module.model).cpu().eval(), self.data)
        stored = self.data.store.clips(self.data.test_on, "test")
        share = stored[trainer.global_rank :: trainer.world_size]
        clips = (each.open() for each in tqdm(share, "Scoring", unit="clip", delay=2.0))
        shares: list[Any] = [{clip.name: scorer.score(clip) for clip in clips}] * trainer.world_size
        if distributed.is_initialized():
            distributed.all_gather_object(shares, shares[0])
        if not trainer.is_global_zero:
            return
        result = {
            "format_version": FORMAT_VERSION,
            "dataset": self.data.test_on,
            "fps": self.data.fps,
            "valid_frames": sum(stop - start for clip in stored for start, stop in clip.valid_runs),
            "window_ms": scorer.window_times_ms(stored[0].open()),
            **summarize(dict(sorted(item for share in shares for item in share.items()))),
        }
        with atomic_write(self.folder / FILE_NAME) as scratch:
            scratch.write_text(json.dumps(result, indent=1), encoding="utf-8")
        print(f"{describe(result)}\n\nWritten to {self.folder / FILE_NAME}")
        for logger in trainer.loggers:
            logger.log_metrics({f"test/{name}": value for name, value in result["pooled"]["model"].items()})


def summarize(clips: dict[str, dict[str, Measures]]) -> dict[str, Any]:
    """Means over all frames, as the field reports them; over clips, as the paper does; and of each clip."""
    each = {name: {row: _pool([measures]) for row, measures in rows.items()} for name, rows in clips.items()}
    return {
        "scored_frames": sum(frames for rows in clips.values() for _, frames in rows["model"].get("MPJPE", [])),
        "pooled": {row: _pool([rows[row] for rows in clips.values()]) for row in ROW_TITLES},
        "mean_of_clips": {
            row: _pool([{name: [(value, 1)] for name, value in rows[row].items()} for rows in each.values()])
            for row in ROW_TITLES
        },
        "clips": each,
    }


def describe(result: dict[str, Any]) -> str:
    """The tables of one run, in Markdown."""
    frames = f"{result['scored_frames']} of {result['valid_frames']} valid frames"
    parts = [f"\n{result['dataset']}: {len(result['clips'])} clips, {frames}, at {result['fps']:g} Hz"]
    rows = {title: result["pooled"][row] for row, title in ROW_TITLES.items()}
    for title, columns in TABLES.items():
        if any(name in row for row in rows.values() for name in columns):
            parts += [title, _markdown(rows, columns)]
    times = ", ".join(f"{name} {ms:.0f} ms" for name, ms in sorted(result["window_ms"].items()))
    return "\n\n".join([*parts, f"Time for a window of {TIMED_WINDOW} frames: {times}"])


def compare(runs: list[Path]) -> str:
    """The paper's ablation table: a row for each variant, and columns for each dataset."""
    rows: dict[str, Row] = {}
    for run in runs:
        try:
            result = json.loads((run / FILE_NAME).read_bytes())
            dataset, pooled = result["dataset"], result["pooled"]["model"]
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(run / FILE_NAME, "it is missing or damaged", "Run `make eval` for this run") from None
        cells = {f"{dataset} {name}": pooled[name] for name in COMPARED if name in pooled}
        variant = run.name.removeprefix(dataset).lstrip("-") or ROW_TITLES["model"]
        rows.setdefault(str(run) if cells.keys() & rows.get(variant, {}).keys() else variant, {}).update(cells)
    return _markdown(rows, tuple(dict.fromkeys(name for row in rows.values() for name in row)))


def _pool(parts: list[Measures]) -> Row:
    """Weighted means. Only a measure that can have nothing to measure may be NaN without spoiling its mean."""
    means = {}
    for name in (name for columns in TABLES.values() for name in columns):
        values = [pair for part in parts for pair in part.get(name, [])]
        if name in ("Floating", "Sliding", "RTE"):
            values = [(value, frames) for value, frames in values if not math.isnan(value)]
        if values:
            means[name] = sum(value * frames for value, frames in values) / sum(frames for _, frames in values)
    return means


def _markdown(rows: dict[str, Row], columns: tuple[str, ...]) -> str:
    lines = [["Method", *columns]]
    lines += [[title, *(f"{row[name]:.1f}" if name in row else "-" for name in columns)] for title, row in rows.items()]
    first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
    lines.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    return "\n".join(
        f"| {' | '.join([title.ljust(first), *map(str.rjust, cells, others)])} |" for title, *cells in lines
    )


@reports_input_errors
def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m dnd.paper_table", description=compare.__doc__)
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a folder that `make eval` has written to")
    print(compare(parser.parse_args(arguments).runs))
    return 0


if __name__ == "__main__":
    sys.exit(main())

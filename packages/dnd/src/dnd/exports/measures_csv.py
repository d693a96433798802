"""Tables of measures for a spreadsheet: a row for each result, or for each figure of two results."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dnd.analysis.changes import Change
from dnd.analysis.events import Figures
from dnd.analysis.measures import KINDS, Measures

_FORMULA_STARTS = ("=", "+", "-", "@")


def flat_summary(measures: Measures) -> Figures:
    """With the kind of event in front of each name, as in `steps_speed_m_per_s`."""
    groups = measures.groups.items()
    return measures.overall | {f"{kind}_{name}": x for kind, group in groups for name, x in group.summary().items()}


def write_summaries(summaries: dict[str, Figures], path: Path) -> None:
    """A column for each figure that at least one result has, grouped by the kind of event."""
    names = dict.fromkeys(name for summary in sorted(summaries.values(), key=len, reverse=True) for name in summary)
    columns = sorted(names, key=lambda name: [name.startswith(f"{kind}_") for kind in reversed(KINDS)])
    rows = ([title, *(summary.get(name, np.nan) for name in columns)] for title, summary in summaries.items())
    _write(path, ["input", *columns], rows)


def write_changes(changes: list[Change], path: Path) -> None:
    header = ["kind", "measure", "side", "a", "b", "change", "change_percent", "a_sd", "b_sd", "a_events", "b_events"]
    rows = (
        [
            *change[:3],
            *(change.first.value, change.second.value, change.difference, change.percent),
            *(change.first.deviation, change.second.deviation),
            *(change.first.events or np.nan, change.second.events or np.nan),
        ]
        for change in changes
    )
    _write(path, header, rows)


def _write(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file).writerows([header, *([_cell(value) for value in row] for row in rows)])


def _cell(value: str | float) -> str:
    """A spreadsheet would run a name that starts like a formula, unless it follows an apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return f"{round(value, 4):z.10g}" if np.isfinite(value) else ""

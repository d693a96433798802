"""`measures.json`: every event with its figures, and their summary."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from dnd.analysis.events import Event, Figures
from dnd.analysis.measures import Measures
from dnd.analysis.plates.agreement import Agreement

FORMAT_VERSION = 1


def write_measures(measures: Measures, agreement: Agreement | None, path: Path) -> None:
    groups = measures.groups
    summary = _numbers(measures.overall) | {kind: _numbers(group.summary()) for kind, group in groups.items()}
    if agreement is not None and agreement.figures:
        summary["force_plates"] = _numbers(agreement.figures)
    events = {kind: [_event(event) for event in group.events] for kind, group in groups.items()}
    document = {"format_version": FORMAT_VERSION, "summary": summary} | events
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="ascii", newline="\n")


def _event(event: Event) -> dict[str, Any]:
    span = _numbers({"start_s": event.start_s, "end_s": event.end_s})
    return span | {"reliable": event.reliable} | event.labels | _numbers(event.instants | event.figures)


def _numbers(figures: Figures) -> dict[str, Any]:
    return {name: round(np.array(value).item(), 4) if np.isfinite(value) else None for name, value in figures.items()}

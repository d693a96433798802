"""The measures as tables of text, for the report."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.events import Event, Figures, Unit, label_of, split_unit
from dnd.analysis.measures import KINDS, Group, Mean, Measures
from dnd.analysis.plates.agreement import Agreement

MOST_ROWS = 400
PERCENT = Unit("%", 0)


class Column(NamedTuple):
    title: str
    unit: str = ""
    side: str = ""


class Row(NamedTuple):
    cells: list[str]
    start_s: float | None = None
    side: str = ""
    is_left_out: bool = False


class Table(NamedTuple):
    columns: list[Column]
    rows: list[Row]


class Section(NamedTuple):
    key: str
    title: str
    caption: str
    means: Table
    events: Table | None = None
    rows_left_off: int = 0


def measure_tables(measures: Measures, agreement: Agreement | None) -> list[Section]:
    sections = [_section(kind, group) for kind, group in measures.groups.items() if group.events]
    if agreement is not None and agreement.figures.get("compared_s"):
        sections.append(_against_plates(agreement.figures))
    return sections


def format_mean(mean: Mean, unit: Unit) -> str:
    spread = f" ±\N{NO-BREAK SPACE}{unit.format(mean.deviation)}" if np.isfinite(mean.deviation) else ""
    return unit.format(mean.value) + spread if np.isfinite(mean.value) else ""


def format_difference(value: float, unit: Unit, first: Mean, second: Mean) -> str:
    """With its sign, and in brackets where the error bands of the two means could explain it."""
    text = unit.format(value, "+") if np.isfinite(value) else ""
    return f"({text})" if text and first.is_within_error_of(second) else text


def _section(kind: str, group: Group) -> Section:
    count = f"{len(group.events)} found, {len(group.averaged)} in the means"
    totals = [_total(name, value) for name, value in group.totals.items() if "count" not in name and np.isfinite(value)]
    return Section(
        key=kind,
        title=KINDS[kind].title,
        caption=" · ".join([count, *totals]),
        means=_means(group),
        events=_events(group),
        rows_left_off=max(0, len(group.events) - MOST_ROWS),
    )


def _total(name: str, value: float) -> str:
    unit = split_unit(name)[1]
    return f"{label_of(name).lower()} {unit.format(value)} {unit.symbol}"


def _means(group: Group) -> Table:
    columns = [
        Column("Mean ± SD"),
        Column(""),
        Column("All"),
        Column("Left", side="left"),
        Column("Right", side="right"),
        Column("Symmetry", "%"),
        Column("Error band"),
    ]
    rows = []
    for name, average in group.averages.items():
        unit = split_unit(name)[1]
        means = (format_mean(mean, unit) for mean in average[:3])
        symmetry = format_difference(average.symmetry_percent, PERCENT, average.left, average.right)
        band = np.fmax(average.left.band, average.right.band)
        error = f"±{unit.format(band)}" if np.isfinite(band) else ""
        rows.append(Row([label_of(name), unit.symbol, *means, symmetry, error]))
    shown = len(columns) if any(row.cells[-1] for row in rows) else -1
    return Table(columns[:shown], [Row(row.cells[:shown]) for row in rows])


def _events(group: Group) -> Table:
    """A column for each figure that at least one event has."""
    names = [name for name in group.events[0].figures if any(np.isfinite(e.figures[name]) for e in group.events)]
    columns = [Column("Start", "s"), Column(""), *map(_column, names)]
    averaged = set(map(id, group.averaged))
    rows = [
        Row(
            [
                f"{event.start_s:.2f}",
                _remark(event),
                *(split_unit(name)[1].format(event.figures[name]) for name in names),
            ],
            start_s=event.start_s,
            side=str(event.labels.get("side", "")),
            is_left_out=id(event) not in averaged,
        )
        for event in group.events[:MOST_ROWS]
    ]
    return Table(columns, rows)


def _column(name: str) -> Column:
    side = name.partition("_")[0]
    return Column(label_of(name), split_unit(name)[1].symbol, side if side in ("left", "right") else "")


def _remark(event: Event) -> str:
    words = [label for label in event.labels.values() if isinstance(label, str)]
    words += ["start or stop"] * (event.labels.get("steady") is False) + ["unreliable"] * (not event.reliable)
    return ", ".join(words)


def _against_plates(figures: Figures) -> Section:
    errors = {
        "vertical_error_percent": "Vertical force of each foot",
        "left_vertical_error_percent": "Vertical force, left",
        "right_vertical_error_percent": "Vertical force, right",
        "sum_error_percent": "Vertical force, sum of both",
        "horizontal_error_percent": "Horizontal force of each foot",
    }
    rows = [Row([label, "% of weight", f"{figures[name]:.1f}"]) for name, label in errors.items() if figures[name] >= 0]
    table = Table([Column("Mean absolute error"), Column(""), Column("")], rows)
    return Section("plates", "Against the force plates", f"{figures['compared_s']:.2f} s compared", table)

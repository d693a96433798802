"""`comparison.html`: the measures of two results with their change, and their mean cycles drawn over each other."""

from pathlib import Path
from typing import Any

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.changes import OVERALL, Change
from dnd.analysis.cycles import Spans, cycles_of, mean_cycle, stances_of
from dnd.analysis.events import label_of, split_unit
from dnd.analysis.headlines import describe
from dnd.analysis.measures import KINDS, Measures
from dnd.report.charts import force_charts, joint_charts
from dnd.report.tables import PERCENT, Column, Row, Table, format_difference, format_mean
from dnd.report.template import write_page
from dnd_data.names import GRAVITY

Pair = tuple[Measures, Measures]
_LEFT_OUT_CHARTS = ("Leftward force", "Other vertical forces", "Residual force", "Residual moment")
_COLUMNS = [Column("Mean ± SD"), Column(""), Column("A"), Column("B"), Column("Change"), Column("Change", "%")]


def write_comparison(pair: Pair, names: tuple[str, str], changes: list[Change], path: Path) -> None:
    kinds = [kind for kind in KINDS if any(change.kind == kind for change in changes)]
    sections = [{"title": KINDS[kind].title, "table": _table(changes, kind)} | _cycles(pair, kind) for kind in kinds]
    sections.append({"title": "Whole recording", "table": _table(changes, OVERALL), "charts": []})
    write_page(
        path,
        "comparison.html",
        ("common", "comparison"),
        ("plotting", "comparison"),
        results=[(name, describe(measures.curves.motion)) for name, measures in zip(names, pair, strict=True)],
        notices=comparison_notices(pair),
        sections=sections,
        content=[section["charts"] for section in sections],
    )


def comparison_notices(pair: Pair) -> list[str]:
    """What would make a change misleading."""
    notices = []
    if not any(all(measures.groups[kind].averaged for measures in pair) for kind in KINDS):
        notices.append("The two have no kind of reliable event in common, so there are no means to compare.")
    first, second = (measures.curves.leg_length for measures in pair)
    if abs(second / first - 1) > 0.03:
        notices.append(
            f"The legs are {first:.2f} m long in A and {second:.2f} m in B, and lengths and speeds scale with them. "
            "If this is one person, give both runs the same --height."
        )
    return notices


def _table(changes: list[Change], kind: str) -> Table:
    """Where a figure has sides, the mean of both is left to the CSV file."""
    own = [change for change in changes if change.kind == kind]
    sided = {change.name for change in own if change.side and change.kind == "steps"}
    return Table(_COLUMNS, [_row(change) for change in own if change.side or change.name not in sided])


def _row(change: Change) -> Row:
    unit = split_unit(change.name)[1]
    cells = [
        label_of(change.name) + (f", {change.side}" if change.side else ""),
        unit.symbol,
        *(format_mean(mean, unit) or "–" for mean in (change.first, change.second)),
        format_difference(change.difference, unit, change.first, change.second) or "–",
        format_difference(change.percent, PERCENT, change.first, change.second),
    ]
    return Row(cells, side=change.side)


def _cycles(pair: Pair, kind: str) -> dict[str, Any]:
    """A short walk may hold no whole stride, and is then compared over its stances."""
    spans, name = [cycles_of(measures.groups[kind]) for measures in pair], KINDS[kind].cycle
    stances = [stances_of(measures.groups[kind]) for measures in pair] if kind == "steps" else spans
    if any(own[side] and not strides[side] for own, strides in zip(stances, spans, strict=True) for side in SIDES):
        spans, name = stances, "stance"
    charts: dict[str, dict[str, Any]] = {}
    for letter, measures, own in zip("AB", pair, spans, strict=True):
        for title, unit, curves in _mean_curves(measures, own):
            chart = charts.setdefault(title, {"title": title, "unit": unit, "curves": []})
            chart["curves"] += [curve | {"result": letter} for curve in curves]
    return {"cycle": name, "charts": [chart for chart in charts.values() if chart["curves"]]}


def _mean_curves(measures: Measures, spans: dict[str, Spans]) -> list[tuple[str, str, list[dict[str, Any]]]]:
    """Each chart's title, unit and curves. Forces and moments are divided by the person's own weight and mass."""
    motion, charts = measures.curves.motion, []
    scales = {"N": ("body weights", motion.mass * GRAVITY), "N·m": ("N·m/kg", motion.mass), "degrees": ("degrees", 1.0)}
    for chart in (*force_charts(measures.curves, None), *joint_charts(measures.curves)):
        if chart.title not in _LEFT_OUT_CHARTS:
            unit, divisor = scales[chart.unit]
            cycles = {
                curve.name: mean_cycle(curve.values / divisor, spans[curve.name], motion.fps)
                for curve in chart.curves
                if spans.get(curve.name)
            }
            curves = [
                {"side": side} | {name: np.nan_to_num(x).round(4).tolist() for name, x in cycle._asdict().items()}
                for side, cycle in cycles.items()
            ]
            charts.append((chart.title, unit, curves))
    return charts

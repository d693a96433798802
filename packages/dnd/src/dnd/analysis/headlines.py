"""A result's headline figures in words, for the report and the terminal alike."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.events import Figures, split_unit
from dnd.analysis.measures import KINDS, Group, Measures
from dnd.analysis.plates.agreement import Agreement
from dnd_data.motion import Motion


class Headline(NamedTuple):
    label: str
    value: str
    unit: str = ""
    right_value: str | None = None
    """With this, `value` is the left foot's."""

    def __str__(self) -> str:
        value = self.value if self.right_value is None else f"L {self.value} / R {self.right_value}"
        return f"{self.label.lower()} {value} {self.unit}".strip()


_LEAST_RISE_M = 0.03
_ON_THE_SPOT = ("squats", "sit_to_stand")
# For each kind of event: the label of each headline, and its figure in the summary.
_FIGURES = {
    "steps": {
        "Cadence": "cadence_per_min",
        "Speed": "speed_m_per_s",
        "Step length": "left_step_length_m",
        "Rise of a step": "step_rise_m",
        "Contact time": "left_stance_time_s",
    },
    "jumps": {
        "Highest jump": "best_height_m",
        "Longest flight": "longest_flight_s",
        "Reactive strength": "reactive_strength_m_per_s",
    },
    "squats": {"Squat depth": "depth_m", "Time for all squats": "total_time_s"},
    "sit_to_stand": {"Time for a rise": "duration_s", "Time for all rises": "total_time_s"},
}


def describe(motion: Motion) -> str:
    length, present = f"{len(motion) / motion.fps:.1f} s at {motion.fps:.4g} Hz", int(motion.present.sum())
    if present < len(motion):
        length += f", in view for {present / motion.fps:.1f} s"
    reliable_percent = 100 * int(motion.reliable.sum()) // max(present, 1)  # Rounded down, so that 100 means all.
    return f"{length}, {motion.mass:.1f} kg, {reliable_percent}% of frames reliable"


def headline_figures(measures: Measures, agreement: Agreement | None = None) -> list[Headline]:
    """Those that apply: a squat has no cadence."""
    overall = measures.overall
    figures: list[Headline | None] = []
    if measures.groups["steps"].events or not any(measures.groups[kind].events for kind in _ON_THE_SPOT):
        figures.append(Headline("Distance", f"{overall['distance_m']:.1f}", "m"))
    for kind, group in measures.groups.items():
        if group.events:
            summary = _worth_a_headline(group)
            figures += [_count(KINDS[kind].title, group), *(_figure(*item, summary) for item in _FIGURES[kind].items())]
    if peak := _figure("Peak vertical force", "left_peak_vertical_force_bw", overall):
        figures.append(peak._replace(unit="body weights"))
    if np.isfinite(share := overall["left_load_share_percent"]):
        figures.append(Headline("Balance of load", str(round(share)), "%", str(100 - round(share))))
    if agreement is not None:
        figures.append(plate_error(agreement))
    return [figure for figure in figures if figure is not None]


def plate_error(agreement: Agreement) -> Headline | None:
    for name, label in (("vertical", "Error against the plates"), ("sum", "Error of the sum against the plates")):
        if np.isfinite(error := agreement.figures.get(f"{name}_error_percent", np.nan)):
            return Headline(label, f"{error:.1f}", "% of weight")
    return None


def headline_names(measures: Measures, kind: str) -> set[str]:
    """The figures of the summary that make the headlines of one kind of event."""
    names = _FIGURES[kind].values()
    both_sides = {"count", *names, *(name.replace("left_", "right_") for name in names)}
    return both_sides & _worth_a_headline(measures.groups[kind]).keys()


def _worth_a_headline(group: Group) -> Figures:
    """The summary, without the time for all of one event, or the rise of a level walk."""
    summary = group.summary()
    if len(group.events) == 1:
        summary.pop("total_time_s", None)
    if abs(summary.get("step_rise_m", 0)) < _LEAST_RISE_M:
        summary.pop("step_rise_m", None)
    return summary


def _count(label: str, group: Group) -> Headline:
    unreliable = sum(not event.reliable for event in group.events)
    return Headline(label, str(len(group.events)), f"({unreliable} unreliable)" if unreliable else "")


def _figure(label: str, name: str, figures: Figures) -> Headline | None:
    """A figure of the left side brings the right one's with it."""
    values = [figures.get(key, np.nan) for key in dict.fromkeys((name, name.replace("left_", "right_")))]
    if not np.isfinite(values).all():
        return None
    unit = split_unit(name)[1]
    return Headline(label, unit.format(values[0]), unit.symbol, *map(unit.format, values[1:]))

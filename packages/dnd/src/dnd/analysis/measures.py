"""All the events of a result, and their means."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.bands import peak_band
from dnd.analysis.curves import Curves
from dnd.analysis.events import Event, Figures, by_side, load_shares, split_unit
from dnd.analysis.movements.jumps import find_jumps
from dnd.analysis.movements.rises import find_rises, find_sittings
from dnd.analysis.movements.squats import find_squats
from dnd.analysis.movements.steps import find_steps
from dnd_data.geometry.signals import low_pass, runs
from dnd_data.motion import Motion

PATH_CUTOFF_HZ = 0.5  # Sway is not distance.
_RATES = ("speed_m_per_s", "cadence_per_min")
# A ratio means nothing for what may be zero or negative.
SIGNED = ("step_width_m", "step_rise_m", "peak_hip_extension_deg", "peak_ankle_plantarflexion_deg")


class Kind(NamedTuple):
    title: str
    cycle: str
    """What one turn of the movement is called."""


KINDS = {
    "steps": Kind("Steps", "stride"),
    "jumps": Kind("Jumps", "jump"),
    "squats": Kind("Squats", "squat"),
    "sit_to_stand": Kind("Rises from a chair", "rise"),
}


class Mean(NamedTuple):
    value: float = np.nan
    deviation: float = np.nan
    """The standard deviation between events."""
    events: int = 0
    band: float = np.nan
    """Half the width of the error band, for the peaks of one leg's curves."""

    def is_within_error_of(self, other: "Mean") -> bool:
        """Whether the errors alone could make the two differ as they do. False where either has no band."""
        return bool(abs(self.value - other.value) < np.hypot(self.band, other.band))


class Average(NamedTuple):
    """One figure over the events that count."""

    both: Mean
    left: Mean
    right: Mean
    symmetry_percent: float
    """Robinson's index: left less right, over their mean."""


@dataclass(frozen=True, kw_only=True)
class Group:
    """The events of one kind."""

    events: list[Event]
    averaged: list[Event]
    """Those in the means."""
    totals: Figures
    averages: dict[str, Average]

    def mean(self, name: str) -> Average:
        return self.averages.get(name, Average(Mean(), Mean(), Mean(), np.nan))

    def summary(self) -> Figures:
        """Flat, with the sides as `left_…` and `right_…`. Figures that no event has are left out."""
        figures = dict(self.totals)
        for name, average in self.averages.items():
            figures |= {name: average.both.value} | by_side(name, np.array([average.left.value, average.right.value]))
            if np.isfinite(average.symmetry_percent):
                figures[symmetry_name(name)] = average.symmetry_percent
        return {name: value for name, value in figures.items() if np.isfinite(value)}


@dataclass(frozen=True, kw_only=True)
class Measures:
    curves: Curves
    overall: Figures
    groups: dict[str, Group]
    """By the keys of `KINDS`."""


def measure(motion: Motion) -> Measures:
    curves = Curves(motion)
    jumps, sittings = find_jumps(curves), find_sittings(curves)
    events = {
        "steps": find_steps(curves, jumps),
        "jumps": jumps,
        "squats": find_squats(curves, jumps, sittings),
        "sit_to_stand": find_rises(curves, sittings),
    }
    groups = {kind: _group(curves, kind, found) for kind, found in events.items()}
    return Measures(curves=curves, overall=_overall(curves, groups["steps"]), groups=groups)


def symmetry_name(name: str) -> str:
    return f"{split_unit(name)[0]}_symmetry_percent"


def _group(curves: Curves, kind: str, events: list[Event]) -> Group:
    reliable = [event for event in events if event.reliable]
    averaged = [event for event in reliable if event.labels.get("steady", True)] or reliable
    totals: Figures = {"count": len(events), "reliable_count": len(reliable)}
    if events and kind in ("squats", "sit_to_stand"):
        totals["total_time_s"] = events[-1].end_s - events[0].start_s
    if reliable and kind == "jumps":
        totals["best_height_m"] = np.fmax.reduce([_height(jump) for jump in reliable])
        totals["longest_flight_s"] = max(jump.figures["flight_time_s"] for jump in reliable)
    names = dict.fromkeys(name.removeprefix("left_").removeprefix("right_") for e in events[:1] for name in e.figures)
    averages = {name: _average(curves, name, averaged) for name in names}
    return Group(
        events=events,
        averaged=averaged,
        totals=totals,
        averages={name: average for name, average in averages.items() if any(mean.events for mean in average[:3])},
    )


def _height(jump: Event) -> float:
    from_flight = jump.figures["height_from_flight_m"]
    return from_flight if np.isfinite(from_flight) else jump.figures["height_from_impulse_m"]


def _average(curves: Curves, name: str, events: list[Event]) -> Average:
    if name in _RATES:
        return Average(_mean(events, name, weighted_by="step_time_s"), Mean(), Mean(), np.nan)
    left, right = (_mean_of_side(curves, events, name, side) for side in SIDES)
    # A share is its own symmetry, and a percentage has the same as the time that it is made of.
    has_ratio = left.value > 0 and right.value > 0 and name not in SIGNED and not name.endswith("_percent")
    symmetry = 200 * (left.value - right.value) / (left.value + right.value) if has_ratio else np.nan
    return Average(_mean(events, name), left, right, symmetry)


def _mean_of_side(curves: Curves, events: list[Event], name: str, side: str) -> Mean:
    """A step belongs to one side. Any other event has a figure for each."""
    if events and "side" in events[0].labels:
        events = [event for event in events if event.labels["side"] == side]
    else:
        name = f"{side}_{name}"
    return _mean(events, name)._replace(band=peak_band(curves, events, name, SIDES.index(side)))


def _mean(events: list[Event], name: str, weighted_by: str | None = None) -> Mean:
    """Rates are weighted by time, which makes them the whole distance, or count, over the whole time."""
    known = [event.figures for event in events if np.isfinite(event.figures.get(name, np.nan))]
    if not known:
        return Mean()
    values = np.array([figures[name] for figures in known])
    weights = [figures[weighted_by] for figures in known] if weighted_by else None
    deviation = float(values.std(ddof=1)) if len(values) > 1 else np.nan
    return Mean(float(np.average(values, weights=weights)), deviation, len(values))


def _overall(curves: Curves, steps: Group) -> Figures:
    loads = curves.loads[curves.trusted]
    impulse = steps.mean("vertical_impulse_bw_s")
    # A clip of a step or two holds more of one foot's stance than of the other's.
    shares = load_shares(np.array([[impulse.left.value, impulse.right.value]]) if steps.averaged else loads)
    return {
        "duration_s": len(curves.present) / curves.fps,
        "mass_kg": curves.motion.mass,
        "reliable_percent": 100 * curves.trusted.sum() / max(curves.present.sum(), 1),
        "distance_m": _distance(curves),
        **by_side("peak_vertical_force_bw", loads.max(0) if len(loads) else np.full(2, np.nan)),
        **shares,
    }


def _distance(curves: Curves) -> float:
    com = curves.motion.com
    paths = (low_pass(com[start:stop, :2], curves.fps, PATH_CUTOFF_HZ) for start, stop in runs(curves.present))
    return float(sum(np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths))

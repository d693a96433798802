"""Curves averaged over like movements, on a scale of 0 to 100% of each, as laboratories draw them."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.measures import Group
from dnd_data.geometry.signals import interpolate

PERCENTS = np.arange(101)
Spans = list[tuple[float, float]]
"""The start and the end of each cycle, in seconds."""


class MeanCycle(NamedTuple):
    """Each (101,)."""

    mean: np.ndarray
    deviation: np.ndarray
    """Between cycles; zero for a single one."""


def cycles_of(group: Group) -> dict[str, Spans]:
    """For each side, the cycles that count: a foot's own strides, or else every event."""
    return {
        side: [event.cycle for event in group.averaged if event.cycle and event.labels.get("side", side) == side]
        for side in SIDES
    }


def stances_of(steps: Group) -> dict[str, Spans]:
    """For each side, the stances that count and were seen whole."""
    whole = [step for step in steps.averaged if np.isfinite(step.figures["stance_time_s"])]
    return {side: [(step.start_s, step.end_s) for step in whole if step.labels["side"] == side] for side in SIDES}


def mean_cycle(values: np.ndarray, spans: Spans, fps: float) -> MeanCycle:
    """Of a curve (T,), over at least one span."""
    rows = np.array([np.interp(PERCENTS, (0, 100), span) for span in spans]) * fps
    samples = interpolate(values, rows.ravel()).reshape(rows.shape)
    return MeanCycle(samples.mean(0), samples.std(0, ddof=min(1, len(spans) - 1)))

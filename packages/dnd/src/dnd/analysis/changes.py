"""The measures of two results, figure by figure."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.measures import KINDS, SIGNED, Group, Mean, Measures, symmetry_name

OVERALL = "overall"


class Change(NamedTuple):
    kind: str
    """A key of `KINDS`, or `OVERALL`."""
    name: str
    side: str
    """`left`, `right`, or nothing."""
    first: Mean
    second: Mean

    @property
    def difference(self) -> float:
        return self.second.value - self.first.value

    @property
    def percent(self) -> float:
        """Of the first. NaN for a figure that is itself a percentage, or that may be zero or negative."""
        is_size = self.name not in SIGNED and not self.name.endswith("_percent")
        has_ratio = is_size and self.first.value > 0 and self.second.value > 0
        return 100 * self.difference / self.first.value if has_ratio else np.nan


def find_changes(first: Measures, second: Measures) -> list[Change]:
    """Every figure that at least one of the two has."""
    changes = [
        Change(OVERALL, *_split_side(name), Mean(value), Mean(second.overall[name]))
        for name, value in first.overall.items()
    ]
    for kind in KINDS:
        if first.groups[kind].events or second.groups[kind].events:
            before, after = _means(first.groups[kind]), _means(second.groups[kind])
            keys = _fuller_first(before, after)
            changes += [Change(kind, *key, before.get(key, Mean()), after.get(key, Mean())) for key in keys]
    return [change for change in changes if np.isfinite([change.first.value, change.second.value]).any()]


def _means(group: Group) -> dict[tuple[str, str], Mean]:
    """By name and side."""
    means = {(name, ""): Mean(value) for name, value in group.totals.items()}
    for name, average in group.averages.items():
        means |= {(name, side): mean for side, mean in zip(("", *SIDES), average[:3], strict=True)}
        if np.isfinite(average.symmetry_percent):
            means[symmetry_name(name), ""] = Mean(average.symmetry_percent)
    return means


def _fuller_first(before: dict[tuple[str, str], Mean], after: dict[tuple[str, str], Mean]) -> list[tuple[str, str]]:
    return list(before | after if len(before) >= len(after) else after | before)


def _split_side(name: str) -> tuple[str, str]:
    side, _, rest = name.partition("_")
    return (rest, side) if side in SIDES else (name, "")

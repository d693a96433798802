"""One step, jump, squat or rise with its figures, and how a figure's name gives its label and its unit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES

Figures = dict[str, float]
"""By names that end in their unit. NaN stands for a figure that does not apply, or was not seen."""


@dataclass(frozen=True, kw_only=True)
class Event:
    start_s: float
    end_s: float
    reliable: bool
    """Every frame that its figures rest on is reliable."""
    labels: dict[str, str | bool] = field(default_factory=dict)
    """Such as a step's `side`, or a jump's `kind`."""
    instants: Figures = field(default_factory=dict)
    """Times on the result's clock, of which a mean says nothing."""
    figures: Figures
    cycle: tuple[float, float] | None = None
    """From when to when, in seconds, its curves are averaged with those of its like."""


class Unit(NamedTuple):
    symbol: str
    decimals: int

    def format(self, value: float, sign: str = "") -> str:
        if not np.isfinite(value):
            return "–"
        return f"{value:{sign if round(value, self.decimals) else ''}z.{self.decimals}f}".replace("-", "−")


# The longer of two endings comes first.
_UNITS = {
    "_m_per_s": Unit("m/s", 2), "_per_min": Unit("steps/min", 0), "_Nm_per_kg": Unit("N·m/kg", 2),
    "_W_per_kg": Unit("W/kg", 1), "_bw_s": Unit("BW·s", 2), "_bw": Unit("BW", 2), "_percent": Unit("%", 0),
    "_deg": Unit("°", 0), "_kg": Unit("kg", 1), "_W": Unit("W", 0), "_m": Unit("m", 2), "_s": Unit("s", 2),
}  # fmt: skip
_COUNT = Unit("", 0)


def split_unit(name: str) -> tuple[str, Unit]:
    """`step_length_m` as `step_length` and metres. A name with no unit is a count."""
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    return name.removesuffix(ending), _UNITS.get(ending, _COUNT)


def label_of(name: str) -> str:
    words = split_unit(name)[0].replace("_off", "-off").replace("_", " ")
    return words[0].upper() + words[1:]


def by_side(name: str, values: np.ndarray) -> Figures:
    """The figures `left_…` and `right_…`, from (2,)."""
    return {f"{side}_{name}": float(value) for side, value in zip(SIDES, values, strict=True)}


def load_shares(loads: np.ndarray) -> Figures:
    """Each foot's part of the vertical impulse, from forces (N, 2)."""
    impulse = loads.sum(0)
    return by_side("load_share_percent", 100 * impulse / impulse.sum() if impulse.sum() > 0 else np.full(2, np.nan))

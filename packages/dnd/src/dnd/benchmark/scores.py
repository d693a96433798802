"""The benchmark's table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import SupportsFloat

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from dnd.estimate import estimate
from dnd_data.body import Body
from dnd_data.motion import Motion
from dnd_data.records import Track

Estimator = Callable[[Track, float | None], Motion]
"""A track and a mass to a motion."""

FILTER_WIDTHS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0)
_COLUMNS = ("model", "input", "filter", "constant")


def estimator(checkpoint: Path | None, body: Body) -> Estimator:
    return lambda track, mass: estimate(track, body=body, mass=mass, checkpoint=checkpoint)


@dataclass
class Scores:
    """Values by measure and by what was scored. Each is reported as its mean."""

    title: str
    values: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    def add(self, measure: str, value: SupportsFloat, column: str = "model") -> None:
        self.values.setdefault(measure, {}).setdefault(column, []).append(float(value))

    def add_baselines(self, measure: str, points: np.ndarray, score: Callable[[Tensor], SupportsFloat]) -> None:
        """Score the raw input (T, K, 3), and Gaussian filters of it."""
        self.add(measure, score(torch.from_numpy(points)), "input")
        for width in FILTER_WIDTHS:
            smooth = gaussian_filter1d(points, width, axis=0, mode="nearest")
            self.add(measure, score(torch.from_numpy(smooth)), f"filter {width}")

    def summary(self) -> dict[str, dict[str, float]]:
        """Means, with only the best filter of each measure."""
        table = {}
        for measure, columns in self.values.items():
            means = {name: float(np.nanmean(x)) for name, x in columns.items() if not np.isnan(x).all()}
            filters = [means.pop(name) for name in list(means) if name.startswith("filter")]
            table[measure] = means | ({"filter": min(filters)} if filters else {})
        return table

    def __str__(self) -> str:
        lines = [
            f"\n{self.title}\n",
            "| Measure | Model | Raw input | Best filter | Constant guess |",
            "|---|---|---|---|---|",
        ]
        for measure, means in self.summary().items():
            cells = (f"{means[name]:.3g}" if name in means else "" for name in _COLUMNS)
            lines.append(f"| {measure} | {' | '.join(cells)} |")
        return "\n".join(lines)

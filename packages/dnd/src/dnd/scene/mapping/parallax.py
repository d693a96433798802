"""What a turn leaves unexplained between keyframes, which is the sign of travel."""

from typing import NamedTuple

import numpy as np

from dnd.scene.optics import Optics
from dnd.scene.poses import fit_turn
from dnd.scene.tracking.background import Chain, Keyframe
from dnd.scene.tracking.corners import MIN_CORNERS

_FURTHEST = 24  # Keyframes.


class Parallax(NamedTuple):
    """In pixels."""

    median: float
    upper: float
    """The upper quartile."""
    lowest: float
    """The median at the foot of the picture, where the ground is nearest."""

    @property
    def of_travel(self) -> float:
        """Travel shows all over the picture, or on the ground. What shows only elsewhere may be a passing bus."""
        return max(min(self.upper, 2 * self.median), self.lowest)


def shared_rays(first: Keyframe, later: Keyframe, optics: Optics) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) for each of the two, of the corners that both see."""
    a, b = first.corners, later.corners
    _, here, there = np.intersect1d(a.ids, b.ids, assume_unique=True, return_indices=True)
    return optics.rays(a.pixels[here], a.velocity[here]), optics.rays(b.pixels[there], b.velocity[there])


def measure_parallax(first: Keyframe, later: Keyframe, optics: Optics) -> Parallax:
    here, there = shared_rays(first, later, optics)
    if len(here) < 0.7 * MIN_CORNERS:
        return Parallax(np.inf, np.inf, np.inf)
    errors = fit_turn(here, there, optics.focal_px)[1]
    lowest = np.argsort(-here[:, 1])[: max(len(here) // 8, MIN_CORNERS)]
    ranked = np.sort(errors)
    return Parallax(ranked[len(ranked) // 2], ranked[3 * len(ranked) // 4], np.median(errors[lowest]))


def most_parallax(keyframes: Chain, optics: Optics) -> Parallax:
    """From the first on. The last alone will not do: near corners are soon gone, and far ones show nothing."""
    last = len(keyframes) - 1
    chosen = {last, max(last // 2, 1), max(last // 5, 1)}
    return Parallax(*np.max([measure_parallax(keyframes[0], keyframes[k], optics) for k in chosen], axis=0))


def overlapping(chain: Chain, start: int) -> Chain:
    """This keyframe, the next, and those after that still see a fair share of its corners."""
    following = chain[start + 1 : start + 1 + _FURTHEST]
    newest = chain[start].corners.ids.max(initial=-1)
    shared = np.array([np.searchsorted(keyframe.corners.ids, newest, "right") for keyframe in following])
    return chain[start : start + 1 + max(int((shared >= max(0.4 * shared[0], 2.5 * MIN_CORNERS)).sum()), 1)]

"""Finds the lens from the camera's motion: maps an excerpt, adjusts the lens with it, and maps it again."""

import math
from typing import NamedTuple

import numpy as np

from dnd.scene.background import Chain
from dnd.scene.bundle import Bundle, adjust_with_lens
from dnd.scene.mapping import map_chain
from dnd.scene.optics import Belief, Optics

_EXCERPT, _EXCERPTS = 60, 2  # Keyframes in each, and how many.
_MOST_PASSES = 5
_SETTLED = 0.12
_PINCUSHION = -0.035  # Lenses hardly bend this way. A map that is inside out, or parallax taken for a turn, does.
_INFORMATIVE = 0.22


class Calibration(NamedTuple):
    lens: Belief
    is_measured: bool
    legs: list[Bundle] | None = None
    """Of the whole video, if it was short enough to be its own excerpt."""


def calibrate(chains: list[Chain], prior: Belief) -> Calibration:
    """The prior itself, unless the motion says more."""
    is_short = sum(map(len, chains)) <= _EXCERPT * _EXCERPTS
    excerpts, optics = chains if is_short else _liveliest_excerpts(chains), prior.optics
    for _ in range(_MOST_PASSES):
        if not (legs := [leg for excerpt in excerpts for leg in map_chain(excerpt, optics)]):
            break
        lens = adjust_with_lens(legs, prior)
        is_plausible = lens.optics.distortion > _PINCUSHION
        if abs(math.log(lens.optics.focal_px / optics.focal_px)) < _SETTLED:
            if is_plausible and lens.deviation[0] < _INFORMATIVE:
                return Calibration(lens, True, legs if is_short else None)
            break
        optics = lens.optics if is_plausible else Optics(lens.optics.focal_px)
    return Calibration(prior, False)


def _liveliest_excerpts(chains: list[Chain]) -> list[Chain]:
    """Those in which the picture slides furthest, which it does when the camera turns."""
    excerpts = [chain[start : start + _EXCERPT] for chain in chains for start in range(0, len(chain) - 1, _EXCERPT)]
    return sorted(excerpts, key=_slide_px)[-_EXCERPTS:]


def _slide_px(keyframes: Chain) -> float:
    shifts = [keyframe.followed[-1] - keyframe.followed[0] for keyframe in keyframes if keyframe.followed.size]
    return float(sum(np.linalg.norm(np.median(shift, axis=0)) for shift in shifts))

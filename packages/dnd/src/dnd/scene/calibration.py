"""Finds the lens from the camera's motion: maps an excerpt, adjusts the lens with it, and maps it again."""

import math
from typing import NamedTuple

import numpy as np

from dnd.scene.mapping.bundle import Bundle, adjust_with_lens
from dnd.scene.mapping.confidence import MOST_STRAYS, is_hollow, may_hide_travel, sure_steps
from dnd.scene.mapping.legs import map_chain
from dnd.scene.mapping.parallax import measure_parallax
from dnd.scene.optics import Belief, Optics
from dnd.scene.tracking.background import Chain, Keyframe

_EXCERPT, _EXCERPTS = 45, 2  # Keyframes in each, and how many.
_FURTHER_STARTS = (1.5, 1 / 1.5)
_PAN_LENSES = (0.3, 0.42, 0.56, 0.75, 1, 1.4, 2, 3, 5)
_PAN_PAIRS = 3
_MOST_PASSES = 4
_SETTLED = 0.12
_COST_OF_UNMAPPED = 10.0  # For each sighting: that of a stray.
_PINCUSHION = -0.025  # Lenses hardly bend this way. A wrong map does.
_INFORMATIVE = {True: 0.3, False: 0.2}  # The focal length's deviation, by whether parallax was part of the model.


class Calibration(NamedTuple):
    lens: Belief
    is_measured: bool
    legs: list[Bundle] | None = None
    """Of the whole video, if it was short enough to be its own excerpt."""


class _Attempt(NamedTuple):
    cost: float
    """For each sighting."""
    is_convincing: bool
    lens: Belief
    legs: list[Bundle]


def calibrate(chains: list[Chain], prior: Belief) -> Calibration:
    """The prior itself, unless the motion says more."""
    is_short = sum(map(len, chains)) <= _EXCERPT * _EXCERPTS
    excerpts = chains if is_short else _liveliest_excerpts(chains)
    attempts = []
    for start in _starts(excerpts, prior):
        if attempt := _attempt(excerpts, start, prior):
            attempts.append(attempt)
            if attempt.is_convincing:
                break
    if not attempts:
        return Calibration(prior, False)
    best = min(attempts, key=lambda attempt: attempt.cost)
    if best.lens.deviation[0] > _INFORMATIVE[any(leg.travels for leg in best.legs)]:
        return Calibration(prior, False)
    is_measured = any(sure_steps(leg).any() for leg in best.legs)
    return Calibration(best.lens if is_measured else prior, is_measured, best.legs if is_short else None)


def _starts(excerpts: list[Chain], prior: Belief) -> list[Optics]:
    if prior.deviation[0] < _SETTLED:
        return [prior.optics]
    factors = [*_factor_of_a_pan(excerpts, prior.optics), 1.0, *_FURTHER_STARTS]
    return [Optics(prior.optics.focal_px * factor) for factor in factors]


def _attempt(excerpts: list[Chain], optics: Optics, prior: Belief) -> _Attempt | None:
    for _ in range(_MOST_PASSES):
        if not (legs := [leg for excerpt in excerpts for leg in map_chain(excerpt, optics)]):
            return None
        lens = adjust_with_lens(legs, prior)
        is_plausible = lens.optics.distortion > _PINCUSHION
        if abs(math.log(lens.optics.focal_px / optics.focal_px)) < _SETTLED:
            return _scored(excerpts, legs, lens) if is_plausible else None
        optics = lens.optics if is_plausible else Optics(lens.optics.focal_px)
    return None


def _scored(excerpts: list[Chain], legs: list[Bundle], lens: Belief) -> _Attempt:
    steps = sum(len(excerpt) - 1 for excerpt in excerpts)
    shares = np.array([leg.placed - 1 for leg in legs]) / steps
    doubted = np.array([is_hollow(leg) or may_hide_travel(leg) for leg in legs])
    costs = np.array([leg.mean_cost() for leg in legs]) * np.where(doubted, 1.5, 1.0)
    strays = np.where(doubted, 1.0, [leg.stray_share() for leg in legs])
    unmapped = 1 - shares.sum()
    is_convincing = shares @ strays + unmapped < MOST_STRAYS
    return _Attempt(shares @ costs + unmapped * _COST_OF_UNMAPPED, is_convincing, lens, legs)


def _factor_of_a_pan(excerpts: list[Chain], usual: Optics) -> list[float]:
    """On the focal length, if the picture's quickest slides are turns through some other lens."""
    pairs = [(chain[k], chain[min(k + 2, len(chain) - 1)]) for chain in excerpts for k in range(len(chain) - 1)]
    if not (pairs := sorted(pairs, key=lambda pair: _slide_px(pair[0]))[::-2][:_PAN_PAIRS]):
        return []
    lenses = [Optics(usual.focal_px * factor) for factor in _PAN_LENSES]
    left_px = np.median([[measure_parallax(*pair, lens).upper for pair in pairs] for lens in lenses], axis=1)
    best = int(left_px.argmin())
    is_a_pan = 0 < best < len(lenses) - 1 and left_px[best] < min(0.6 * left_px[_PAN_LENSES.index(1)], 2.0)
    return [_PAN_LENSES[best]] if is_a_pan else []


def _liveliest_excerpts(chains: list[Chain]) -> list[Chain]:
    """Those in which the picture slides furthest, which it does when the camera turns."""
    excerpts = [chain[start : start + _EXCERPT] for chain in chains for start in range(0, len(chain) - 1, _EXCERPT)]
    return sorted(excerpts, key=lambda excerpt: sum(map(_slide_px, excerpt)))[-_EXCERPTS:]


def _slide_px(keyframe: Keyframe) -> float:
    shifts = keyframe.followed[-1] - keyframe.followed[0]
    return float(np.linalg.norm(np.median(shifts, axis=0))) if len(shifts) else 0.0

"""Divides a chain of keyframes into legs in which the camera travels or only turns, and places their keyframes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnd.scene.background import Chain, Keyframe
from dnd.scene.bundle import Bundle, adjust
from dnd.scene.corners import MIN_CORNERS
from dnd.scene.optics import Optics
from dnd.scene.poses import fit_turn, locate
from dnd.scene.seeding import seed, shared_rays

_LONGEST_LEG = 1500  # Keyframes: five minutes of walking. This bounds the memory of an adjustment.
_LONGEST_SEED = 24
_WINDOW = 8
_SEED_PARALLAX_PX = (8.0, 20.0)
_LEAST_PARALLAX_PX = 3.5
_UNEXPLAINED_PX = 2.0
_KNOWN_DEPTH = 0.25
_LOCATING_SCALES = (100.0, 30.0, 10.0, 4.0, 2.0)


class _Parallax(NamedTuple):
    """What the best turn leaves unexplained between two keyframes, in pixels."""

    median: float
    upper: float
    """The upper quartile."""
    lowest: float
    """The median at the foot of the picture, where the ground is nearest."""

    @property
    def of_travel(self) -> float:
        """Travel shows all over the picture, or on the ground. What shows only elsewhere may be a passing bus."""
        return max(min(self.upper, 2 * self.median), self.lowest)


def map_chain(chain: Chain, optics: Optics) -> Iterator[Bundle]:
    """Legs in order. Two share a keyframe, unless the rotation between them is unknown."""
    start = turning_since = 0
    while start < len(chain) - 1:
        reach = _reach(chain, start)
        parallax = _parallax(chain[start], chain[reach], optics)
        travel = _travelling_leg(chain, start, reach, optics) if parallax.of_travel > _LEAST_PARALLAX_PX else None
        stop = start + (travel.placed - 1 if travel else max((reach - start) // 4, 1))
        if travel or parallax.median > _UNEXPLAINED_PX:
            yield from _turning_legs(chain[turning_since : start + 1], optics)
            yield from [travel] if travel else []
            turning_since = stop
        start = stop
    yield from _turning_legs(chain[turning_since:], optics)


def only_turns(leg: Bundle) -> bool:
    """Whether it shows no parallax anywhere, so that the camera can be taken to stay in one place."""
    chain, start = leg.keyframes, 0
    while not leg.travels and start < len(chain) - 1:
        reach = _reach(chain, start)
        parallax = _parallax(chain[start], chain[reach], leg.optics)
        if max(parallax.upper, parallax.lowest) > _LEAST_PARALLAX_PX:
            return False
        start += max((reach - start) // 2, 1)
    return not leg.travels


def _reach(chain: Chain, start: int) -> int:
    """The last keyframe that still sees a fair share of this one's corners."""
    following = chain[start + 1 : start + 1 + _LONGEST_SEED]
    newest = chain[start].corners.ids.max(initial=-1)
    shared = np.array([np.searchsorted(keyframe.corners.ids, newest, "right") for keyframe in following])
    return start + max(int((shared >= max(0.4 * shared[0], 2.5 * MIN_CORNERS)).sum()), 1)


def _parallax(first: Keyframe, later: Keyframe, optics: Optics) -> _Parallax:
    here, there = shared_rays(first, later, optics)
    if len(here) < 0.7 * MIN_CORNERS:
        return _Parallax(np.inf, np.inf, np.inf)
    errors = fit_turn(here, there, optics.focal_px)[1]
    lowest = np.argsort(-here[:, 1])[: max(len(here) // 8, MIN_CORNERS)]
    return _Parallax(np.median(errors), np.quantile(errors, 0.75), np.median(errors[lowest]))


def _travelling_leg(chain: Chain, start: int, reach: int, optics: Optics) -> Bundle | None:
    """Seeds it from as few keyframes as settle the matter, and grows it for as long as depths are in view."""
    stop = min(start + 1, reach - 1)
    for wanted_px in _SEED_PARALLAX_PX:
        stop += 1
        while stop < reach and _parallax(chain[start], chain[stop], optics).of_travel < wanted_px:
            stop += 1
        if stop <= reach and (seeded := seed(chain[start : stop + 1], optics)):
            return _grow(seeded, chain[start : start + _LONGEST_LEG])
    return None


def _grow(seeded: Bundle, keyframes: Chain) -> Bundle:
    bundle = Bundle(keyframes, seeded.optics, travels=True)
    bundle.placed, known = seeded.placed, np.searchsorted(bundle.ids, seeded.ids)
    bundle.rotation[: seeded.placed], bundle.position[: seeded.placed] = seeded.rotation, seeded.position
    bundle.points[known], bundle.stray[known] = seeded.points, seeded.stray
    while bundle.placed < len(keyframes) and _place_next(bundle):
        first_free = max(bundle.placed - _WINDOW, 1)
        adjust(bundle, first_free, rounds=2)
        bundle.judge(bundle.seen_between(bundle.placed - 2, bundle.placed - 1))
    return bundle


def _place_next(bundle: Bundle) -> bool:
    """Locates one more keyframe by the points whose depth is known, and triangulates those that are new."""
    new = bundle.placed
    seen = bundle.seen_between(new, new)
    is_fresh = bundle.tracks.first[seen] == new - 1
    proven = seen[~is_fresh & ~bundle.stray[seen]]
    has_depth = bundle.depth_deviation(proven) < _KNOWN_DEPTH
    if has_depth.sum() < 0.7 * MIN_CORNERS:
        return False
    typical = float(np.median(bundle.points["inverse_depth"][proven[has_depth]]))
    rows, focal_px = bundle.rows_in(new, proven), bundle.optics.focal_px
    baseline = np.linalg.norm(bundle.position[new - 1] - bundle.position[bundle.tracks.first[proven]], axis=1)
    baseline += np.linalg.norm(bundle.position[new - 1] - bundle.position[new - 2])
    from_depth = baseline**2 / (bundle.points["precision"][proven] + typical**-2)
    noise = np.sqrt(1 / bundle.tracks.weight[rows] / focal_px**2 + from_depth)
    rays, guess = (
        bundle.optics.rays(bundle.tracks.pixels[rows])[None],
        (bundle.rotation[[new - 1]], bundle.position[[new - 1]]),
    )
    rotation, position, errors = locate(bundle.homogeneous(proven), rays, noise, guess, 1 / typical, _LOCATING_SCALES)
    agrees = errors[0] < 5.0
    if agrees.mean() < 0.5 or agrees[has_depth].sum() < 0.7 * MIN_CORNERS:
        return False
    bundle.rotation[new], bundle.position[new], bundle.placed = rotation[0], position[0], new + 1
    for field in ("inverse_depth", "expected", "leeway"):
        bundle.points[field][seen[is_fresh]] = typical
    bundle.triangulate(seen[is_fresh], scale=100.0)
    return True


def _turning_legs(keyframes: Chain, optics: Optics) -> Iterator[Bundle]:
    for start in range(0, len(keyframes) - 1, _LONGEST_LEG - 1):
        yield _turning_leg(keyframes[start : start + _LONGEST_LEG], optics)


def _turning_leg(keyframes: Chain, optics: Optics) -> Bundle:
    """The keyframes of a camera that is taken to stay in one place."""
    bundle = Bundle(keyframes, optics, travels=False)
    for index in range(1, len(keyframes)):
        here, there = shared_rays(keyframes[index - 1], keyframes[index], optics)
        turn = fit_turn(here, there, optics.focal_px)[0] if len(here) > 2 else np.eye(3)
        bundle.rotation[index] = bundle.rotation[index - 1] @ turn
    bundle.placed = len(keyframes)
    adjust(bundle, rounds=3)
    bundle.judge(np.arange(len(bundle.ids)))
    return bundle

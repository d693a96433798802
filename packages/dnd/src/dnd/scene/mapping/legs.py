"""Divides a chain of keyframes into legs in which the camera travels or only turns, and places their keyframes."""

from collections.abc import Iterator

import numpy as np

from dnd.scene.mapping.bundle import Bundle, adjust
from dnd.scene.mapping.growing import grow
from dnd.scene.mapping.parallax import measure_parallax, most_parallax, overlapping, shared_rays
from dnd.scene.mapping.seeding import seed
from dnd.scene.optics import Optics
from dnd.scene.poses import fit_turn
from dnd.scene.tracking.background import Chain
from dnd_data.geometry.signals import runs

_LONGEST_LEG = 1000  # Keyframes: about four minutes of walking. This bounds the memory of an adjustment.
_SEED_PARALLAX_PX = (8.0, 20.0)
_LEAST_PARALLAX_PX = 2.0
_UNEXPLAINED_PX = 2.0
_FLAT = 0.15


def map_chain(chain: Chain, optics: Optics) -> Iterator[Bundle]:
    """Legs in order. Two share a keyframe, unless the rotation between them is unknown."""
    start = done = 0
    is_turn = np.ones(len(chain) - 1, bool)  # From each keyframe to the next.
    while start < len(chain) - 1:
        keyframes = overlapping(chain, start)
        parallax = most_parallax(keyframes, optics)
        could_be_a_turn = parallax.median < _UNEXPLAINED_PX
        seeded = _seed(keyframes, optics) if parallax.of_travel > _LEAST_PARALLAX_PX else None
        # A scene without relief is what travel makes of a turn that is seen through a slightly wrong lens.
        if seeded is None or (could_be_a_turn and seeded.relief() < _FLAT):
            stop = start + max((len(keyframes) - 1) // 3, 1)
            is_turn[start:stop], start = could_be_a_turn, stop
            continue
        earlier = chain[max(done, start - _LONGEST_LEG // 4) : start]
        reached_back, leg = grow(seeded, earlier, chain[start : start + _LONGEST_LEG])
        start -= reached_back
        yield from _turning_legs(chain[done : start + 1], is_turn[done:start], optics)
        yield leg
        start = done = start + leg.placed - 1
    yield from _turning_legs(chain[done:], is_turn[done:], optics)


def _seed(keyframes: Chain, optics: Optics) -> Bundle | None:
    """From as few of the first `keyframes` as settle the matter."""
    last = len(keyframes) - 1
    stop = min(1, last - 1)
    for wanted_px in _SEED_PARALLAX_PX:
        stop += 1
        while stop < last and measure_parallax(keyframes[0], keyframes[stop], optics).of_travel < wanted_px:
            stop += 1
        if stop <= last and (seeded := seed(keyframes[: stop + 1], optics)):
            return seeded
    return None


def _turning_legs(keyframes: Chain, is_turn: np.ndarray, optics: Optics) -> Iterator[Bundle]:
    for first, last in runs(is_turn):
        for start in range(first, last, _LONGEST_LEG):
            yield _turning_leg(keyframes[start : min(start + _LONGEST_LEG, last) + 1], optics)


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

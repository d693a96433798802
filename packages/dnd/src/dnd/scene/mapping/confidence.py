"""How far an adjusted leg can be believed. A wrong rotation does more harm than none."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dnd.scene.mapping.bundle import Bundle
from dnd.scene.mapping.parallax import most_parallax, overlapping

MOST_STRAYS = 0.2
"""As a share of the corners. More than this is a crowd, or a wrong map."""
_SPAN = 6  # Keyframes: about a second.
_SURE_TURN_RAD = math.radians(0.3)
_LEAST_FIXED = 2 / 3  # Of the corners. A smaller share may be one moving thing among several.
_CLOSE_FIT = 1.5  # For each sighting. A turn that is all there is to see costs about 1 or less.
_GROUND_BELOW = 0.1  # The middle of the picture, in focal lengths.
_PUT_PARALLAX_PX = 3.5
_PUT_WITHIN = 0.04  # Of the distance to the nearer points: a standing person sways, and turns on their heels.


def sure_steps(leg: Bundle) -> np.ndarray:
    """(placed - 1,), whether each keyframe is firmly tied to the next."""
    if not len(leg.fixed_points()) or is_hollow(leg) or may_hide_travel(leg):
        return np.zeros(leg.placed - 1, bool)
    span = min(_SPAN, leg.placed - 1)
    is_firm = np.pad(leg.turn_deviation(span) < _SURE_TURN_RAD, span - 1)
    fixed = [
        1 - leg.stray[leg.seen_between(k, k)].sum() / max(len(leg.seen_between(k, k)), 1) for k in range(1, leg.placed)
    ]
    return sliding_window_view(is_firm, span).any(1) & (np.array(fixed) > _LEAST_FIXED)


def is_hollow(leg: Bundle) -> bool:
    """It is the scene's hollow cast: the ground recedes the wrong way, and many corners do not fit."""
    return leg.travels and leg.stray_share() > MOST_STRAYS / 2 and leg.is_inside_out() and not stays_put(leg)


def may_hide_travel(leg: Bundle) -> bool:
    """Travel past a wall looks like a turn. Only corners on the ground, or a close fit, tell the two apart."""
    if leg.travels:
        return False
    heights_px = leg.tracks.pixels[leg.tracks.start[leg.fixed_points()], 1]
    sees_the_ground = (heights_px > _GROUND_BELOW * leg.optics.focal_px).sum() > 0.1 * len(heights_px)
    return not sees_the_ground and leg.mean_cost() > _CLOSE_FIT


def stays_put(leg: Bundle) -> bool:
    """Whether the camera can be taken to stay in one place."""
    if not len(fixed := leg.fixed_points()):
        return False
    if leg.travels:
        nearness = np.quantile(leg.points["inverse_depth"][fixed], 0.8)
        return bool(np.linalg.norm(np.ptp(leg.position[: leg.placed], axis=0)) * nearness < _PUT_WITHIN)
    start = 0
    while start < leg.placed - 1:
        keyframes = overlapping(leg.keyframes, start)
        parallax = most_parallax(keyframes, leg.optics)
        if max(parallax.upper, parallax.lowest) > _PUT_PARALLAX_PX:
            return False
        start += max((len(keyframes) - 1) // 2, 1)
    return leg.stray_share() < MOST_STRAYS

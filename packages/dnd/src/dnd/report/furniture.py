"""What a person must have stood on, sat on or held, as plain shapes for the 3D view.

Only the places of contact are known. The sizes are those of ordinary steps, seats and bars.
"""

from typing import Literal, NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES, forward_direction, midpoint
from dnd.analysis.curves import Curves
from dnd.analysis.gait import Stance, find_footprints, is_loaded
from dnd.analysis.movements.rises import SEATED_BODY_WEIGHTS
from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs

RAISED_M = 0.04
_LEANT_ON_BODY_WEIGHTS = 0.1  # A lighter hand may as well rest on the thigh.
_UP, _LEVEL = np.array([0.0, 0.0, 1.0]), np.array([1.0, 1.0, 0.0])
_TREAD_WIDTH_M, _TREAD_REACH_M = 0.8, (0.14, 0.5)
_HEEL_TO_MIDDLE_M = 0.11
_SEAT_SIDE_M, _PAD_SIDE_M = 0.42, 0.24
_LEAST_SLOPE = 0.04
_SAME_PLACE_M = 0.15
_WIDEST_GRIP_M, _BAR_OVERHANG_M, _HANDLE_M = 1.2, 0.25, 0.08


class Slab(NamedTuple):
    kind: Literal["step", "seat"]
    top: np.ndarray
    """(4, 3), its corners, anticlockwise from above."""
    base: float
    """The height that it stands on."""


class Furniture(NamedTuple):
    slabs: list[Slab]
    bars: list[np.ndarray]
    """The two ends (2, 3) of each bar or handhold."""


class _Rest(NamedTuple):
    """One spell in which a contact other than a foot is loaded."""

    start: int
    stop: int
    point: np.ndarray
    forward: np.ndarray
    """Of the pelvis."""


def find_furniture(curves: Curves) -> Furniture:
    ground = ground_heights(curves)
    seats = [_square("seat", rest, _SEAT_SIDE_M, ground[rest.start]) for rest in _rests(curves, "seat")]
    knees = [rest for side in SIDES for rest in _rests(curves, f"{side}_knee") if rest.point[2] > 3 * RAISED_M]
    slabs = [*_treads(curves), *seats, *(_square("step", rest, _PAD_SIDE_M, 0.0) for rest in knees)]
    bars = _bars(curves)
    return Furniture(
        [slabs[index] for index in _distinct([slab.top.mean(0) for slab in slabs])],
        [bars[index] for index in _distinct([bar.mean(0) for bar in bars])],
    )


def ground_heights(curves: Curves) -> np.ndarray:
    """(T,), the height of what the feet stand on, carried across flights."""
    if not curves.stances:
        return np.zeros(len(curves.present))
    heights = np.full(len(curves.present), np.inf)
    for stance, heel in zip(curves.stances, find_footprints(curves.motion, curves.stances).heel, strict=True):
        heights[stance.start : stance.stop] = heights[stance.start : stance.stop].clip(max=heel[2])
    known = np.flatnonzero(np.isfinite(heights))
    return np.interp(np.arange(len(heights)), known, heights[known])


def _treads(curves: Curves) -> list[Slab]:
    """One under each raised foot. It reaches halfway to the footholds beside it, so a stair or a ramp joins up."""
    heels, headings = find_footprints(curves.motion, curves.stances)
    middles = heels + _HEEL_TO_MIDDLE_M * headings
    treads = []
    for index in np.flatnonzero(middles[:, 2] > RAISED_M):
        near = middles[max(0, index - 1) : index + 2] - middles[index]
        near = near[np.linalg.norm(near, axis=1) < 4 * _TREAD_REACH_M[1]]
        along = _direction_of_travel(near, headings[index])
        ahead, leftward = near @ along, np.cross(_UP, along)
        back, front = (float(np.clip(extreme / 2, *_TREAD_REACH_M)) for extreme in (-ahead.min(), ahead.max()))
        aside = max(near @ leftward, key=abs)  # The other foot's holds: the middle of the way is between the two.
        centre = middles[index] + leftward * np.clip(aside / 2, -0.15, 0.15)
        tilted = along + _UP * _slope(curves, curves.stances[index], near, along)
        treads.append(Slab("step", _rectangle(centre, tilted, back, front, _TREAD_WIDTH_M), 0.0))
    return treads


def _direction_of_travel(near: np.ndarray, heading: np.ndarray) -> np.ndarray:
    """From up to three footholds in a row (N, 3). Only the outer two of three are the same foot's."""
    line = (near[-1] - near[0]) * _LEVEL
    return unit(line) if len(near) == 3 and np.linalg.norm(line) > 2 * _SAME_PLACE_M else heading


def _slope(curves: Curves, stance: Stance, near: np.ndarray, along: np.ndarray) -> float:
    """The rise per metre `along`. On a ramp the sole lies as the footholds do; on a stair it lies level."""
    ahead = near @ along
    rows, columns = slice(stance.start, stance.stop), slice(2 * stance.side, 2 * stance.side + 2)
    both_down = curves.motion.contact[rows, columns].min(1) > 0.5
    if np.ptp(ahead) < _SAME_PLACE_M or not both_down.any():
        return 0.0
    grade = float(np.polyfit(ahead, near[:, 2], 1)[0])
    sole = np.median(np.diff(curves.motion.contact_points[rows, columns][both_down], axis=1)[:, 0], axis=0)
    is_ramp = abs(grade) > _LEAST_SLOPE and abs(sole[2] - grade * (sole @ along)) < abs(sole[2])
    return grade if is_ramp else 0.0


def _rectangle(centre: np.ndarray, along: np.ndarray, back: float, front: float, width: float) -> np.ndarray:
    half = width / 2 * unit(np.cross(_UP, along))
    return centre + np.array([front * along - half, front * along + half, half - back * along, -half - back * along])


def _square(kind: Literal["step", "seat"], rest: _Rest, side: float, base: float) -> Slab:
    return Slab(kind, _rectangle(rest.point, rest.forward, side / 2, side / 2, side), base)


def _rests(curves: Curves, name: str) -> list[_Rest]:
    motion = curves.motion
    if name not in motion.contact_names:
        return []
    points, forward = motion.contact_points[:, motion.contact_names.index(name)], forward_direction(motion)
    force = curves.support(name)
    return [
        _Rest(start, stop, np.nanmedian(points[start:stop], axis=0), unit(np.median(forward[start:stop], axis=0)))
        for start, stop in runs(is_loaded(force, curves.fps) & curves.present)
        if force[start:stop].max() > (SEATED_BODY_WEIGHTS if name == "seat" else _LEANT_ON_BODY_WEIGHTS)
    ]


def _bars(curves: Curves) -> list[np.ndarray]:
    """Two hands that pull from above the hips, level and at once, share a bar. Any other hand has a handhold."""
    lefts, rights = (
        [rest for rest in _rests(curves, f"{side}_hand") if rest.point[2] > 3 * RAISED_M] for side in SIDES
    )
    hips, bars, paired = midpoint(curves.motion, "hip"), [], set()
    for left in lefts:
        for right in rights:
            across, together = left.point - right.point, slice(max(left.start, right.start), min(left.stop, right.stop))
            is_level_grip = abs(across[2]) < _SAME_PLACE_M and np.linalg.norm(across) < _WIDEST_GRIP_M
            if is_level_grip and (hips[together, 2] < left.point[2] - 0.4).any():
                bars.append(np.array([left.point, right.point]) + _BAR_OVERHANG_M * np.outer([1, -1], unit(across)))
                paired |= {id(left), id(right)}
    alone = (rest for rest in lefts + rights if id(rest) not in paired)
    return bars + [rest.point + _HANDLE_M * np.outer([1, -1], rest.forward) for rest in alone]


def _distinct(places: list[np.ndarray]) -> list[int]:
    """The indices of those places that are not where an earlier one is."""
    scaled = np.reshape(places, (-1, 3)) / [_SAME_PLACE_M, _SAME_PLACE_M, RAISED_M]
    return [i for i, place in enumerate(scaled) if not (np.abs(scaled[:i] - place).max(1, initial=0) < 1).any()]

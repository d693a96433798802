"""A world whose vertical is off, as a calibration board or an estimator leaves it.

The feet show the floor, and the body's balance shows gravity. If both lean one way the world is tilted. If only the
floor does, it is a slope; if only the body does, it leans on something.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing

from dnd.cleaning.findings import both, doubted, moved, noted, points_of
from dnd.cleaning.footing import derivative, feet_of, resting_feet, rough_center_of_mass
from dnd_data.body import Body
from dnd_data.geometry.directions import across, dot, swing, unit
from dnd_data.geometry.signals import runs
from dnd_data.names import GRAVITY
from dnd_data.records import Track

UP = np.array([0.0, 0.0, 1.0])
_LEAST_TILT, _STEEP, _GROSS_TILT, _MOST_TILT = np.radians([3.0, 2.0, 11.0, 45.0])
_UNKNOWN = np.radians(7.0)  # An error that leaves the floor unseen.

# How far above the heel each of `FOOT_PARTS` lies on a flat foot, give or take, in metres. Laboratories differ.
_ABOVE_HEEL_M, _PLACEMENT_M = np.array([0.045, 0.0, 0.0, 0.0]), np.array([0.04, 0.013, 0.013, 0.013])
_SIDES_DIFFER_M, _FLOOR_NOISE_M, _INDEPENDENT_FOOTHOLDS = 0.008, 0.012, 12
_BALANCE_ERROR, _BALANCE_ERROR_S = np.radians([2.0, 1.5])  # The second falls with the seconds seen.
_BALANCE_ERROR_PER_BOUNCE, _WALKING_BOUNCE = np.radians(1.2), 0.25  # Of the load, in body weights.
# As the heel rises above the toes, in metres, the pressure moves ahead of the ankle, in leg lengths.
_PRESSURE_BY_HEEL_LIFT = (-0.06, -0.025, 0.025, 0.06), (-0.02, 0.06, 0.06, 0.10)
_PRESSURE_BY_LOAD = (1.2, 1.8), (0.0, 0.08)  # In body weights: runners and jumpers load the forefoot.
_SOLE_M = 0.03
_MOST_BENT_KNEE, _LONGEST_DIP_S = np.radians(55), 0.4  # Someone who stays lower for longer may sit.
_TIPTOE_M, _UNEVEN_M = 0.06, 0.022
_SHORTEST_S = 0.6
_MOST_FRAMES = 6000


def level(track: Track, body: Body) -> Track:
    """The track turned about the feet until gravity is vertical, if it clearly is not."""
    points = points_of(track, body)[:_MOST_FRAMES]
    seen = _evidence(points, track.fps)
    if seen is None:
        return track
    up = _true_up(seen, has_toes=np.isfinite(feet_of(points)[:, 2:]).any())
    if up is None:
        reason = "the ground slopes or the world is tilted, and the motion does not show which"
        return doubted(track, reason, np.full(len(track), _is_undecided(seen)))
    if _sideways_lean(points, up) > _sideways_lean(points, UP) + _LEAST_TILT:
        return track  # A foot that is held just off the floor passed for one on a tilted floor.
    turn, pivot = swing(up, UP), np.nanmean(points[:, both("ankle")], axis=(0, 1))
    angle = np.degrees(np.arccos(up[2]))
    notice = f"The floor and the person's balance show a world tilted by {angle:.0f}°, so it was levelled."
    return noted(moved(track, turn, pivot - turn @ pivot), notice)


def _sideways_lean(points: np.ndarray, up: np.ndarray) -> float:
    """The mean slope of the lines between the hips and between the shoulders."""
    pairs = points[:, both("hip", "shoulder")]
    return abs(np.nanmean(unit(pairs[:, 0::2] - pairs[:, 1::2]) @ up))


class _Evidence(NamedTuple):
    """Directions as x/z and y/z in a frame that is roughly upright, with their covariances (2, 2)."""

    rough_from_world: np.ndarray
    floor: np.ndarray
    floor_covariance: np.ndarray
    balance: np.ndarray
    balance_covariance: np.ndarray

    @property
    def stated(self) -> np.ndarray:
        """The input's own vertical."""
        return self.rough_from_world[:2, 2] / self.rough_from_world[2, 2]


def _is_undecided(seen: _Evidence) -> bool:
    """The floor is steep for certain, and gravity could as well be at right angles to it; or the body leans across a
    path too narrow to show the floor.
    """
    variances, directions = np.linalg.eigh(seen.floor_covariance)
    lean = abs((seen.balance - seen.stated) @ directions[:, -1])
    if variances[-1] > _UNKNOWN**2 and lean > 2 * np.sqrt(seen.balance_covariance[0, 0]):
        return True
    slope, gap = seen.floor - seen.stated, seen.floor - seen.balance
    is_steep = np.linalg.norm(slope) > _STEEP and slope @ np.linalg.solve(seen.floor_covariance, slope) > 5**2
    return bool(is_steep and gap @ np.linalg.solve(seen.balance_covariance, gap) < 1.7**2)


def _true_up(seen: _Evidence, has_toes: bool) -> np.ndarray | None:
    """(3,), or None if it may well be z."""
    stated = seen.stated
    gap, gap_precision = seen.floor - seen.balance, np.linalg.inv(seen.floor_covariance + seen.balance_covariance)
    fused = seen.balance + seen.balance_covariance @ gap_precision @ gap
    angle, towards = np.linalg.norm(fused - stated), unit(fused - stated)
    floor_error, balance_error = (
        np.sqrt(towards @ x @ towards) for x in (seen.floor_covariance, seen.balance_covariance)
    )
    is_clear = angle > max(_LEAST_TILT, 2.8 * (floor_error**-2 + balance_error**-2) ** -0.5)
    agree = gap @ gap_precision @ gap < 9
    body_leans = (seen.balance - stated) @ towards > max(0.55 * angle, 1.3 * balance_error)
    floor_leans = (seen.floor - stated) @ towards > 0.25 * angle if floor_error < _UNKNOWN else not has_toes
    return (
        unit(np.append(fused, 1.0)) @ seen.rough_from_world
        if is_clear and agree and body_leans and floor_leans
        else None
    )


def _evidence(points: np.ndarray, fps: float) -> _Evidence | None:
    hips, knees, ankles = (points[:, both(part)] for part in ("hip", "knee", "ankle"))
    is_standing = dot(unit(knees - hips), unit(ankles - knees)).max((1, 2)) > np.cos(_MOST_BENT_KNEE)
    is_standing |= binary_closing(is_standing, np.ones(round(_LONGEST_DIP_S * fps)))
    is_standing &= np.isfinite(hips + knees + ankles).all((1, 2))
    if is_standing.sum() < _SHORTEST_S * fps:
        return None
    legs = unit((hips - ankles)[is_standing].mean(0))
    rough = unit(legs.sum(0))
    if rough[2] < np.cos(_MOST_TILT):
        return None
    # One leg may be held out, so both must lean before they are taken for the vertical.
    # A runner's legs trail, so the feet decide between that vertical and the input's.
    turns = [swing(rough, UP)] if (legs[:, :2] @ unit(rough[:2])).min() > _GROSS_TILT else []
    tried = ((turn, _flat_feet(points @ turn.T, fps) & is_standing[:, None]) for turn in (*turns, np.eye(3)))
    rough_from_world, flat = max(tried, key=lambda each: each[1].sum())
    if flat.sum() < 3:
        return None
    points = points @ rough_from_world.T
    feet = feet_of(points)
    bounce = max(derivative(rough_center_of_mass(points), fps, 2)[is_standing, 2].std() / GRAVITY - _WALKING_BOUNCE, 0)
    used = flat[:, None] & np.isfinite(feet[..., 0])
    if bounce > _WALKING_BOUNCE and used[:, 2:].any():
        used[:, :2] = False  # A runner's heel never rests.
    floor, floor_covariance, misfit = _floor(feet, used)
    if misfit > _UNEVEN_M:
        return None
    level_from_rough = swing(np.append(floor, 1.0), UP)
    leans = _balance(points @ level_from_rough.T, fps)[is_standing]
    vertical = np.append(leans.mean(0), 1.0) @ level_from_rough
    error = _BALANCE_ERROR + _BALANCE_ERROR_PER_BOUNCE * bounce
    variance = error**2 + _BALANCE_ERROR_S**2 * fps / len(leans)
    return _Evidence(rough_from_world, floor, floor_covariance, vertical[:2] / vertical[2], variance * np.eye(2))


def _heel_lift(feet: np.ndarray) -> np.ndarray:
    """(T, 2), above the toes; zero where it is unknown."""
    heights = feet[..., 2] - _ABOVE_HEEL_M[:, None]
    heel = np.where(np.isnan(heights[:, 1]), heights[:, 0], heights[:, 1])
    return np.nan_to_num(heel - np.fmin(heights[:, 2], heights[:, 3]))


def _flat_feet(points: np.ndarray, fps: float) -> np.ndarray:
    """(T, 2): at rest, not on tiptoe, nor further above the other foot than a tilt could put it."""
    feet = feet_of(points)
    ankles = feet[:, 0]
    apart = np.linalg.norm(ankles[:, :1] - ankles[:, 1:], axis=-1)
    is_down = ankles[..., 2] - ankles[..., 2].min(1, keepdims=True) < 0.02 + _GROSS_TILT * apart
    return resting_feet(feet, fps) & is_down & (np.abs(_heel_lift(feet)) < _TIPTOE_M)


def _floor(feet: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The plane through the `used` points of `feet` (T, P, 2, 3): its normal, the covariance, and the misfit."""
    rows, parts, sides = np.nonzero(used)
    spots = feet[rows, parts, sides]
    heights = spots[:, 2] - _ABOVE_HEEL_M[parts]
    own_offsets = [np.eye(4)[parts], np.eye(8)[2 * parts + sides]]
    design = np.column_stack([spots[:, :2].mean(0) - spots[:, :2], np.ones(len(spots)), *own_offsets])
    prior = np.diag(
        np.concatenate([[_GROSS_TILT, _GROSS_TILT, 1e3], _PLACEMENT_M, np.full(8, _SIDES_DIFFER_M)]) ** -2.0
    )
    footholds = min(sum(len(runs(foot)) for foot in used.max(1).T), _INDEPENDENT_FOOTHOLDS)
    worth = footholds * len(set(parts)) / len(spots)
    weights = np.ones(len(spots))
    for tolerance in (0.06, 0.04, 0.025, 0.02, 0.02):
        weighted = design.T * weights * worth / _FLOOR_NOISE_M**2
        covariance = np.linalg.inv(weighted @ design + prior)
        plane = covariance @ weighted @ heights
        weights = 1 / (1 + ((heights - design @ plane) / tolerance) ** 2)
    return plane[:2], covariance[:2, :2], float(np.percentile(np.abs(heights - design @ plane), 80))


def _balance(points: np.ndarray, fps: float) -> np.ndarray:
    """Over a level floor, the vertical (T, 2) that aims the ground's force at the centre of mass."""
    feet, centre = feet_of(points), rough_center_of_mass(points)
    ankles = feet[:, 0]
    leg = np.nanmedian(np.linalg.norm(points[:, both("hip")] - ankles, axis=-1))
    ahead = np.cross(np.subtract(*points[:, both("hip")].swapaxes(0, 1)), UP)[:, None]
    for toes in (feet[:, 3], feet[:, 2]):
        ahead = np.where(np.isnan(toes), ahead, toes - ankles)
    soles = np.fmin.reduce(feet[..., 2] - _ABOVE_HEEL_M[:, None], axis=1)
    acceleration = derivative(centre, fps, 2) / GRAVITY
    load = (1 + acceleration[:, 2:]).clip(0)
    reach = np.interp(_heel_lift(feet), *_PRESSURE_BY_HEEL_LIFT) + np.interp(load, *_PRESSURE_BY_LOAD)
    pressure = ankles + leg * reach[..., None] * unit(across(ahead, UP))
    pressure[..., 2] = soles - _SOLE_M
    shares = np.exp((soles.min(1, keepdims=True) - soles) / 0.025)
    lever = centre - (pressure * shares[..., None]).sum(1) / shares.sum(1, keepdims=True)
    return load * lever[:, :2] / lever[:, 2:].clip(0.3 * leg) - acceleration[:, :2]

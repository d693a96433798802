"""Finding what carries a person: a support is a body point at rest that the motion needs.

The candidates are tried in turn, each against what those before it leave unexplained: feet on the floor, raised feet,
knees, the seat, and hands.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, gaussian_filter1d

from dnd_data.body.retarget import CHEST, HEAD, HIPS, PELVIS
from dnd_data.geometry.directions import Y
from dnd_data.geometry.signals import low_pass, runs
from dnd_data.labels.contacts import CONTACT_HEIGHT_M, feet_down, label_contacts, point_speed
from dnd_data.labels.demand import Demand
from dnd_data.labels.leaning import HANDS, KNEES, SEAT, shortfall

_CUTOFF_HZ = 2.5
_NEEDED_M = 0.08  # Of `shortfall`. Less is within a foot's outline and the capture's error.
_UNEXPLAINED_M = 0.16
_NEEDED_S, _SHORTEST_REST_S, _ROLLING_S, _DOUBT_S = 0.13, 0.16, 0.13, 0.2
_FOOT_REST_M_S, _SEAT_REST_M_S, _HAND_REST_M_S, _KNEE_REST_M_S = 0.2, 0.14, 0.2, 0.3
_FIRM_M_S = 0.07  # A foot that stands on something is, for the most part, this still.
_SITTING_S = 0.8
_KNEELING_M, _LYING_M = 0.08, 0.28


@dataclass(frozen=True)
class Supports:
    surface: np.ndarray
    """(T, 4), the height of what lies under each heel and toe."""
    support: np.ndarray
    """(T, 5), bool."""
    explained: np.ndarray
    """(T,), bool: these are enough for the motion, and the person is neither lying nor upside down."""


def find_supports(demand: Demand, sits: bool = False) -> Supports:
    """For a motion whose lowest surface is z = 0.

    Feet on a stool's rung could carry the body alone. So where it is known that the person `sits`, a long rest of the
    seat counts even if the motion does not need it.
    """
    wrench = low_pass(demand.wrench.numpy().astype(float), demand.fps, _CUTOFF_HZ)
    resting = _resting_supports(demand)
    surface = _footholds(demand, wrench, resting[:, SEAT[0]])
    support = np.zeros_like(resting)
    feet = _soles_down(demand, surface)
    missing = shortfall(demand, wrench, np.hstack([feet, support]))
    for group in (KNEES, SEAT, HANDS):
        support[:, group] = resting[:, group]
        helped = _helped(missing, shortfall(demand, wrench, np.hstack([feet, support])))
        for column in group:
            support[:, column] = _spans_with(resting[:, column], helped, demand.fps)
        if group is SEAT and sits:
            support[:, SEAT[0]] |= _spans_with(resting[:, SEAT[0]], resting[:, SEAT[0]], demand.fps, _SITTING_S)
        if group is HANDS:  # A hand may rest on a rail long before it is leant on.
            support[:, HANDS] &= _widened(missing > _NEEDED_M / 2, _DOUBT_S, demand.fps)[:, None]
        missing = shortfall(demand, wrench, np.hstack([feet, support]))
    return Supports(surface, support, ~_doubtful(demand, missing, np.hstack([feet, support])))


def _resting_supports(demand: Demand) -> np.ndarray:
    """(T, 5): still, and in a posture in which they could bear weight."""
    points, frames = demand.supports.numpy(), demand.orientations.numpy()
    limits = np.array([_SEAT_REST_M_S, _HAND_REST_M_S, _HAND_REST_M_S, _KNEE_REST_M_S, _KNEE_REST_M_S])
    resting = _speed(points, demand.fps) < limits
    resting[:, KNEES] &= points[:, KNEES, 2] < _KNEELING_M
    thighs_raised = frames[:, HIPS, 2, Y].mean(1) < np.cos(np.radians(30))
    hands_overhead = (points[:, HANDS, 2] > demand.joints.numpy()[:, [HEAD], 2]) & resting[:, HANDS]
    resting[:, SEAT[0]] &= thighs_raised & (frames[:, PELVIS, 2, Y] > 0.3) & ~hands_overhead.all(1)
    return np.column_stack([_without_blinks(column, demand.fps) for column in resting.T])


def _footholds(demand: Demand, wrench: np.ndarray, may_sit: np.ndarray) -> np.ndarray:
    """(T, 4): the floor, except around the times when a raised foot is firm and needed."""
    fps, soles = demand.fps, demand.soles.numpy()
    speed, height = _speed(soles, fps).reshape(-1, 2, 2).min(-1), soles[..., 2].reshape(-1, 2, 2).min(-1)
    raised = np.zeros_like(height)
    for foot in range(2):
        for start, stop in runs(_without_blinks(speed[:, foot] < _FOOT_REST_M_S, fps)):
            level = np.median(height[start:stop, foot])
            firm = np.median(speed[start:stop, foot]) < _FIRM_M_S and not may_sit[start:stop].all()
            raised[start:stop, foot] = level * (firm and level > 0.75 * CONTACT_HEIGHT_M)

    nothing = np.zeros((len(soles), 5), bool)
    surfaces = (np.zeros_like(raised).repeat(2, 1), raised.repeat(2, 1))
    helped = _helped(*(shortfall(demand, wrench, np.hstack([_soles_down(demand, z), nothing])) for z in surfaces))
    surface, margin = np.zeros_like(raised), round(_ROLLING_S * fps)
    for foot in range(2):
        for start, stop in runs(_spans_with(raised[:, foot] > 0, helped, fps)):
            surface[max(start - margin, 0) : stop + margin, foot] = raised[start, foot]
    return surface.repeat(2, 1)


def _soles_down(demand: Demand, surface: np.ndarray) -> np.ndarray:
    """(T, 4): both ends of a foot that is down, since its toes reach beyond the ball."""
    return feet_down(label_contacts(demand.soles.numpy(), demand.fps, surface)).repeat(2, 1)


def _doubtful(demand: Demand, missing: np.ndarray, able: np.ndarray) -> np.ndarray:
    """(T,). The filter smears a landing or a take-off into the flight beside it, which is no cause for doubt."""
    fps = demand.fps
    falling = ~able.any(-1) & (low_pass(demand.wrench[:, 2].numpy(), fps, 6.0) < 0.35)
    unexplained = (missing > _UNEXPLAINED_M) & ~_widened(falling, 0.12, fps)
    lying = demand.joints[:, [CHEST, HEAD], 2].amin(1).numpy() < _LYING_M
    inverted = demand.orientations[:, PELVIS, 2, Y].numpy() < -0.3
    return _widened(_spans_with(unexplained, unexplained, fps) | lying | inverted, _DOUBT_S, fps)


def _helped(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return (before > _NEEDED_M) & (after < 0.65 * before)


def _spans_with(spans: np.ndarray, needed: np.ndarray, fps: float, seconds: float = _NEEDED_S) -> np.ndarray:
    """Those whole runs of `spans` (T,) in which `needed` (T,) holds for long enough."""
    kept = np.zeros_like(spans)
    for start, stop in runs(spans):
        kept[start:stop] = needed[start:stop].sum() >= seconds * fps
    return kept


def _without_blinks(mask: np.ndarray, fps: float) -> np.ndarray:
    """(T,), with brief gaps closed and brief runs dropped."""
    closed = mask | binary_closing(mask, np.ones(max(round(0.12 * fps), 1), bool))
    for start, stop in runs(closed):
        closed[start:stop] = stop - start >= _SHORTEST_REST_S * fps
    return closed


def _widened(mask: np.ndarray, seconds: float, fps: float) -> np.ndarray:
    return binary_dilation(mask, np.ones(2 * round(seconds * fps) + 1, bool))


def _speed(points: np.ndarray, fps: float) -> np.ndarray:
    return point_speed(gaussian_filter1d(points, 0.03 * fps, axis=0, mode="nearest"), fps)

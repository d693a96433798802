"""Steps, jumps and loads, read from the ground forces of the reliable frames."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnd_data.geometry.signals import low_pass, runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY

LOADED_BODY_WEIGHTS = 0.05
BRIEFEST_PHASE_S = 0.07  # A shorter contact, or a shorter break in one, is flicker.
SHORTEST_SWING_M = 0.15  # Less is a shift of weight.
STEP_TIME_S = (0.15, 2.0)  # Feet that land closer together than this land from a jump.
FLIGHT_TIME_S = (0.2, 1.5)
PATH_CUTOFF_HZ = 0.5  # Sway is not distance.


class Sides(NamedTuple):
    left: float
    right: float


class Stance(NamedTuple):
    """The frames in which one foot is loaded."""

    side: int
    start: int
    stop: int


@dataclass(frozen=True, kw_only=True)
class Gait:
    """A figure that does not apply to the motion is None."""

    distance_m: float
    steps: int
    cadence_per_min: float | None
    speed_m_s: float | None
    contact_time_s: Sides | None
    peak_force_body_weights: Sides | None
    left_share: float | None
    """Of the vertical impulse: per stance where there are steps, else over the whole time."""
    flight_times_s: tuple[float, ...]
    """One for each jump."""
    strides: tuple[list[tuple[int, int]], ...]
    """For the left and the right foot, the frames of each two landings in a row."""


def foot_forces(motion: Motion) -> np.ndarray:
    """The force under the left and the right foot, (T, 2, 3), in newtons."""
    return motion.grf[:, :4].reshape(-1, 2, 2, 3).sum(2)


def loaded_feet(motion: Motion) -> np.ndarray:
    """Whether each foot carries weight, (T, 2)."""
    loaded = foot_forces(motion)[..., 2] > LOADED_BODY_WEIGHTS * motion.mass * GRAVITY
    for foot in loaded.T:
        for state in (False, True):
            for start, stop in runs(foot == state):
                if (stop - start) / motion.fps < BRIEFEST_PHASE_S and start > 0 and stop < len(foot):
                    foot[start:stop] = not state
    return loaded & motion.present[:, None]


def summarize_gait(motion: Motion) -> Gait:
    load = foot_forces(motion)[..., 2] / (motion.mass * GRAVITY)
    trusted = motion.reliable & np.isfinite(load).all(1)
    loaded = loaded_feet(motion)
    steps = _steps(motion, loaded, trusted)
    pairs = _alternating(steps, trusted, motion.fps)
    walking_s = sum(b.start - a.start for a, b in pairs) / motion.fps
    travel_m = sum(float(np.linalg.norm(motion.com[b.start, :2] - motion.com[a.start, :2])) for a, b in pairs)
    whole = [[a for a, _ in pairs if a.side == side and _is_walked(a, loaded, trusted, motion.fps)] for side in (0, 1)]
    contact_time, impulse = None, load[trusted].sum(0)
    if all(whole):
        contact_time = Sides(*(float(np.mean([s.stop - s.start for s in foot])) / motion.fps for foot in whole))
        impulse = np.array([np.mean([load[s.start : s.stop, s.side].sum() for s in foot]) for foot in whole])
    # A clip of a step or two holds more of one foot's stance than of the other's.
    balance_applies = impulse.sum() > 0 and (all(whole) or not steps)
    return Gait(
        distance_m=_distance(motion),
        steps=len(steps),
        cadence_per_min=60 * len(pairs) / walking_s if pairs else None,
        speed_m_s=travel_m / walking_s if pairs else None,
        contact_time_s=contact_time,
        peak_force_body_weights=Sides(*load[trusted].max(0).tolist()) if trusted.any() else None,
        left_share=float(impulse[0] / impulse.sum()) if balance_applies else None,
        flight_times_s=_flight_times(motion, loaded, trusted),
        strides=tuple(
            [(a.start, d.start) for (a, b), (c, d) in pairwise(pairs) if b == c and a.side == side] for side in (0, 1)
        ),
    )


def _alternating(steps: list[Stance], trusted: np.ndarray, fps: float) -> list[tuple[Stance, Stance]]:
    """Each step that the other foot soon follows, with that next step."""
    return [
        (first, second)
        for first, second in pairwise(steps)
        if first.side != second.side
        and (second.start - first.start) / fps <= STEP_TIME_S[1]
        and trusted[first.start : second.start].all()
    ]


def _steps(motion: Motion, loaded: np.ndarray, trusted: np.ndarray) -> list[Stance]:
    """Stances that follow a swing, while the other foot does not land too."""
    feet = motion.contact_points[:, :4].reshape(-1, 2, 2, 3).mean(2)
    landings = []
    for side in (0, 1):
        for (swing_start, start), stop in _swings(loaded[:, side]):
            if trusted[start - 1 : start + 1].all():
                swing = np.linalg.norm(feet[swing_start:start, side] - feet[start, side], axis=1)
                landings.append((Stance(side, start, stop), np.nanmax(swing) >= SHORTEST_SWING_M))
    landings.sort(key=lambda landing: landing[0].start)
    apart = np.diff([-np.inf, *(stance.start for stance, _ in landings), np.inf]) / motion.fps >= STEP_TIME_S[0]
    return [stance for index, (stance, swung) in enumerate(landings) if swung and apart[index : index + 2].all()]


def _swings(loaded: np.ndarray) -> list[tuple[tuple[int, int], int]]:
    """Each of a foot's swings that ends in a stance, and where that stance stops."""
    stance_stops = dict(runs(loaded))
    return [((start, stop), stance_stops[stop]) for start, stop in runs(~loaded) if stop in stance_stops]


def _is_walked(stance: Stance, loaded: np.ndarray, trusted: np.ndarray, fps: float) -> bool:
    """The stance is seen whole, and hands over to the other foot. One that ends in standing or a jump does not."""
    margin = max(1, round(STEP_TIME_S[0] * fps))
    other = loaded[max(0, stance.stop - margin) : stance.stop + margin, 1 - stance.side]
    hands_over = stance.stop < len(loaded) and not (other[:-1] & ~other[1:]).any()
    is_brief = (stance.stop - stance.start) / fps <= STEP_TIME_S[1]
    return hands_over and is_brief and bool(trusted[stance.start : stance.stop + 1].all())


def _flight_times(motion: Motion, loaded: np.ndarray, trusted: np.ndarray) -> tuple[float, ...]:
    """Flights that begin or end on both feet, which those of running do not."""
    margin = max(1, round(STEP_TIME_S[0] * motion.fps))
    left, right = loaded.T
    both = left & right
    return tuple(
        (stop - start) / motion.fps
        for start, stop in runs(~(left | right))
        if start > 0
        and stop < len(motion)
        and FLIGHT_TIME_S[0] <= (stop - start) / motion.fps <= FLIGHT_TIME_S[1]
        and trusted[start - 1 : stop + 1].all()
        and both[max(0, start - margin) : stop + margin].any()
    )


def _distance(motion: Motion) -> float:
    paths = (low_pass(motion.com[start:stop, :2], motion.fps, PATH_CUTOFF_HZ) for start, stop in runs(motion.present))
    return float(sum(np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths))

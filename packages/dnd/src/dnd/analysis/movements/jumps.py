"""Jumps: flights that begin or end on both feet, and hops, with the push before each and the landing after it."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.curves import KNEE, Curves
from dnd.analysis.events import Event, Figures, by_side, load_shares
from dnd.analysis.gait import crossing_time, is_loaded, landing_time
from dnd.analysis.movements.steps import TOGETHER_S
from dnd_data.geometry.signals import runs
from dnd_data.names import GRAVITY, SUPPORT_JOINTS

FLIGHT_TIME_S = (0.2, 1.5)
LONGEST_REBOUND_S = 1.0
LEVEL_M = 0.1  # Between take-off and landing. Beyond it, the flight time does not give the height.
DROP_M = 0.15
MOVING_M_PER_S = 0.05
_TURNING_S = 0.25  # A longer pause at the bottom makes a squat jump.


class _Flight(NamedTuple):
    start: int
    stop: int
    take_off_s: float
    landing_s: float
    rise_m: float
    """Of the ground, from take-off to landing."""


class _Push(NamedTuple):
    start: int
    """The frame in which the movement begins, or in which the flight before it ends."""
    lowest: int
    is_rebound: bool
    has_countermovement: bool


def find_jumps(curves: Curves) -> list[Event]:
    """A drop from which the person rebounds is a part of that jump, not one of its own."""
    flights = _flights(curves)
    befores = [None, *flights][: len(flights)]
    pushes = [_push(curves, flight, before) for flight, before in zip(flights, befores, strict=True)]
    jumps = []
    for index, flight in enumerate(flights):
        leads_to_rebound = index + 1 < len(flights) and pushes[index + 1].is_rebound
        is_part_of_next = _is_drop(flight) and leads_to_rebound and _is_jump(curves, flights[index + 1])
        if _is_jump(curves, flight) and not is_part_of_next:
            jumps.append(_jump(curves, flight, pushes[index], befores[index]))
    return jumps


def _flights(curves: Curves) -> list[_Flight]:
    """Stretches in which nothing carries the body, between two in which a foot does."""
    on_feet = curves.on_feet
    held = is_loaded(curves.support(*SUPPORT_JOINTS), curves.fps)
    larger_load, soles = curves.loads.max(1), curves.motion.contact_points[:, :4, 2].min(1)
    return [
        _Flight(
            start,
            stop,
            crossing_time(larger_load, start, curves.fps),
            landing_time(larger_load, stop, curves.fps),
            float(soles[stop] - soles[start - 1]),
        )
        for start, stop in runs(~on_feet & ~held & curves.present)
        if start > 0 and stop < len(on_feet) and on_feet[[start - 1, stop]].all()
    ]


def _feet_around(curves: Curves, flight: _Flight) -> tuple[np.ndarray, np.ndarray]:
    """Which feet push off, and which land: (2,) each."""
    margin = curves.frames(TOGETHER_S)
    pushing, landing = slice(max(0, flight.start - margin), flight.start), slice(flight.stop, flight.stop + margin)
    return curves.loaded[pushing].max(0), curves.loaded[landing].max(0)


def _is_jump(curves: Curves, flight: _Flight) -> bool:
    """A runner's flights go from one foot to the other."""
    pushing, landing = _feet_around(curves, flight)
    return FLIGHT_TIME_S[0] <= flight.landing_s - flight.take_off_s <= FLIGHT_TIME_S[1] and (pushing & landing).any()


def _is_drop(flight: _Flight) -> bool:
    return flight.rise_m < -DROP_M


def _push(curves: Curves, flight: _Flight, before: _Flight | None) -> _Push:
    """Back from the take-off: first through the rise of the centre of mass, then through its descent."""
    earliest = before.stop if before else 0
    upward = curves.com_velocity[earliest : flight.start, 2]
    turning = curves.frames(_TURNING_S)
    rise = next((start for start, stop in runs(upward > MOVING_M_PER_S)[-1:] if stop > len(upward) - turning), None)
    rise = len(upward) - 1 if rise is None else rise
    descent = next((start for start, stop in runs(upward[:rise] < -MOVING_M_PER_S)[-1:] if stop > rise - turning), None)
    start = earliest + (rise if descent is None else descent)
    lowest = start + int(curves.motion.com[start : flight.start, 2].argmin())
    is_rebound = before is not None and start == earliest and flight.take_off_s - before.landing_s <= LONGEST_REBOUND_S
    return _Push(start, lowest, is_rebound, descent is not None)


def _jump(curves: Curves, flight: _Flight, push: _Push, before: _Flight | None) -> Event:
    rebounds_from = before if push.is_rebound else None
    start_s = rebounds_from.landing_s if rebounds_from else min(push.start / curves.fps, flight.take_off_s)
    drop_m = -rebounds_from.rise_m if rebounds_from and _is_drop(rebounds_from) else np.nan
    stop = _end_of_landing(curves, flight)
    figures = _performance(curves, flight, push, flight.take_off_s - start_s) | _push_off(curves, flight, push)
    figures |= _sinking(curves, push)
    figures |= {"drop_height_m": -flight.rise_m if _is_drop(flight) else drop_m} | _landing(curves, flight, stop)
    return Event(
        start_s=start_s,
        end_s=(stop - 1) / curves.fps,
        reliable=curves.is_trusted(push.start, stop),
        labels={"kind": _kind(curves, flight, push, drop_m)},
        instants={"take_off_s": flight.take_off_s, "landing_s": flight.landing_s},
        figures=figures,
        cycle=(start_s, (stop - 1) / curves.fps),
    )


def _kind(curves: Curves, flight: _Flight, push: _Push, drop_m: float) -> str:
    if _is_drop(flight):
        return "drop landing"
    if np.isfinite(drop_m):
        return "drop jump"
    if not _feet_around(curves, flight)[0].all():
        return "one leg"
    return "rebound" if push.is_rebound else "countermovement" if push.has_countermovement else "squat jump"


def _performance(curves: Curves, flight: _Flight, push: _Push, pushing_s: float) -> Figures:
    com, flight_s = curves.motion.com, flight.landing_s - flight.take_off_s
    is_start_seen = push.start > 0 and curves.present[push.start - 1]
    speed = _take_off_speed(curves, flight, push.lowest)
    from_flight = GRAVITY * flight_s**2 / 8 if abs(flight.rise_m) <= LEVEL_M else np.nan
    from_impulse = np.nan if _is_drop(flight) else max(speed, 0.0) ** 2 / (2 * GRAVITY)
    contact_s = pushing_s if push.is_rebound else np.nan
    movement_s = pushing_s if is_start_seen and pushing_s > 0 and not push.is_rebound else np.nan
    toes = curves.motion.contact_points[[flight.start - 1, flight.stop]][:, [1, 3], :2].mean(1)
    return {
        "height_from_flight_m": from_flight,
        "height_from_impulse_m": from_impulse,
        "flight_time_s": flight_s,
        "take_off_speed_m_per_s": speed,
        "distance_m": float(np.linalg.norm(toes[1] - toes[0])),
        "depth_m": com[push.start, 2] - com[push.lowest, 2] if is_start_seen else np.nan,
        "contact_time_s": contact_s,
        "reactive_strength_m_per_s": from_flight / contact_s,
        "time_to_take_off_s": movement_s,
        "modified_reactive_strength_m_per_s": from_flight / movement_s,
    }


def _take_off_speed(curves: Curves, flight: _Flight, lowest: int) -> float:
    """Upward, from the net impulse since the lowest point.

    A row's force acts for half a frame either side of it. The sum runs into the flight, where there is none left.
    """
    motion, first = curves.motion, lowest + 1
    speed_before = (motion.com[first, 2] - motion.com[lowest, 2]) * curves.fps
    impulse = motion.grf[first : (flight.start + flight.stop) // 2, :, 2].sum() / curves.fps
    return float(speed_before + impulse / motion.mass - GRAVITY * (flight.take_off_s - (lowest + 0.5) / curves.fps))


def _push_off(curves: Curves, flight: _Flight, push: _Push) -> Figures:
    rows = slice(push.lowest, flight.start)
    loads = curves.loads[rows]
    power_w_per_kg = float((GRAVITY * loads.sum(1) * curves.com_velocity[rows, 2]).max())
    return {
        "peak_power_W": power_w_per_kg * curves.motion.mass,
        "peak_power_W_per_kg": power_w_per_kg,
        "peak_push_force_bw": loads.sum(1).max(),
        **by_side("peak_push_force_bw", loads.max(0)),
        **load_shares(loads),
    }


def _sinking(curves: Curves, push: _Push) -> Figures:
    """On the way down. In a drop jump this is the landing from the box, whose forces are the largest."""
    rows = slice(push.start, push.lowest + 1)
    loads = curves.loads[rows] if push.is_rebound else np.full((1, 2), np.nan)
    return {
        "peak_contact_force_bw": loads.sum(1).max(),
        **by_side("peak_contact_force_bw", loads.max(0)),
        **by_side("peak_knee_flexion_deg", curves.angles[rows, :, KNEE].max(0)),
    }


def _end_of_landing(curves: Curves, flight: _Flight) -> int:
    """One past the frame in which the centre of mass stops falling, or the last in which it is seen to fall."""
    falling = curves.com_velocity[flight.stop : flight.stop + curves.frames(LONGEST_REBOUND_S), 2] < 0
    stop = flight.stop + (len(falling) if falling.all() else int(falling.argmin()) + 1)
    return min(max(stop, flight.stop + 1), len(curves.present))


def _landing(curves: Curves, flight: _Flight, stop: int) -> Figures:
    """A landing that the clip cuts short may not have reached its peaks."""
    loads, knees = curves.loads[flight.stop : stop], curves.angles[flight.stop : stop, :, KNEE]
    unless_cut = 0.0 if curves.com_velocity[stop - 1, 2] > -MOVING_M_PER_S else np.nan
    unless_rising = 0.0 if loads.sum(1).argmax() < len(loads) - 1 else unless_cut
    return {
        "peak_landing_force_bw": loads.sum(1).max() + unless_rising,
        **by_side("peak_landing_force_bw", loads.max(0) + unless_rising),
        **by_side("landing_knee_flexion_deg", knees.max(0) + unless_cut),
    }

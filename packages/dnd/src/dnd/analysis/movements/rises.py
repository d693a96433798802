"""Rises from a chair: from the start of the forward lean, through leaving the seat, to standing."""

import numpy as np

from dnd.analysis.anatomy import SIDES, forward_direction, midpoint
from dnd.analysis.curves import KNEE, Curves
from dnd.analysis.events import Event
from dnd.analysis.movements.squats import NEARLY, effort, hips_above_feet
from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs

SEATED_BODY_WEIGHTS = 0.2
SEAT_OFF_BODY_WEIGHTS = 0.05
BRIEFEST_SITTING_S = 0.1
BEHIND_ANKLES = 0.1  # Of the leg's length: the centre of mass is then behind the heels.
SEATED_KNEE_DEG = 55.0
STANDING_KNEE_DEG = 40.0
LOWEST_SEAT = 0.2  # The hips above the ankles, in leg lengths. Lower is the floor.
LEAST_RISE_M = 0.05
_HIPS_OFF_SEAT_M = 0.03
_LEANING_DEG_PER_S = 5.0
_LONGEST_LEAN_S, _LONGEST_SETTLING_S, _LONGEST_RISE_S = 2.0, 1.0, 10.0


def find_sittings(curves: Curves) -> list[tuple[int, int]]:
    """The first frame of each spell on a seat, and the first after it.

    The seat's force tells. Where it is silent, so does a posture in which the feet alone could not hold the person.
    """
    seat = curves.support("seat")
    seated = np.zeros(len(seat), bool)
    for start, stop in runs(seat > SEAT_OFF_BODY_WEIGHTS):
        seated[start:stop] = seat[start:stop].max() > SEATED_BODY_WEIGHTS
    for start, stop in _seated_postures(curves):
        if not seated[start:stop].any():
            seated[start:stop] = True
    return [(start, stop) for start, stop in runs(seated) if stop - start >= curves.frames(BRIEFEST_SITTING_S)]


def find_rises(curves: Curves, sittings: list[tuple[int, int]]) -> list[Event]:
    """An attempt that ends on the seat again is none."""
    limits = [start for start, _ in sittings[1:]] + [len(curves.present)]
    rises = (_rise(curves, *sitting, limit) for sitting, limit in zip(sittings, limits, strict=False))
    return [rise for rise in rises if rise is not None]


def _seated_postures(curves: Curves) -> list[tuple[int, int]]:
    """Spells with both knees bent and the hips at their lowest, in which the body comes to rest behind the heels."""
    motion = curves.motion
    feet_forward = unit(sum(forward_direction(motion, f"{side}_ankle") for side in SIDES) + np.zeros(3))
    behind = ((midpoint(motion, "ankle") - motion.com) * feet_forward).sum(1) > BEHIND_ANKLES * curves.leg_length
    is_slow = np.linalg.norm(curves.com_velocity, axis=1) < 0.3
    held_up = curves.support("hand", "knee") > SEATED_BODY_WEIGHTS
    spells = []
    for start, stop in runs(curves.angles[:, :, KNEE].max(1) > SEATED_KNEE_DEG):
        resting = start + np.flatnonzero((behind & is_slow & ~held_up)[start:stop])
        if len(resting) >= curves.frames(BRIEFEST_SITTING_S):
            low = curves.hip_height[start:stop] < np.median(curves.hip_height[resting]) + _HIPS_OFF_SEAT_M
            spells += [
                (start + first, start + last)
                for first, last in runs(low)
                if ((resting >= start + first) & (resting < start + last)).any()
            ]
    return spells


def _rise(curves: Curves, sat: int, seat_off: int, limit: int) -> Event | None:
    last_moments = slice(max(sat, seat_off - curves.frames(_LONGEST_LEAN_S)), seat_off)
    seat_height = float(np.median(curves.hip_height[last_moments]))
    end = _standing_frame(curves, seat_off, limit, seat_height)
    if end is None or np.median(hips_above_feet(curves, last_moments)) < LOWEST_SEAT * curves.leg_length:
        return None
    stood, top = end
    start = _start_of_lean(curves, last_moments)
    whole, fps = slice(start, stood + 1), curves.fps
    hands = curves.support("hand")[whole].max()
    return Event(
        start_s=start / fps,
        end_s=stood / fps,
        reliable=curves.is_trusted(start, stood + 1),
        instants={"seat_off_s": (seat_off - 0.5) / fps},
        figures={
            "duration_s": (stood - start) / fps,
            "rising_time_s": (stood - seat_off + 0.5) / fps,
            "depth_m": top - seat_height,
            "peak_trunk_lean_deg": curves.lean[whole].max(),
            "peak_hand_force_bw": hands if hands > 0 else np.nan,
            **effort(curves, slice(seat_off, stood + 1)),
        },
        cycle=(start / fps, stood / fps),
    )


def _standing_frame(curves: Curves, seat_off: int, limit: int, seat_height: float) -> tuple[int, float] | None:
    """The frame in which the hips have all but reached their standing height, and that height."""
    rows = slice(seat_off, min(limit, seat_off + curves.frames(_LONGEST_RISE_S)))
    seen = np.logical_and.accumulate(curves.present[rows])
    height = curves.hip_height[rows][seen]
    on_straight_leg = ((curves.angles[rows, :, KNEE] < STANDING_KNEE_DEG) & curves.loaded[rows]).any(1)[seen]
    upright = np.flatnonzero(on_straight_leg & (height > seat_height + LEAST_RISE_M))
    if not len(upright):
        return None
    top = float(height[: upright[0] + curves.frames(_LONGEST_SETTLING_S)].max())
    return seat_off + int((height >= top - NEARLY * (top - seat_height)).argmax()), top


def _start_of_lean(curves: Curves, seated: slice) -> int:
    """Where the trunk's last and largest forward swing on the seat begins, or the last frame on it if there is none."""
    lean = curves.lean[seated]
    swings = runs(np.diff(lean) * curves.fps > _LEANING_DEG_PER_S)
    start, _ = max(swings, key=lambda swing: lean[swing[1]] - lean[swing[0]], default=(len(lean) - 1, 0))
    return seated.start + start

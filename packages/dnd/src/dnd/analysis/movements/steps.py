"""Steps: each landing of one foot after a swing, with the stance that follows it."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES, forward_direction
from dnd.analysis.curves import ANKLE, HIP, KNEE, Curves
from dnd.analysis.events import Event, Figures
from dnd.analysis.gait import Stance, find_footprints, foot_forces
from dnd_data.geometry.directions import unit
from dnd_data.names import GRAVITY

SHORTEST_SWING_M = 0.15  # Less is a shift of weight.
TOGETHER_S = 0.15  # Feet that land or leave closer together than this do so in a jump.
LONGEST_STEP_S = 2.0
LONGEST_FLIGHT_S = 0.5
STILL_M_PER_S = 0.15
_SHORTEST_LINE_M = 0.1  # Of progression: a shorter one has no direction.


class _Neighbours(NamedTuple):
    """Indices of the stances around one, or None where there is none, or the person was absent in between."""

    own_before: int | None
    other_before: int | None
    other_after: int | None
    own_after: int | None


def find_steps(curves: Curves, jumps: list[Event]) -> list[Event]:
    walk = _Walk(curves, jumps)
    return [walk.step(index) for index in np.flatnonzero(walk.is_step).tolist()]


class _Walk:
    """The stances in order of time, with what the figures of each step need to know of the others."""

    def __init__(self, curves: Curves, jumps: list[Event]) -> None:
        self.curves, self.stances = curves, curves.stances
        self.heels = find_footprints(curves.motion, self.stances).heel
        self.neighbours = _find_neighbours(self.stances, curves.present)
        forward_n = (foot_forces(curves.motion) * forward_direction(curves.motion)[:, None]).sum(-1)
        self.forward_loads = forward_n / (curves.motion.mass * GRAVITY)
        jump_landings = np.array([jump.instants["landing_s"] for jump in jumps])
        self.is_step = [
            self._follows_swing(index)
            and self._lands_alone(index)
            and not (np.abs(jump_landings - stance.landing_s) < TOGETHER_S).any()
            for index, stance in enumerate(self.stances)
        ]

    def step(self, index: int) -> Event:
        stance, near, fps = self.stances[index], self.neighbours[index], self.curves.fps
        swing_start = self._swing_start(index)
        first = self.stances[near.other_before].start if self._is_next_step(near.other_before, index) else swing_start  # type: ignore[index]
        is_whole = self._hands_over(index)
        last = stance.stop if is_whole else stance.start
        stride_s = self._stride_time(index)
        figures = self._pace(index) | self._placement(index) | self._phases(index, stride_s, is_whole)
        figures |= _blank_unless(is_whole, self._forces(stance) | self._joints(stance, swing_start))
        return Event(
            start_s=stance.landing_s,
            end_s=stance.lift_off_s if np.isfinite(stance.lift_off_s) else max(stance.stop - 1, stance.start) / fps,
            reliable=self.curves.is_trusted(min(first, swing_start), last + 1),
            labels={"side": SIDES[stance.side], "steady": self._is_steady(index)},
            instants={"landing_s": stance.landing_s, "lift_off_s": stance.lift_off_s},
            figures=figures,
            cycle=(stance.landing_s, stance.landing_s + stride_s) if np.isfinite(stride_s) else None,
        )

    def _swing_start(self, index: int) -> int:
        """The first frame of the swing before a stance, or of as much of it as was seen."""
        if (before := self.neighbours[index].own_before) is not None:
            return self.stances[before].stop
        absent = np.flatnonzero(~self.curves.present[: self.stances[index].start])
        return int(absent[-1]) + 1 if len(absent) else 0

    def _follows_swing(self, index: int) -> bool:
        stance, motion = self.stances[index], self.curves.motion
        if np.isnan(stance.landing_s):
            return False
        rows = slice(self._swing_start(index), stance.start + 1)
        foot = motion.contact_points[rows, 2 * stance.side : 2 * stance.side + 2].mean(1)
        has_swung = np.linalg.norm(foot - foot[-1], axis=1).max() >= SHORTEST_SWING_M
        is_cut_short = self.neighbours[index].own_before is None
        return bool(has_swung or (is_cut_short and not self._comes_to_rest(rows)))

    def _lands_alone(self, index: int) -> bool:
        others = (self.stances[near] for near in self.neighbours[index][1:3] if near is not None)
        return not any(abs(other.landing_s - self.stances[index].landing_s) < TOGETHER_S for other in others)

    def _is_next_step(self, first: int | None, second: int | None) -> bool:
        if first is None or second is None or not (self.is_step[first] and self.is_step[second]):
            return False
        return self.stances[second].landing_s - self.stances[first].landing_s <= LONGEST_STEP_S

    def _hands_over(self, index: int) -> bool:
        """The stance is seen whole, and the other foot takes over. One that ends in standing or a jump does not."""
        stance, after = self.stances[index], self.neighbours[index].other_after
        leave_together = any(
            abs(self.stances[near].lift_off_s - stance.lift_off_s) < TOGETHER_S
            for near in self.neighbours[index][1:3]
            if near is not None
        )
        lands_in_jump = after is not None and not self.is_step[after] and self.stances[after].start > stance.stop
        return stance.lift_off_s - stance.landing_s <= LONGEST_STEP_S and not leave_together and not lands_in_jump

    def _comes_to_rest(self, rows: slice) -> bool:
        return bool((np.linalg.norm(self.curves.com_velocity[rows, :2], axis=1) < STILL_M_PER_S).any())

    def _is_steady(self, index: int) -> bool:
        """Neither the first step from standing, nor the one that closes the feet."""
        stance, near = self.stances[index], self.neighbours[index]
        since = stance.start if near.other_before is None else self.stances[near.other_before].start
        starts = not self._is_next_step(near.other_before, index) and self._comes_to_rest(slice(since, stance.start))
        stops = not self._is_next_step(index, near.other_after) and self._comes_to_rest(slice(*stance[1:3]))
        return not (starts or stops)

    def _stride_time(self, index: int) -> float:
        near, stance = self.neighbours[index], self.stances[index]
        if not (self._is_next_step(index, near.other_after) and self._is_next_step(near.other_after, near.own_after)):
            return np.nan
        again = self.stances[near.own_after]  # type: ignore[index]
        is_spoilt = self.curves.is_trusted(stance.start, stance.stop) > self.curves.is_trusted(
            stance.start, again.start
        )
        return np.nan if is_spoilt else again.landing_s - stance.landing_s

    def _pace(self, index: int) -> Figures:
        step_s = speed = np.nan
        if (before := self.neighbours[index].other_before) is not None and self._is_next_step(before, index):
            first, second = self.stances[before], self.stances[index]
            step_s = second.landing_s - first.landing_s
            travel = np.linalg.norm(np.subtract(*self.curves.motion.com[[second.start, first.start], :2]))
            speed = float(travel) * self.curves.fps / (second.start - first.start)
        return {"speed_m_per_s": speed, "cadence_per_min": 60 / step_s, "step_time_s": step_s}

    def _placement(self, index: int) -> Figures:
        """From the other foot's last heel print to this one: along the line of progression, across it, and up."""
        near, heels = self.neighbours[index], self.heels
        length = width = rise = stride = np.nan
        if near.other_before is not None:
            step = heels[index] - heels[near.other_before]
            along, is_from_prints = self._line_of_progression(index, near.other_before)
            length, rise = step @ along, step[2]
            if is_from_prints:
                leftward = np.cross([0.0, 0.0, 1.0], along) * (-1 if self.stances[index].side else 1)
                width = step @ leftward * np.sign(along @ self._facing(index))
        if near.own_before is not None and near.other_before is not None:
            stride = float(np.linalg.norm((heels[index] - heels[near.own_before])[:2]))
        return {"step_length_m": length, "step_width_m": width, "step_rise_m": rise, "stride_length_m": stride}

    def _facing(self, index: int) -> np.ndarray:
        left, right = self.curves.motion.joints_world[self.stances[index].start, 1:3]
        return np.cross(left - right, [0.0, 0.0, 1.0])

    def _line_of_progression(self, index: int, other_before: int) -> tuple[np.ndarray, bool]:
        """Its unit vector, and whether two prints of one foot gave it. The body's own path sways too much for width."""
        near, level = self.neighbours[index], np.array([1.0, 1.0, 0.0])
        for first, second in ((other_before, near.other_after), (near.own_before, index)):
            if first is not None and second is not None and self.is_step[second]:
                line = (self.heels[second] - self.heels[first]) * level
                if np.linalg.norm(line) >= _SHORTEST_LINE_M:
                    return unit(line), True
        com = self.curves.motion.com
        line = (com[self.stances[index].stop - 1] - com[self.stances[other_before].start]) * level
        return unit(line if np.linalg.norm(line) >= _SHORTEST_LINE_M else self._facing(index)), False

    def _phases(self, index: int, stride_s: float, is_whole: bool) -> Figures:
        stance, near = self.stances[index], self.neighbours[index]
        own_before, before, after, _ = (None if other is None else self.stances[other] for other in near)
        stance_s = stance.lift_off_s - stance.landing_s if is_whole else np.nan
        first_overlap = before.lift_off_s - stance.landing_s if before else np.nan
        last_overlap = stance.lift_off_s - after.landing_s if after and is_whole else np.nan
        double_s = float(np.maximum([first_overlap, last_overlap], 0).sum())
        return {
            "stride_time_s": stride_s,
            "stance_time_s": stance_s,
            "stance_percent": 100 * stance_s / stride_s,
            "swing_time_s": stance.landing_s - own_before.lift_off_s if own_before and before else np.nan,
            "double_support_s": double_s,
            "double_support_percent": 100 * double_s / stride_s,
            "flight_time_s": -first_overlap if first_overlap < 0 else np.nan,
        }

    def _forces(self, stance: Stance) -> Figures:
        rows = slice(stance.start, stance.stop)
        vertical, forward = self.curves.loads[rows, stance.side], self.forward_loads[rows, stance.side]
        return {
            "peak_vertical_force_bw": vertical.max(),
            "peak_braking_force_bw": max(-forward.min(), 0.0),
            "peak_propulsive_force_bw": max(forward.max(), 0.0),
            "vertical_impulse_bw_s": vertical.sum() / self.curves.fps,
        }

    def _joints(self, stance: Stance, swing_start: int) -> Figures:
        """Peaks that lie in the swing need all of it to have been seen."""
        angles, moments = self.curves.angles[:, stance.side], self.curves.moments[:, stance.side]
        standing, cycle = slice(stance.start, stance.stop), slice(swing_start, stance.stop)
        loading = slice(stance.start, (stance.start + stance.stop + 1) // 2)
        with_swing = {
            "peak_hip_flexion_deg": angles[cycle, HIP].max(),
            "peak_knee_flexion_deg": angles[cycle, KNEE].max(),
            "peak_ankle_plantarflexion_deg": -angles[cycle, ANKLE].min(),
        }
        return _blank_unless(swing_start > 0 and bool(self.curves.present[swing_start - 1]), with_swing) | {
            "peak_hip_extension_deg": -angles[standing, HIP].min(),
            "loading_knee_flexion_deg": angles[loading, KNEE].max(),
            "peak_ankle_dorsiflexion_deg": angles[standing, ANKLE].max(),
            "peak_hip_extension_moment_Nm_per_kg": moments[standing, HIP].max(),
            "peak_hip_flexion_moment_Nm_per_kg": -moments[standing, HIP].min(),
            "peak_knee_extension_moment_Nm_per_kg": moments[standing, KNEE].max(),
            "peak_ankle_plantarflexion_moment_Nm_per_kg": moments[standing, ANKLE].max(),
        }


def _find_neighbours(stances: list[Stance], present: np.ndarray) -> list[_Neighbours]:
    """The other foot's stance counts only if it comes directly before or after, so that the feet alternate."""
    absences = np.cumsum(~present)

    def first_of(side: int, index: int, candidates: range) -> int | None:
        for candidate in candidates:
            if (
                not 0 <= candidate < len(stances)
                or absences[stances[candidate].start] != absences[stances[index].start]
            ):
                return None
            if stances[candidate].side == side:
                return candidate
        return None

    def around(index: int, side: int) -> _Neighbours:
        return _Neighbours(
            own_before=first_of(side, index, range(index - 1, -1, -1)),
            other_before=supporting(index, side),
            other_after=first_of(1 - side, index, range(index + 1, index + 2)),
            own_after=first_of(side, index, range(index + 1, len(stances))),
        )

    def supporting(index: int, side: int) -> int | None:
        """Two stances that begin in one frame, as at the start of a clip, are in no order."""
        other = first_of(1 - side, index, range(index - 1, index - 3, -1))
        is_direct = other is not None and stances[other].start == stances[index - 1].start
        if not is_direct or stances[index].landing_s - stances[other].lift_off_s > LONGEST_FLIGHT_S:  # type: ignore[index]
            return None
        return other

    return [around(index, stance.side) for index, stance in enumerate(stances)]


def _blank_unless(applies: bool, figures: Figures) -> Figures:
    return figures if applies else dict.fromkeys(figures, np.nan)

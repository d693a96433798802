"""Squats: the hips sink and rise again over bent knees, while the feet stay where they are."""

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.curves import HIP, KNEE, Curves
from dnd.analysis.events import Event, Figures, by_side, load_shares
from dnd_data.geometry.signals import runs
from dnd_data.names import JOINT_NAMES

LEAST_DEPTH = 0.12  # Of the leg's length.
LEAST_KNEE_DEG = 45.0  # With straighter knees it is a bow.
NEARLY = 0.05  # A movement begins and ends this share of its depth below standing.
FARTHEST_SLIP_M = 0.2
KNEELING_M = 0.04  # The knee's centre above the lower ankle's.
_LONGEST_TOP_S = 0.5


def find_squats(curves: Curves, jumps: list[Event], sittings: list[tuple[int, int]]) -> list[Event]:
    """The dip before a jump or after it is none, and nor is sitting down or kneeling."""
    taken = np.zeros(len(curves.present), bool)
    for jump in jumps:
        taken[round(jump.start_s * curves.fps) : round(jump.end_s * curves.fps) + 1] = True
    for start, stop in sittings:
        taken[start:stop] = True
    return [
        _squat(curves, start, bottom, end, depth)
        for start, bottom, end, depth in _dips(curves)
        if not taken[max(bottom - 1, 0) : bottom + 2].any() and _is_squat(curves, start, bottom, end)
    ]


def hips_above_feet(curves: Curves, rows: slice) -> np.ndarray:
    """Above the lower ankle, in metres."""
    return curves.hip_height[rows] - _heights(curves, rows, "ankle").min(-1)


def effort(curves: Curves, rows: slice) -> Figures:
    """What each leg does in these frames."""
    return {
        **by_side("peak_knee_extension_moment_Nm_per_kg", curves.moments[rows, :, KNEE].max(0)),
        **by_side("peak_hip_extension_moment_Nm_per_kg", curves.moments[rows, :, HIP].max(0)),
        **by_side("peak_vertical_force_bw", curves.loads[rows].max(0)),
        **load_shares(curves.loads[rows]),
    }


def _heights(curves: Curves, rows: slice, part: str) -> np.ndarray:
    return curves.motion.joints_world[rows][:, [JOINT_NAMES.index(f"{side}_{part}") for side in SIDES], 2]


def _dips(curves: Curves) -> list[tuple[int, int, int, float]]:
    """The first, lowest and last frame of each dip of the hips on planted feet, and its depth in metres."""
    dips = []
    for first, stop in runs(curves.on_feet):
        height = curves.hip_height[first:stop]
        bottoms = _valleys(height, LEAST_DEPTH * curves.leg_length)
        bounds = [0, *bottoms, len(height) - 1]
        for before, bottom, after in zip(bounds, bottoms, bounds[2:], strict=False):
            down, top_before = _climb(curves, height[before : bottom + 1][::-1])
            up, top_after = _climb(curves, height[bottom : after + 1])
            start, end = first + bottom - down, first + bottom + up
            # A clip may begin on the way down.
            dips.append((start, first + bottom, end, top_before if start > first + 1 else max(top_before, top_after)))
    return dips


def _valleys(height: np.ndarray, least_depth: float) -> list[int]:
    """The lowest frame of each stretch that `height` (T,) both sinks into and climbs out of by `least_depth`."""
    valleys, highest, lowest, values = [], -np.inf, None, height.tolist()
    for frame, value in enumerate(values):
        if lowest is None:
            highest = max(highest, value)
            lowest = frame if value <= highest - least_depth else None
        elif value < values[lowest]:
            lowest = frame
        elif value >= values[lowest] + least_depth:
            valleys.append(lowest)
            highest, lowest = value, None
    return valleys


def _climb(curves: Curves, height: np.ndarray) -> tuple[int, float]:
    """From the bottom of a dip, `height[0]`: the frames until the hips are all but up, and how far up that is.

    The top is the first that lasts, so that a later step up or a stretch on tiptoe is no part of it.
    """
    rise, ahead = height - height[0], curves.frames(_LONGEST_TOP_S)
    padded = np.pad(rise, (0, ahead), mode="edge")
    soon = np.lib.stride_tricks.sliding_window_view(padded, ahead + 1).max(1)
    has_settled = (rise >= (1 - NEARLY) * soon) & (rise >= 0.6 * rise.max())
    frame = int(has_settled.argmax())
    return frame, float(soon[frame])


def _is_squat(curves: Curves, start: int, bottom: int, end: int) -> bool:
    """In a lunge or on stairs, a foot that carries weight at the bottom comes from somewhere else."""
    rows, standing_on = slice(start, end + 1), np.flatnonzero(curves.loaded[bottom])
    ankles = curves.motion.joints_world[rows][:, [JOINT_NAMES.index(f"{SIDES[side]}_ankle") for side in standing_on]]
    stays = np.linalg.norm(ankles - ankles[bottom - start], axis=-1).max() <= FARTHEST_SLIP_M
    kneels = _heights(curves, rows, "knee").min() < _heights(curves, rows, "ankle").min() + KNEELING_M
    around = slice(max(0, start - curves.frames(_LONGEST_TOP_S / 2)), end + curves.frames(_LONGEST_TOP_S / 2))
    flies = (curves.present[around] & ~curves.on_feet[around]).any()
    return bool(stays and not kneels and not flies and curves.angles[bottom, standing_on, KNEE].max() >= LEAST_KNEE_DEG)


def _squat(curves: Curves, start: int, bottom: int, end: int, depth: float) -> Event:
    rows, fps = slice(start, end + 1), curves.fps
    return Event(
        start_s=start / fps,
        end_s=end / fps,
        reliable=curves.is_trusted(start, end + 1),
        instants={"bottom_s": bottom / fps},
        figures={
            "duration_s": (end - start) / fps,
            "descent_time_s": (bottom - start) / fps,
            "ascent_time_s": (end - bottom) / fps,
            "depth_m": depth,
            "peak_trunk_lean_deg": curves.lean[rows].max(),
            **by_side("peak_knee_flexion_deg", curves.angles[rows, :, KNEE].max(0)),
            **by_side("peak_hip_flexion_deg", curves.angles[rows, :, HIP].max(0)),
            **effort(curves, rows),
        },
        cycle=(start / fps, end / fps),
    )

"""When and where each foot is on the ground, read from its force."""

from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES, forward_direction
from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, JOINT_NAMES

LOADED_BODY_WEIGHTS = 0.05
# A force that is found from motion sets in more gently, and so earlier, than the impact that a plate feels.
LANDED_BODY_WEIGHTS = 0.15
_SLOWEST_LANDING_S = 0.05
BRIEFEST_PHASE_S = 0.07  # A shorter contact, or a shorter break in one, is flicker.
_HEEL_BEHIND_ANKLE = 0.3  # Of the distance from the ankle to the ball of the foot.


class Stance(NamedTuple):
    """The frames in which one foot is loaded."""

    side: int
    start: int
    stop: int
    landing_s: float
    """Between two frames. NaN if it was not seen."""
    lift_off_s: float


class Footprints(NamedTuple):
    """Where each of N stances has its foot, in the world. Each is (N, 3)."""

    heel: np.ndarray
    heading: np.ndarray
    """The horizontal unit vector from heel to toe."""


def foot_forces(motion: Motion) -> np.ndarray:
    """The force under the left and the right foot, (T, 2, 3), in newtons."""
    return motion.grf[:, :4].reshape(-1, 2, 2, 3).sum(2)


def foot_loads(motion: Motion) -> np.ndarray:
    """Each foot's vertical force, (T, 2), in body weights."""
    return foot_forces(motion)[..., 2] / (motion.mass * GRAVITY)


def loaded_feet(motion: Motion) -> np.ndarray:
    """Whether each foot carries weight, (T, 2)."""
    return np.column_stack([is_loaded(load, motion.fps) for load in foot_loads(motion).T]) & motion.present[:, None]


def is_loaded(load: np.ndarray, fps: float) -> np.ndarray:
    """Where a force (T,), in body weights, is above the threshold, without flicker."""
    loaded = load > LOADED_BODY_WEIGHTS
    for state in (False, True):
        for start, stop in runs(loaded == state):
            if (stop - start) / fps < BRIEFEST_PHASE_S and start > 0 and stop < len(loaded):
                loaded[start:stop] = not state
    return loaded


def find_stances(loads: np.ndarray, fps: float, landed: float = LANDED_BODY_WEIGHTS) -> list[Stance]:
    """The stances of both feet in order of time, from vertical forces (T, 2) in body weights, NaN where unknown."""
    stances = [
        Stance(side, start, stop, landing_time(load, start, fps, landed), crossing_time(load, stop, fps))
        for side, load in enumerate(loads.T)
        for start, stop in runs(is_loaded(load, fps) & np.isfinite(load))
    ]
    return sorted(stances, key=lambda stance: stance.start)


def crossing_time(load: np.ndarray, frame: int, fps: float, threshold: float = LOADED_BODY_WEIGHTS) -> float:
    """When `load` (T,) passes the threshold between `frame` and the one before, or NaN if either is unknown.

    A force stops at zero, which hides how steeply it came down. The slope just inside the stance shows it.
    """
    if not 0 < frame < len(load) or np.isnan(load[frame - 1 : frame + 1]).any():
        return np.nan
    inward = 1 if load[frame] > load[frame - 1] else -1
    inside = frame if inward > 0 else frame - 1
    further = load[np.clip(inside + inward, 0, len(load) - 1)]
    slope = np.fmax(load[inside] - load[inside - inward], further - load[inside])
    return float(inside - inward * np.clip((load[inside] - threshold) / max(slope, 1e-9), 0, 1)) / fps


def landing_time(load: np.ndarray, start: int, fps: float, landed: float = LANDED_BODY_WEIGHTS) -> float:
    """Of the stance that begins in frame `start`. A foot that is put down gently lands soon after it is loaded."""
    loaded_s = crossing_time(load, start, fps)
    above = np.flatnonzero(load[start : start + int(_SLOWEST_LANDING_S * fps) + 2] > landed)
    if not len(above):
        return loaded_s
    return float(np.minimum(crossing_time(load, start + int(above[0]), fps, landed), loaded_s + _SLOWEST_LANDING_S))


def find_footprints(motion: Motion, stances: list[Stance]) -> Footprints:
    """The mean over each stance, weighted by the force, so that a foot which slips is placed where it bore most."""
    feet, loads = [_level_foot(motion, side) for side in (0, 1)], foot_loads(motion).clip(1e-9)
    prints = np.zeros((2, len(stances), 3))
    for index, (side, start, stop, *_) in enumerate(stances):
        prints[:, index] = np.average(feet[side][:, start:stop], axis=1, weights=loads[start:stop, side])
    return Footprints(prints[0], unit(prints[1]))


def _level_foot(motion: Motion, side: int) -> np.ndarray:
    """(2, T, 3): where the heel would be if the foot were set down about the end that bears it, and its heading."""
    ankle, ball = (JOINT_NAMES.index(f"{SIDES[side]}_{part}") for part in ("ankle", "foot"))
    length = np.linalg.norm((motion.rest_joints[ball] - motion.rest_joints[ankle])[[0, 2]])
    heading = forward_direction(motion, JOINT_NAMES[ankle])
    heel_force, toe_force = motion.grf[:, 2 * side : 2 * side + 2, 2:].clip(1e-9).swapaxes(0, 1)
    toe_share = toe_force / (heel_force + toe_force)
    from_toe = motion.joints_world[:, ball] - length * heading
    heel = (
        toe_share * from_toe + (1 - toe_share) * motion.joints_world[:, ankle] - _HEEL_BEHIND_ANKLE * length * heading
    )
    heel_z, toe_z = motion.contact_points[:, 2 * side : 2 * side + 2, 2:].swapaxes(0, 1)
    heel[:, 2:] = toe_share * toe_z + (1 - toe_share) * heel_z
    return np.stack([heel, heading])

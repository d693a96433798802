"""Whether a recording runs at its true speed. Gravity sets the time of a flight, and of a swinging leg.

Slow walking is not slow motion: people who walk slowly take short steps, hardly bend the knee, and pause between steps.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_opening

from dnd.cleaning.findings import both
from dnd.cleaning.footing import USUAL_LEG_M, derivative, leg_length, rough_center_of_mass
from dnd.cleaning.footwork import slow_footwork
from dnd_data.geometry.directions import dot, unit
from dnd_data.geometry.signals import runs
from dnd_data.names import GRAVITY

# Times are those of a usual leg. Lengths are in legs, and angles in degrees.
_WALKING_STEP_S, _RUNNING_STEP_S = 0.54, 0.36
_FASTEST_WALKING_STEP_S, _FASTEST_STEP_S = 0.31, 0.19
# The longest that the legs take to pass each other, by how long and high a walker's step is.
_SLOWEST_PASS_S = (0.5, 0.6, 0.7), (1.1, 0.7, 0.39)
_SLOWEST_RUNNING_PASS_S, _SLOWEST_ORDINARY_PASS_S = 0.26, 0.33
_LEAST_SPREAD, _LIFTED_HEEL = 0.15, 80
_FASTER_THAN_FALLING = 1.75  # Only the hands can pull a body down, and not this hard.
_FREE_FALL = 0.7  # Skipping has slow steps, but gravity shows in them at its full strength.
_SLOW_FLIGHT, _FAST_FLIGHT = 1.7, 0.6
_AIRBORNE_M, _LONGEST_SLOWED_FLIGHT_S = 0.05, 6.0
_FOOTWORK_REACH_S = 6.0


class Beat(NamedTuple):
    """A step or a flight that tells the tempo."""

    row: int
    slowing: float
    """How many times longer it takes than is usual; exactly 1 if a person could do that."""
    reach_s: float = np.inf
    """How far to either side it speaks for the recording."""


class _Step(NamedTuple):
    """From the legs' widest spread to the next."""

    start: int
    stop: int
    length: float
    seconds: float
    passing_s: float
    stance_knee: float
    swing_knee: float
    fall: float
    """The body's greatest acceleration downwards, as a share of gravity's."""


def beats(limbs: np.ndarray, soles: np.ndarray, fps: float) -> list[Beat]:
    """In order, from the limb joints (T, 12, 3), finite and with z up, and the height (T,) of the lower sole."""
    hips, knees, ankles = (limbs[:, both(part)] for part in ("hip", "knee", "ankle"))
    bends = np.degrees(np.arccos(dot(unit(knees - hips), unit(ankles - knees))[..., 0].clip(-1, 1)))
    steps = _steps(limbs, bends, fps)
    found = [beat for bout in _bouts(steps) for beat in _judge_bout(bout)]
    found = sorted(found + _flights(limbs, soles, bends.max(1), steps, fps))
    # One odd beat beside ordinary ones is an odd movement.
    neighbours = ([*found[max(index - 1, 0) : index], *found[index + 1 : index + 2]] for index in range(len(found)))
    found = [
        beat
        for beat, others in zip(found, neighbours, strict=True)
        if beat.slowing == 1 or not others or any(other.slowing != 1 for other in others)
    ]
    told = np.array([beat.row for beat in found])
    footwork = (Beat(*swing, _FOOTWORK_REACH_S) for swing in slow_footwork(limbs, fps))
    return sorted(found + [beat for beat in footwork if (np.abs(told - beat.row) > fps).all()])


def plunges(limbs: np.ndarray, fps: float) -> list[Beat]:
    """Where limb joints (T, 12, 3), measured in the world, fall far faster than gravity lets them."""
    fall = -derivative(rough_center_of_mass(limbs)[:, 2], fps, 2) / GRAVITY
    found = [Beat((a + b) // 2, fall[a:b].max() ** -0.5) for a, b in runs(fall > _FASTER_THAN_FALLING)]
    return found if len(found) > 1 else []


def _steps(limbs: np.ndarray, bends: np.ndarray, fps: float) -> list[_Step]:
    """Those that flow like gait: as long as the one before, and without a pause."""
    hips, ankles, leg = limbs[:, both("hip")], limbs[:, both("ankle")], leg_length(limbs)
    forward = unit(gaussian_filter1d(np.cross(hips[:, 0] - hips[:, 1], [0, 0, 1]), 0.1 * fps, axis=0))
    ahead = gaussian_filter1d(dot(ankles - hips, forward[:, None])[..., 0] / leg, 0.015 * fps, axis=0)
    spread = ahead[:, 0] - ahead[:, 1]
    apart = np.flatnonzero(np.abs(spread) > _LEAST_SPREAD)
    lobes = np.split(apart, np.flatnonzero(np.diff(spread[apart] > 0)) + 1)
    peaks = [int(lobe[np.abs(spread[lobe]).argmax()]) for lobe in lobes if len(lobe)]
    fall = -gaussian_filter1d(derivative(rough_center_of_mass(limbs)[:, 2], fps, 2), 0.03 * fps) / GRAVITY
    seconds_per_row, steps = np.sqrt(USUAL_LEG_M / leg) / fps, []
    for start, stop in pairwise(peaks):
        if not -1.55 < spread[start] / spread[stop] < -0.65:
            continue
        progress = np.maximum.accumulate((spread[start : stop + 1] - spread[start]) / (spread[stop] - spread[start]))
        early, middle, late = np.interp([0.2, 0.5, 0.8], progress, np.arange(start, stop + 1))
        length = abs(spread[stop] - spread[start]) / 2
        moves_both_legs = np.abs(ahead[stop] - ahead[start]).min() > 0.4 * length  # Unlike a leg swung on the spot.
        if moves_both_legs and length > 0.45 and 0.29 < (late - early) / (stop - start) < 0.6:
            times = (stop - start) * seconds_per_row, (late - early) * seconds_per_row
            knee_bends = bends[round(middle)].min(), bends[start:stop].max()
            steps.append(_Step(start, stop, length, *times, *knee_bends, fall[start:stop].max()))
    return steps


def _bouts(steps: list[_Step]) -> list[list[_Step]]:
    """Two or more steps on end, in one rhythm."""
    follows = [a.stop == b.start and 0.65 < a.seconds / b.seconds < 1.55 for a, b in pairwise(steps)]
    return [steps[start : stop + 1] for start, stop in runs(np.array(follows))]


def _judge_bout(bout: list[_Step]) -> list[Beat]:
    """Each step is judged by the median of the five around it."""
    found = []
    for index, own in enumerate(bout):
        around = bout[max(index - 2, 0) : index + 3]
        step, row = _Step(*np.median(around, axis=0)), (own.start + own.stop) // 2
        runs_throughout = all(each.swing_knee > _LIFTED_HEEL for each in around)
        lifts_heel, bends = step.swing_knee > _LIFTED_HEEL, step.stance_knee + step.swing_knee
        is_running = lifts_heel and bends > 112 and step.length > 0.66
        is_walking = not lifts_heel and bends < 115 and 0.55 < step.length < 1
        vigour = step.length + (0 if lifts_heel else (min(step.swing_knee, 70) - 55) / 100)
        slowest = _SLOWEST_RUNNING_PASS_S if is_running else np.interp(vigour, *_SLOWEST_PASS_S)
        is_slowed = step.passing_s > slowest and step.fall < _FREE_FALL
        if is_slowed or step.seconds < (_FASTEST_WALKING_STEP_S if is_walking else _FASTEST_STEP_S):
            found.append(Beat(row, step.seconds / (_RUNNING_STEP_S if runs_throughout else _WALKING_STEP_S)))
        elif step.passing_s < _SLOWEST_ORDINARY_PASS_S and (is_running or step.seconds > _FASTEST_WALKING_STEP_S):
            found.append(Beat(row, 1.0))
    return found


def _flights(limbs: np.ndarray, soles: np.ndarray, bend: np.ndarray, steps: list[_Step], fps: float) -> list[Beat]:
    """Jumps, in which the whole body follows an arc. Climbing, hanging and a bobbing camera each fail a test."""
    ground = grey_opening(soles, round(_LONGEST_SLOWED_FLIGHT_S * fps), mode="nearest")
    centre, wrists = rough_center_of_mass(limbs)[:, 2], limbs[:, both("wrist"), 2]
    found = []
    for start, stop in runs(soles - ground > _AIRBORNE_M):
        count = stop - start
        if count < 5 or start == 0 or stop == len(soles) or any(start < s.start and s.stop < stop for s in steps):
            continue
        (height, misfit), (sole_height, sole_misfit) = _arc(centre[start:stop]), _arc(soles[start:stop])
        is_arc = 0.07 < height < 1.2 and misfit < 0.06 * height and sole_misfit < 0.15 * sole_height
        hands_move = np.ptp(wrists[start:stop], axis=0).min() > 0.5 * height
        crouches = min(bend[max(start - 2 * count, 0) : start].max(), bend[stop : stop + 2 * count].max()) > 30
        hands_are_free = (wrists[start:stop].min(1) - ground[start:stop]).min() > 0.2
        if is_arc and hands_move and hands_are_free and crouches:
            slowing = (count - 1) / fps / np.sqrt(8 * height / GRAVITY)
            found.append(Beat((start + stop) // 2, 1.0 if _FAST_FLIGHT < slowing < _SLOW_FLIGHT else slowing))
    return found


def _arc(heights: np.ndarray) -> tuple[float, float]:
    """How far the nearest parabola rises above its chord, and its root-mean-square misfit."""
    time = np.linspace(-1, 1, len(heights))
    curve = np.polyfit(time, heights, 2)
    return -curve[0], float(np.std(heights - np.polyval(curve, time)))

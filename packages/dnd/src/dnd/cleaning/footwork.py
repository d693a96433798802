"""The tempo of steps that are no gait, as in dancing, boxing or ball games.

A foot may move as slowly as it likes while the other is under the body's weight. Otherwise the body topples, and the
further it is from both feet, the sooner the step must end.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from dnd.cleaning.findings import both
from dnd.cleaning.footing import USUAL_LEG_M, leg_length, rough_center_of_mass

# Lengths are in legs, and times are those of a usual leg.
_SHORTEST_SWING, _UPRIGHT = 0.25, 0.6
# By how far the body is from the nearer ankle, the longest and the usual time of a swing.
_OFF_BALANCE = (0.14, 0.17, 0.22, 0.3, 0.4)
_SLOWEST_S, _USUAL_S = (1.3, 0.7, 0.58, 0.4, 0.3), (0.35, 0.32, 0.25, 0.19, 0.16)
_FASTEST_S = (0.25, 1.0, 1.5), (0.08, 0.14, 0.17)  # By the swing's length.
_SPRINTERS_KNEE = 95.0  # In degrees. A folded leg swings faster than those times.
_LEAST_SWAY = 0.15  # Of the swing. A body that moves less against one foot stands on it, wherever it seems to be.
_NEIGHBOURS, _NEAR_S = 2, 4.0


class _Swing(NamedTuple):
    row: int
    slowing: float
    verdict: int
    """1 if it is too slow for anybody, -1 if too fast, and otherwise 0."""


def odd_footwork(limbs: np.ndarray, bend: np.ndarray, fps: float) -> list[tuple[int, float]]:
    """The rows of impossible swings that have others like them nearby, and how many times too long those take.

    The limb joints (T, 12, 3) have z up, and `bend` (T,) is the greater knee flexion, in degrees.
    """
    swings, found = _swings(limbs, bend, fps), []
    for index, own in enumerate(swings):
        around = swings[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
        alike = [x.slowing for x in around if x.verdict == own.verdict and abs(x.row - own.row) < _NEAR_S * fps]
        if own.verdict and len(alike) > 1:
            found.append((own.row, float(np.median(alike))))
    return found


def _swings(limbs: np.ndarray, bend: np.ndarray, fps: float) -> list[_Swing]:
    """Each movement of one ankle against the other, timed by its length over its greatest speed."""
    leg, ankles = leg_length(limbs), limbs[:, both("ankle")]
    apart = gaussian_filter1d(ankles[:, 0, :2] - ankles[:, 1, :2], min(0.023 * fps, max(0.7, 0.01 * fps)), axis=0) / leg
    velocity = np.gradient(apart, axis=0) * fps
    speed = np.linalg.norm(velocity, axis=1)
    from_body = (ankles - rough_center_of_mass(limbs)[:, None]) / leg
    peaks, shapes = find_peaks(speed, prominence=0, wlen=max(3, round(_NEAR_S * fps)))
    found = []
    for peak in peaks[shapes["prominences"] > 0.55 * speed[peaks]].tolist():
        rows = _extent(velocity, peak, round(_NEAR_S * fps))
        if rows is None or from_body[rows, :, 2].min(1).max() > -_UPRIGHT:
            continue
        length = np.linalg.norm(apart[rows][-1] - apart[rows][0])
        if length < _SHORTEST_SWING or speed[rows].max() > speed[peak]:
            continue
        seconds = length / speed[peak] * np.sqrt(USUAL_LEG_M / leg)
        off_balance = np.linalg.norm(from_body[rows, :, :2], axis=-1).min(1).mean()
        sway = np.linalg.norm(np.ptp(from_body[rows, :, :2], axis=0), axis=-1).min()
        is_slow = sway > _LEAST_SWAY * length and seconds > np.interp(
            off_balance, _OFF_BALANCE, _SLOWEST_S, left=np.inf
        )
        is_fast = seconds < np.interp(length, *_FASTEST_S) and bend[rows].max() < _SPRINTERS_KNEE
        slowing = seconds / np.interp(off_balance, _OFF_BALANCE, _USUAL_S)
        found.append(_Swing(peak, slowing, int(is_slow) - int(is_fast)))
    return found


def _extent(velocity: np.ndarray, peak: int, reach: int) -> slice | None:
    """The rows around a peak of velocity (T, 2) that keep its way and some of its speed; None if an end is unseen."""
    first = max(peak - reach, 0)
    slow = first + np.flatnonzero(velocity[first : peak + reach] @ velocity[peak] < 0.3 * (velocity[peak] ** 2).sum())
    after = np.searchsorted(slow, peak)
    return slice(slow[after - 1], slow[after] + 1) if 0 < after < len(slow) else None

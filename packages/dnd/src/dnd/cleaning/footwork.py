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
_LEAST_SWAY = 0.15  # Of the swing. A body that moves less against one foot stands on it, wherever it seems to be.
_NEIGHBOURS, _NEAR_S = 2, 4.0


class _Swing(NamedTuple):
    row: int
    slowing: float
    is_too_slow: bool


def slow_footwork(limbs: np.ndarray, fps: float) -> list[tuple[int, float]]:
    """The rows of impossibly slow swings that have others like them nearby, and how many times too long those take.

    The limb joints (T, 12, 3) have z up. Quick swings prove nothing: a runner's feet are as quick in a sharp turn.
    """
    swings, found = _swings(limbs, fps), []
    for index, own in enumerate(swings):
        around = swings[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
        alike = [x.slowing for x in around if x.is_too_slow and abs(x.row - own.row) < _NEAR_S * fps]
        if own.is_too_slow and len(alike) > 1:
            found.append((own.row, float(np.median(alike))))
    return found


def _swings(limbs: np.ndarray, fps: float) -> list[_Swing]:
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
        slowing = seconds / np.interp(off_balance, _OFF_BALANCE, _USUAL_S)
        found.append(_Swing(peak, slowing, bool(is_slow)))
    return found


def _extent(velocity: np.ndarray, peak: int, reach: int) -> slice | None:
    """The rows around a peak of velocity (T, 2) that keep its way and some of its speed; None if an end is unseen."""
    first = max(peak - reach, 0)
    slow = first + np.flatnonzero(velocity[first : peak + reach] @ velocity[peak] < 0.3 * (velocity[peak] ** 2).sum())
    after = np.searchsorted(slow, peak)
    return slice(slow[after - 1], slow[after] + 1) if 0 < after < len(slow) else None

"""A world whose height drifts, as an estimator's does.

From one foothold to the next the ground may step, and along a path it may slope. What is too small for a step and too
gentle for a slope, or happens on the spot, is drift.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from dnd.cleaning.findings import moved, noted, points_of
from dnd.cleaning.footing import feet_of, resting_feet
from dnd.cleaning.tilt import UP
from dnd_data.body import Body
from dnd_data.geometry.signals import runs
from dnd_data.records import Track

_LEAST_STEP_M, _LEAST_DRIFT_M = 0.10, 0.03
_HIGHEST_STAIR_M = 0.25
_LEAST_GRADE, _LEAST_RUN_M, _SLOPE_SPAN_M = 0.04, 1.2, 2.0
_LONGEST_FOOTHOLD_S, _SMOOTHING_S = 0.5, 0.25


def remove_drift(track: Track, body: Body) -> Track:
    """The track with its feet at one height wherever the ground neither steps nor slopes."""
    times, places = _footholds(points_of(track, body), track.fps)
    if len(times) < 4:
        return track
    rises = np.diff(places[:, 2])
    is_step = np.abs(rises) > _LEAST_STEP_M
    rises[is_step] = 0
    rises[~is_step] -= _slopes_rise(places[:, :2], rises)[~is_step]
    heights = median_filter(np.append(0, rises.cumsum()), 3, mode="nearest")
    drift = gaussian_filter1d(np.interp(np.arange(len(track)) / track.fps, times, heights), _SMOOTHING_S * track.fps)
    drift -= drift[0]
    if np.ptp(drift) < _LEAST_DRIFT_M:
        return track
    return noted(
        moved(track, np.eye(3), -drift[:, None] * UP),
        f"The estimator's world drifts in height by {100 * np.ptp(drift):.0f} cm, which was taken out. Steps under "
        f"{100 * _LEAST_STEP_M:.0f} cm and slopes under {_LEAST_GRADE:.0%} go with it.",
    )


def _footholds(points: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """The times (N,) and places (N, 3) at which a sole rests, in order. A long stance counts as several."""
    feet, found = feet_of(points), []
    soles = np.fmin.reduce(feet[:, 1:, :, 2], axis=1)
    soles = soles if np.isfinite(soles).any(0).all() else feet[:, 0, :, 2]
    is_down = soles - soles.min(1, keepdims=True) < _HIGHEST_STAIR_M
    for side, resting in enumerate((resting_feet(feet, fps) & is_down).T):
        for start, stop in runs(resting):
            for rows in np.array_split(np.arange(start, stop), 1 + int((stop - start) / fps / _LONGEST_FOOTHOLD_S)):
                found.append([rows.mean() / fps, *feet[rows, 0, side, :2].mean(0), np.median(soles[rows, side])])
    table = np.array(sorted(found)).reshape(-1, 4)
    return table[:, 0], table[:, 1:]


def _slopes_rise(places: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """The part (N - 1,) of each rise between footholds (N, 2) that a slope along the path explains."""
    strides, explained = np.diff(places, axis=0), np.zeros(len(rises))
    walked = np.linalg.norm(np.diff((places[1:] + places[:-1]) / 2, axis=0, prepend=places[:1]), axis=1).cumsum()
    for index, (first, last) in enumerate(np.searchsorted(walked, walked[:, None] + [-_SLOPE_SPAN_M, _SLOPE_SPAN_M])):
        near = places[first : last + 1] - places[first : last + 1].mean(0)
        direction = np.linalg.eigh(near.T @ near)[1][:, -1]
        if np.ptp(near @ direction) > _LEAST_RUN_M:
            runs_m = strides[first:last] @ direction
            grade = runs_m @ rises[first:last] / (runs_m @ runs_m)
            explained[index] = grade * (strides[index] @ direction) if abs(grade) > _LEAST_GRADE else 0
    return explained

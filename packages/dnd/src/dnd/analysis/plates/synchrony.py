"""Measured forces on a result's clock."""

import numpy as np

from dnd.analysis.gait import LOADED_BODY_WEIGHTS

FARTHEST_SHIFT_S = 60.0
_RATE, _COARSE_STEP = 100, 5
_LONGEST_COMPARED_S = 30.0
_LEAST_SHIFT_S = 0.06
_CLEARLY_BETTER = 0.6
_LEAST_OVERLAP = 0.7  # Of the most that any shift gives: a short, quiet stretch fits anywhere.


def frame_means(time: np.ndarray, values: np.ndarray, ticks: np.ndarray, fps: float) -> np.ndarray:
    """The mean of `values` (N, ...) over the frame around each of `ticks` (T,). NaN beyond the ends, and at gaps."""
    edges = np.concatenate(
        [[1.5 * time[0] - 0.5 * time[1]], (time[:-1] + time[1:]) / 2, [1.5 * time[-1] - 0.5 * time[-2]]]
    )
    starts, ends = (np.clip(ticks + half / fps, edges[0], edges[-1]) for half in (-0.5, 0.5))

    def mean(column: np.ndarray) -> np.ndarray:
        integral = np.concatenate([[0.0], np.cumsum(column * np.diff(edges))])
        return (np.interp(ends, edges, integral) - np.interp(starts, edges, integral)) / (ends - starts).clip(1e-12)

    covered = (ticks >= edges[0]) & (ticks <= edges[-1])
    columns = [
        np.where(covered & (mean(np.isnan(column)) < 1e-6), mean(np.nan_to_num(column)), np.nan)
        for column in values.reshape(len(time), -1).T
    ]
    return np.stack(columns, axis=-1).reshape(len(ticks), *values.shape[1:])


def find_shift(time: np.ndarray, plate_loads: np.ndarray, foot_loads: np.ndarray, fps: float) -> float:
    """What the plates' clock reads at the first frame. Zero, unless the forces say clearly otherwise.

    `plate_loads` (N, P) and `foot_loads` (T, 2) are vertical, in body weights.
    """
    seen = np.flatnonzero(np.isfinite(foot_loads).all(1)) / fps
    if len(seen) < 2:
        return 0.0
    ticks = np.arange(seen[0], min(seen[-1], seen[0] + _LONGEST_COMPARED_S), 1 / _RATE)
    feet = frame_means(np.arange(len(foot_loads)) / fps, foot_loads, ticks, min(fps, _RATE))
    bearers = np.column_stack([feet, feet.sum(1)])
    reach = round(FARTHEST_SHIFT_S * _RATE)
    plates = frame_means(time, plate_loads, ticks[0] + np.arange(-reach, reach + len(ticks)) / _RATE, _RATE)

    def misfit(lag: int) -> tuple[float, int]:
        """The mean distance of each loaded plate from the left foot, the right or both, and the count of samples."""
        window = plates[reach + lag : reach + lag + len(ticks)]
        rows, columns = np.nonzero((window > LOADED_BODY_WEIGHTS) & np.isfinite(bearers[:, 2:]))
        distances = np.abs(window[rows, columns, None] - bearers[rows]).min(1)
        return (float(distances.mean()), len(rows)) if len(rows) else (np.inf, 0)

    coarse = {lag: misfit(lag) for lag in range(-reach + _COARSE_STEP, reach, _COARSE_STEP)}
    enough = _LEAST_OVERLAP * max(count for _, count in coarse.values())
    near = min((lag for lag in coarse if coarse[lag][1] >= enough), key=lambda lag: coarse[lag][0])
    best = min(range(near - _COARSE_STEP, near + _COARSE_STEP + 1), key=lambda lag: misfit(lag)[0])
    is_clear = misfit(best)[0] < _CLEARLY_BETTER * misfit(0)[0] and abs(best) >= _LEAST_SHIFT_S * _RATE
    return best / _RATE if is_clear else 0.0

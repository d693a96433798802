"""Captions and logos, which keep their place in the picture however the camera moves."""

import itertools

import numpy as np

from dnd.scene.optics import ANY_LENS
from dnd.scene.poses import fit_turn
from dnd.scene.tracking.corners import MIN_CORNERS, Sighting

_RESTING_PX, _SLIDING_PX = 0.3, 3.0


def caption_ids(keyframes: list[Sighting], frames: list[int], width_px: int) -> np.ndarray:
    """The corners that rest while the picture slides behind them, if it does so for much of the time.

    Before a still camera it is the other way round: there a bus slides, but not for long.
    """
    found, sliding_frames = [np.zeros(0, int)], 0
    for (first, later), span in zip(itertools.pairwise(keyframes), np.diff(frames), strict=True):
        ids, here, there = np.intersect1d(first.ids, later.ids, assume_unique=True, return_indices=True)
        before, after = first.pixels[here], later.pixels[there]
        moved = np.linalg.norm(after - before, axis=1)
        resting, sliding = moved < _RESTING_PX, moved > _SLIDING_PX
        if (
            resting.any()
            and sliding.sum() > max(MIN_CORNERS, resting.sum() / 5)
            and _is_backdrop(before[sliding], after[sliding], width_px)
        ):
            found.append(ids[resting])
            sliding_frames += int(span)
    return np.concatenate(found) if sliding_frames > 0.4 * (frames[-1] - frames[0]) else found[0]


def _is_backdrop(before: np.ndarray, after: np.ndarray, width_px: int) -> bool:
    """These corners (N, 2) spread over the picture, and move roughly as one."""
    left, right = np.quantile(before[:, 0], [0.05, 0.95])
    if right - left < 0.5 * width_px:
        return False
    errors = fit_turn(ANY_LENS.rays(before), ANY_LENS.rays(after), ANY_LENS.focal_px, rounds=3)[1]
    return bool(np.quantile(errors, 0.75) < 0.5 * np.median(np.linalg.norm(after - before, axis=1)))

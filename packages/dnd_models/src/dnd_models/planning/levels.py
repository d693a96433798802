"""The height of the surface stood on, where that is not one flat floor: a box, a step, a roof."""

import numpy as np
import torch
from scipy.ndimage import median_filter
from torch import Tensor

from dnd_data.geometry.signals import bridge, runs

# The least change of level that is not put down to error, for measured world positions and for a single camera.
LEAST_WORLD_CHANGE_M, LEAST_CAMERA_CHANGE_M = 0.06, 0.16
LEAST_FLIGHT_S, MARGIN_S = 0.09, 0.5


def support_levels(sole_heights: Tensor, contact: Tensor, fps: float, in_world: bool) -> Tensor:
    """The level (B, T), zero at its lowest, from heights (B, T, 4) above any datum and contact probabilities."""
    pairs = zip(sole_heights.cpu().numpy(), contact.cpu().numpy() > 0.5, strict=True)
    levels = [_levels(heights, down, fps, in_world) for heights, down in pairs]
    return torch.from_numpy(np.stack(levels)).to(sole_heights)


def _levels(heights: np.ndarray, down: np.ndarray, fps: float, in_world: bool) -> np.ndarray:
    lowest = np.where(down, heights, np.inf).min(-1)
    stances = runs(down.max(-1))
    levels = np.full(len(heights), np.nan)
    if in_world:
        for start, stop in stances:
            levels[start:stop] = median_filter(lowest[start:stop], 2 * round(0.25 * fps) + 1, mode="reflect")
        levels = bridge(levels)
        above_floor = levels - np.median(levels[levels < levels.min() + LEAST_WORLD_CHANGE_M])
        return np.where(above_floor > LEAST_WORLD_CHANGE_M, above_floor, 0.0)

    # One camera's heights drift, so only a change across a single flight is believed.
    level, edge, before = 0.0, round(0.3 * fps), None
    for stance in stances:
        if before is not None and _is_jump(before, stance, len(heights), fps):
            change = np.median(lowest[slice(*stance)][:edge]) - np.median(lowest[slice(*before)][-edge:])
            level += change if abs(change) > LEAST_CAMERA_CHANGE_M else 0.0
        levels[slice(*stance)], before = level, stance
    levels = bridge(levels)
    return levels - levels.min()


def _is_jump(before: tuple[int, int], after: tuple[int, int], frames: int, fps: float) -> bool:
    """Two stances have a real flight between them, and not just as the person enters or leaves the picture."""
    return after[0] - before[1] > LEAST_FLIGHT_S * fps and min(before[1], frames - after[0]) > MARGIN_S * fps

"""The height of the ground under each foot: a floor, a box, stairs, a slope.

Neighbouring footholds share a level unless the evidence says otherwise, so flat ground stays flat over minutes.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import median_filter
from torch import Tensor

from dnd_data.geometry.signals import bridge, runs

# The least rise that is not put down to error, for measured world positions and for a single camera.
LEAST_WORLD_RISE_M, LEAST_CAMERA_RISE_M = 0.06, 0.1
SAME_LEVEL_M = 0.035
# Without DyNet's word for it, a camera is believed only about a jump to another level.
LEAST_JUMP_M, LEAST_FLIGHT_S, MARGIN_S = 0.16, 0.09, 0.5
RISE_ERROR = 0.2  # As a share of the height climbed.
SURE, DOUBTFUL = 0.5, 0.2  # Probabilities of uneven ground. Where DyNet is doubtful, twice the least rise is needed.
LEAST_SLOPE_M = 0.015  # For each foothold. Errors add up to as much.
# Where nothing measures the camera's travel, a rise comes out short by this factor. A descent does not.
CLIMB_GAIN = 1.25
_COMPARED_S = 0.6
_DRIFT_FOOTHOLDS, _LEAST_DRIFT_FOOTHOLDS = 20, 8


class Foothold(NamedTuple):
    start: int
    stop: int
    foot: int


def find_ground(
    sole_heights: Tensor, contact: Tensor, uneven: Tensor, fps: float, in_world: bool, anchored: bool = True
) -> Tensor:
    """The ground under each foot, (B, T, 2), zero at its lowest, and interpolated while the foot swings.

    Args:
        sole_heights: (B, T, 4), of the heels and toes above any datum, with the probabilities of `contact`.
        uneven: (B, T), the probability that the ground changes level here.
        anchored: The camera's path is known.
    """
    columns = (sole_heights.unflatten(-1, (2, 2)).amin(-1), contact.unflatten(-1, (2, 2)).amax(-1) > 0.5, uneven)
    samples = zip(*(column.cpu().numpy() for column in columns), strict=True)
    ground = [
        _measured(height, down, fps)
        if in_world
        else _inferred(height, down, said, fps, 1.0 if anchored else CLIMB_GAIN)
        for height, down, said in samples
    ]
    return torch.from_numpy(np.stack(ground)).to(sole_heights)


def find_footholds(down: np.ndarray) -> list[Foothold]:
    """The stances of both feet, given (T, 2) where each is down, in the order of their landings."""
    return sorted(Foothold(start, stop, foot) for foot in range(2) for start, stop in runs(down[:, foot]))


def _measured(heights: np.ndarray, down: np.ndarray, fps: float) -> np.ndarray:
    """Motion capture does not drift, so each foothold is as high as it was measured, or else on the floor."""
    stances, ground = find_footholds(down), np.full(heights.shape, np.nan)
    if not stances:
        return np.zeros(heights.shape)
    for start, stop, foot in stances:
        ground[start:stop, foot] = median_filter(heights[start:stop, foot], 2 * round(0.6 * fps) + 1, mode="reflect")
    lowest = np.nanpercentile(ground, 3)
    ground -= np.median(ground[ground < lowest + SAME_LEVEL_M])
    levels = np.array([np.median(ground[start:stop, foot]) for start, stop, foot in stances])
    is_raised = np.zeros(len(stances), bool)
    for first, last in runs(levels > SAME_LEVEL_M):  # The foot of a ramp counts if the ramp does.
        is_raised[first:last] = levels[first:last].max() > LEAST_WORLD_RISE_M
    for (start, stop, foot), raised in zip(stances, is_raised, strict=True):
        ground[start:stop, foot] = ground[start:stop, foot].clip(min=0) if raised else 0.0
    return bridge(ground)


def _inferred(heights: np.ndarray, down: np.ndarray, uneven: np.ndarray, fps: float, gain: float) -> np.ndarray:
    """One camera's heights drift, so only the rise from one foothold to the next is known, and only roughly."""
    stances, ground = find_footholds(down), np.full(heights.shape, np.nan)
    rises, belief = np.zeros((2, len(stances)))
    reach = round(_COMPARED_S * fps)
    for index in range(1, len(stances)):
        before, (start, stop, foot) = stances[index - 1], stances[index]
        until = min(before.stop, start + reach)
        earlier = heights[max(before.start, until - 2 * reach) : until, before.foot]
        rises[index] = np.median(heights[start : min(stop, start + 2 * reach), foot]) - np.median(earlier)
        is_jump = abs(rises[index]) > LEAST_JUMP_M and _follows_a_flight(start, down, fps)
        belief[index] = max(is_jump, uneven[max(0, start - reach // 2) : start + reach // 3 + 1].mean())
    rises -= _drift(rises, belief)
    for (start, stop, foot), level in zip(stances, _levels(np.maximum(rises, gain * rises), belief), strict=True):
        ground[start:stop, foot] = level
    return bridge(ground - np.nanmin(ground)) if stances else np.zeros(heights.shape)


def _drift(rises: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """What each foothold seems to rise by on level ground, as those around it show."""
    drift, is_level = np.zeros(len(rises)), belief < SURE
    for index in np.flatnonzero(belief > DOUBTFUL):
        near = slice(max(index - _DRIFT_FOOTHOLDS, 1), index + _DRIFT_FOOTHOLDS)
        if is_level[near].sum() >= _LEAST_DRIFT_FOOTHOLDS:
            drift[index] = np.median(rises[near][is_level[near]])
    return drift


def _levels(rises: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """Each foothold's level. A climb that ends near a level stood on before ends on it."""
    levels, visited = np.zeros(len(rises)), [0.0]
    for first, last in runs(belief > DOUBTFUL):
        climb = np.cumsum(rises[first:last])
        extent = np.ptp(np.r_[0.0, climb])
        has_a_step = np.abs(rises[first:last]).max() > LEAST_WORLD_RISE_M
        least = LEAST_CAMERA_RISE_M * (1 if belief[first:last].max() > SURE else 2)
        if extent < max(least, 0 if has_a_step else LEAST_SLOPE_M * (last - first)):
            continue
        climb += levels[first]
        nearest = min(visited, key=lambda level: abs(level - climb[-1]))
        if abs(nearest - climb[-1]) < SAME_LEVEL_M + RISE_ERROR * extent:
            effort = np.cumsum(np.abs(rises[first:last]))
            climb += (nearest - climb[-1]) * effort / effort[-1]
        for index in range(len(climb)):  # Footholds on the level that is left, or reached, are on it exactly.
            for level in (levels[first], climb[-1]):
                climb[index] = level if abs(climb[index] - level) < SAME_LEVEL_M else climb[index]
        levels[first:last], levels[last:] = climb, climb[-1]
        visited.append(climb[-1])
    return levels


def _follows_a_flight(landing: int, down: np.ndarray, fps: float) -> bool:
    """A real flight ends here, and not just as the person enters or leaves the picture."""
    take_off = landing - int(down[landing - 1 :: -1].any(-1).argmax()) if landing else 0
    return landing - take_off > LEAST_FLIGHT_S * fps and min(take_off, len(down) - landing) > MARGIN_S * fps

"""The focal length: the user's, the metadata's, one measured from the camera's turning, or a phone's."""

import math

import numpy as np

from dnd.video.background import Stretch
from dnd.video.egomotion import fit_turn

# A phone's main camera is 26 mm in 35 mm terms, or 0.75 of the image's long side; video is cropped a little.
PHONE_FOCAL_PER_LONG_SIDE = 0.8
_FILM_WIDTH_MM = 34.6  # The long side of a 4:3 sensor with the diagonal of 35 mm film; wider formats crop its height.
_CANDIDATES = np.geomspace(0.3, 3.0, 25)
_MOST_PAIRS = 16
_AGREEMENT = 0.06
_LEFT_PX, _LEFT_PER_SHIFT = 0.5, 0.003  # What a turn may leave unexplained: patches warp as they move.


def choose_focal(
    given_px: float | None, focal_35mm: float | None, stretches: list[Stretch], long_side: int, working_pixel: float
) -> tuple[float, str]:
    """The focal length in pixels of the upright image, and a sentence that says where it came from."""
    if given_px is not None:
        return given_px, f"The focal length is {given_px:.0f} px, as given."
    if focal_35mm is not None and 8 <= focal_35mm <= 1000:
        focal = focal_35mm / _FILM_WIDTH_MM * long_side
        return focal, f"The focal length is {focal:.0f} px, from the file's metadata ({focal_35mm:g} mm equivalent)."
    if (measured := _from_turning(stretches, long_side / working_pixel)) is not None:
        focal = measured * working_pixel
        return focal, f"The focal length is {focal:.0f} px, estimated from the camera's turning."
    focal = PHONE_FOCAL_PER_LONG_SIDE * long_side
    return focal, f"The focal length is assumed to be {focal:.0f} px, as for a phone's main camera; --focal sets it."


def _from_turning(stretches: list[Stretch], long_side: float) -> float | None:
    """A turn moves the image's edges further than its middle, by an amount that gives the focal length away.

    Travel mimics that, so several pairs of frames must each be explained by a turn alone, and agree.
    """
    pairs = [pair for stretch in stretches for pair in _widest_pairs(stretch)]
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    estimates: list[float] = []
    for tried, pair in enumerate(pairs, 1):
        if (estimate := _best_log_focal(pair, long_side)) is not None:
            estimates.append(estimate)
        elif tried - len(estimates) > len(pairs) / 2:
            return None
    if len(estimates) < 2:
        return None
    middle = float(np.median(estimates))
    return math.exp(middle) if (np.abs(np.array(estimates) - middle) < _AGREEMENT).mean() >= 0.7 else None


def _widest_pairs(stretch: Stretch) -> list[np.ndarray]:
    """The first frame with the farthest-turned frame of each half of the stretch, each (2, N, 2)."""
    corners = np.array(stretch.corners, float)
    shift = np.linalg.norm(np.nansum(corners - corners[0], axis=1), axis=-1) / corners.shape[1]
    farthest = [half[shift[half].argmax()] for half in np.array_split(np.arange(len(corners)), 2) if len(half)]
    return [corners[[0, row]] for row in farthest if shift[row] > 5.0]


def _best_log_focal(pair: np.ndarray, long_side: float) -> float | None:
    first, later = pair[:, np.isfinite(pair).all((0, 2))]
    cost = _misfit(first, later, _CANDIDATES * long_side)[0]
    best = int(cost.argmin())
    if not 2 <= best < len(cost) - 2 or min(cost[best - 2], cost[best + 2]) < 1.25 * cost[best]:
        return None
    finer = np.geomspace(_CANDIDATES[best - 1], _CANDIDATES[best + 1], 25) * long_side
    cost, distances = _misfit(first, later, finer)
    shift = np.median(np.linalg.norm(later - first, axis=1))
    is_only_a_turn = np.quantile(distances[cost.argmin()], 0.9) < _LEFT_PX + _LEFT_PER_SHIFT * shift
    return math.log(finer[cost.argmin()]) if is_only_a_turn else None


def _misfit(first: np.ndarray, later: np.ndarray, focals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each focal length, the cost (F,) of the best turn, and the distances (F, N) that it leaves."""
    distances = fit_turn(first, later, focals)[1]
    return (np.minimum(distances, 1.5) ** 2).mean(1), distances

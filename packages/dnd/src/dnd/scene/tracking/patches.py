"""Finds the patch around each corner again, allowing for a change of viewpoint and of exposure.

A patch is always compared with its first appearance. Matching each frame to the one before would let errors add up,
and on ground that rushes towards the camera they all point one way.
"""

import math
from typing import NamedTuple

import cv2
import numba
import numpy as np

RADIUS_PX = 6
_OFFSETS = np.mgrid[-RADIUS_PX : RADIUS_PX + 1, -RADIUS_PX : RADIUS_PX + 1][::-1].reshape(2, -1).astype(np.float32)
_STIFFNESS = 0.3  # Keeps the shape where the picture says nothing of it: a clean corner looks the same at any size.
_ITERATIONS, _CONVERGED_PX = 8, 0.04
_PIXELS_THAT_ERR_TOGETHER = 12.0
_LASTING_SHARE = 0.85  # Of a true corner's least slope. Interpolation blurs away the rest.
_CODEC_ERROR = 0.6  # Grey levels. A codec copies faint texture from frame to frame, so it matches too well.


class Patches(NamedTuple):
    look: np.ndarray
    """(N, P), with mean 0 and length 1."""
    solver: np.ndarray
    """(N, 6, P), from a difference in look to a step in position (2) and shape (4)."""
    sharpness: np.ndarray
    """(N,), the squared slope of `look`, per pixel, in the direction in which it is least."""
    probe: np.ndarray
    """(N, P). Its product with a look is the share of that least slope which the look has too."""
    contrast: np.ndarray
    """(N,), the length that `look` had, in grey levels."""


class Match(NamedTuple):
    warp: np.ndarray
    """(N, 2, 3), from an offset within the patch, (x, y, 1), to the image."""
    correlation: np.ndarray
    """(N,), 0 where the patch has left the image."""
    deviation_px: np.ndarray
    """(N,), of the position."""


def cut_patches(grey: np.ndarray, corners: np.ndarray) -> Patches:
    """For `corners` (N, 2) on whole pixels, away from the edge of `grey`."""
    columns, rows = (corners[:, :, None] + _OFFSETS).astype(int).swapaxes(0, 1)
    look = grey[rows, columns].astype(np.float32)
    look -= look.mean(1, keepdims=True)
    length = np.linalg.norm(look, axis=1, keepdims=True) + 1e-6
    by_x, by_y = (
        cv2.Sobel(grey, cv2.CV_32F, *order, ksize=1)[rows, columns] / (2 * length) for order in ((1, 0), (0, 1))
    )
    look /= length
    x, y = _OFFSETS
    slopes = np.stack([by_x, by_y, by_x * x, by_x * y, by_y * x, by_y * y], 1)
    slopes -= slopes.mean(2, keepdims=True) + (slopes @ look[..., None]) * look[:, None]  # Exposure explains that much.
    curvature = slopes @ slopes.mT
    sharpness, directions = np.linalg.eigh(curvature[:, :2, :2])
    solver = np.linalg.inv(curvature + np.diag([1e-5] * 2 + [_STIFFNESS] * 4)).astype(np.float32) @ slopes
    return Patches(look, solver, sharpness[:, 0].clip(1e-6), _probe(look, directions[..., 0]), length[:, 0])


def _probe(look: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """(N, P): DᵀD look / |D look|², where D takes the slope along `direction` (N, 2)."""
    square, (x, y) = look.reshape(-1, 2 * RADIUS_PX + 1, 2 * RADIUS_PX + 1), direction.T[..., None, None]
    taps = ((np.s_[:, 1:-1, 2:], x), (np.s_[:, 1:-1, :-2], -x), (np.s_[:, 2:, 1:-1], y), (np.s_[:, :-2, 1:-1], -y))
    slope, probe = np.sum([weight * square[tap] for tap, weight in taps], axis=0), np.zeros_like(square)
    for tap, weight in taps:
        probe[tap] += weight * slope
    return probe.reshape(look.shape) / ((slope**2).sum((1, 2))[:, None] + 1e-6)


def find_patches(grey: np.ndarray, patches: Patches, which: np.ndarray, guess: np.ndarray) -> Match:
    """Of the patches numbered `which` (N,), starting from the warps `guess` (N, 2, 3)."""
    warp, (correlation, lasting) = guess.astype(np.float32), np.zeros((2, len(which)), np.float32)
    _align(grey, patches, which, warp, correlation, lasting)
    noise = (1 - correlation**2).clip(0) / _OFFSETS.shape[1] + (_CODEC_ERROR / patches.contrast[which]) ** 2
    # Grain makes a corner of any edge. It is gone in the next frame, and the patch then slides along the edge.
    sharpness = patches.sharpness[which] * (lasting / _LASTING_SHARE).clip(0.01, 1) ** 2
    return Match(warp, correlation, np.sqrt(_PIXELS_THAT_ERR_TOGETHER * noise / sharpness))


@numba.njit(cache=True, fastmath=True)
def _align(
    grey: np.ndarray, patches: Patches, which: np.ndarray, warps: np.ndarray, fit: np.ndarray, lasting: np.ndarray
) -> None:
    """Inverse compositional Gauss-Newton, in place."""
    look, solver = patches.look, patches.solver
    seen, step = np.zeros(look.shape[1], np.float32), np.empty(6, np.float32)
    for row, patch in enumerate(which):
        warp = warps[row]
        for _ in range(_ITERATIONS):
            if not _sample(grey, warp, seen):
                fit[row] = 0.0
                break
            fit[row] = _dot(seen, look[patch])
            for k in range(6):
                step[k] = _dot(seen, solver[patch, k]) / max(fit[row], 0.6)
            for axis in range(2):
                a, b = warp[axis, 0], warp[axis, 1]
                warp[axis, 0] -= a * step[2] + b * step[4]
                warp[axis, 1] -= a * step[3] + b * step[5]
                warp[axis, 2] -= a * step[0] + b * step[1]
            if abs(step[0]) + abs(step[1]) < _CONVERGED_PX:
                break
        lasting[row] = _dot(seen, patches.probe[patch])


@numba.njit(cache=True, fastmath=True)
def _sample(grey: np.ndarray, warp: np.ndarray, out: np.ndarray) -> bool:
    """Fills `out` as `Patches.look`, unless the patch leaves the image."""
    for axis in range(2):
        reach = RADIUS_PX * (abs(warp[axis, 0]) + abs(warp[axis, 1])) + 0.01
        if not reach < warp[axis, 2] < grey.shape[1 - axis] - 1 - reach:
            return False
    count, total = 0, np.float32(0)
    for v in range(-RADIUS_PX, RADIUS_PX + 1):
        x = warp[0, 2] + warp[0, 1] * np.float32(v) - warp[0, 0] * np.float32(RADIUS_PX)
        y = warp[1, 2] + warp[1, 1] * np.float32(v) - warp[1, 0] * np.float32(RADIUS_PX)
        for _ in range(2 * RADIUS_PX + 1):
            left, top = np.uint32(x), np.uint32(y)
            right, bottom = np.uint32(left + 1), np.uint32(top + 1)
            across, down = x - np.float32(left), y - np.float32(top)
            upper = grey[top, left] + across * (grey[top, right] - grey[top, left])
            lower = grey[bottom, left] + across * (grey[bottom, right] - grey[bottom, left])
            out[count] = upper + down * (lower - upper)
            total += out[count]
            count, x, y = count + 1, x + warp[0, 0], y + warp[1, 0]
    out -= total / np.float32(count)
    out *= np.float32(1 / math.sqrt(_dot(out, out) + 1e-6))
    return True


@numba.njit(cache=True, fastmath=True)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total  # type: ignore[return-value]

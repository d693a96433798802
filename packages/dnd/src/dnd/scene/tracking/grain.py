"""Smooths a picture before corners are looked for, and more so if its grain would pass for them."""

import cv2
import numpy as np

_SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32) / np.float32(np.sqrt(6))  # It keeps white noise as strong.
_DEVIATION_PER_MEAN = np.sqrt(np.pi / 2)
_TILES = 16
_LEAST_GRAIN = 2.5  # Grey levels.
_LEAST_SHARE = 0.08  # Of the picture's contrast. Asphalt in sunshine is as rough as grain, but it lasts.
_GRAIN_BLUR_PX = 1.6


def is_grainy(grey: np.ndarray) -> bool:
    """Whether even the smoother parts of the picture are rough."""
    roughness = np.abs(cv2.sepFilter2D(grey, cv2.CV_32F, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE))
    tiles = cv2.resize(roughness, (_TILES, _TILES), interpolation=cv2.INTER_AREA)
    return bool(_DEVIATION_PER_MEAN * np.quantile(tiles, 0.25) > max(_LEAST_GRAIN, _LEAST_SHARE * grey.std()))


def smoothed(grey: np.ndarray, *, against_grain: bool) -> np.ndarray:
    return cv2.GaussianBlur(grey, (0, 0), _GRAIN_BLUR_PX) if against_grain else cv2.GaussianBlur(grey, (3, 3), 0)

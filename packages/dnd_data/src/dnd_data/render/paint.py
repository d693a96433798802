"""Random colours and mottling for textures."""

import colorsys

import cv2
import numpy as np


def muted_colour(rng: np.random.Generator, darkest: float = 0.1, most_vivid: float = 0.85) -> np.ndarray:
    """(3,), RGB out of 255. Most things are greyish, and a few are vivid."""
    return 255 * np.array(colorsys.hsv_to_rgb(rng.random(), most_vivid * rng.random() ** 2, rng.uniform(darkest, 0.95)))


def mottle(rng: np.random.Generator, shape: tuple[int, ...], cell_px: tuple[float, float]) -> np.ndarray:
    """Smooth noise of deviation about 1, (height, width), whose blots are `cell_px` high and wide."""
    coarse = rng.standard_normal((int(shape[0] / cell_px[0]) + 2, int(shape[1] / cell_px[1]) + 2), dtype=np.float32)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)

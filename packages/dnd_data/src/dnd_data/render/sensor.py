"""What a real camera adds to a clean rendering."""

from collections.abc import Iterator

import cv2
import numpy as np

_SHIFTS = 64


def soft_and_grainy(images: Iterator[np.ndarray], rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Images of one size, with the noise without which a still person would give a detector no jitter."""
    softness, strength, grain = rng.uniform(0.3, 0.9), rng.uniform(0.5, 4.0), None
    for image in images:
        height, width = image.shape[:2]
        if grain is None:
            grain = rng.normal(0, strength, (height + _SHIFTS, width + _SHIFTS, 1)).round().astype(np.int8).repeat(3, 2)
        top, left = rng.integers(_SHIFTS, size=2)
        noise = grain[top : top + height, left : left + width]
        yield cv2.add(cv2.GaussianBlur(image, (3, 3), softness), noise, dtype=cv2.CV_8U)

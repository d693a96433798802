"""The lens: a focal length and one term of radial distortion, about the middle of the picture."""

from typing import NamedTuple

import numpy as np

RIM_PX = 367.0
"""From the middle of the working picture to its corner."""


class Optics(NamedTuple):
    focal_px: float
    distortion: float = 0.0
    """How much further out a pinhole would show what is at `RIM_PX`, as a share."""

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """(..., 3) with z = 1, for `pixels` (..., 2) from the middle of the picture."""
        pixels = pixels.astype(float)
        stretch = 1 + self.distortion * (pixels**2).sum(-1, keepdims=True) / RIM_PX**2
        return np.concatenate([pixels * stretch / self.focal_px, np.ones_like(stretch)], -1)

    def parameters(self) -> np.ndarray:
        """(2,), in which errors are about Gaussian."""
        return np.array([np.log(self.focal_px), self.distortion])

    def moved(self, step: np.ndarray) -> "Optics":
        return Optics(float(self.focal_px * np.exp(step[0])), float(self.distortion + step[1]))


class Belief(NamedTuple):
    """What is known of the lens."""

    optics: Optics
    deviation: np.ndarray
    """(2,), of `optics.parameters()`."""

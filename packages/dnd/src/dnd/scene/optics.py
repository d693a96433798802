"""The lens: a focal length, one term of radial distortion about the middle of the picture, and a rolling shutter."""

from typing import NamedTuple

import numpy as np

RIM_PX = 367.0
"""From the middle of the working picture to its corner; also about its short side."""
_PINCH_SHARE = 0.2


class Optics(NamedTuple):
    focal_px: float
    distortion: float = 0.0
    """How much further out a pinhole would show what is at `RIM_PX`, as a share."""
    delay_x: float = 0.0
    delay_y: float = 0.0
    """How many frames later a pixel is exposed than one `RIM_PX` to its left, and than one that far above it."""

    def rays(self, pixels: np.ndarray, velocity: np.ndarray | float = 0.0) -> np.ndarray:
        """(..., 3) with z = 1, for `pixels` (..., 2) from the middle of the picture that move at `velocity` a frame."""
        pixels = pixels - velocity * (pixels @ np.array([[self.delay_x], [self.delay_y]]) / RIM_PX)
        stretch = 1 + self.distortion * (pixels**2).sum(-1, keepdims=True) / RIM_PX**2
        return np.concatenate([pixels * stretch / self.focal_px, np.ones_like(stretch)], -1)

    def parameters(self) -> np.ndarray:
        """(4,), in which errors are about Gaussian."""
        return np.array([np.log(self.focal_px), *self[1:]])

    def moved(self, step: np.ndarray) -> "Optics":
        return Optics(float(self.focal_px * np.exp(step[0])), *(self[1:] + step[1:]).tolist())


LENS_PARAMETERS = len(Optics._fields)
ANY_LENS = Optics(500.0)
"""Good enough to tell whether corners move together."""


class Belief(NamedTuple):
    """What is known of the lens."""

    optics: Optics
    deviation: np.ndarray
    """(4,), of `optics.parameters()`."""

    def surprise(self, optics: Optics) -> tuple[np.ndarray, np.ndarray]:
        """How many deviations each parameter is off, and those deviations. Lenses bulge, but hardly ever pinch."""
        deviation = self.deviation * [1, _PINCH_SHARE if optics.distortion <= 0 else 1, 1, 1]
        return (optics.parameters() - self.optics.parameters()) / deviation, deviation


def usual_lens(focal_px: float, *, is_stated: bool) -> Belief:
    """Phones correct most of their distortion, and some their shutter."""
    return Belief(Optics(float(focal_px)), np.array([1e-5 if is_stated else 0.35, 0.02, 0.2, 0.2]))

"""What a person wears, as the colour of each part of the body, for telling people apart."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from dnd.video.blazepose import LANDMARK_NAMES, Pyramid, Sighting


class _Part(NamedTuple):
    """It is sampled between two landmarks, over a stretch of the way from one to the other, on both sides."""

    start: str
    stop: str
    stretch: tuple[float, float]
    weight: float
    """Thin parts count for less, since a small error puts their samples on the background."""
    neighbours: tuple[str, ...]
    """The parts whose colour it takes when the landmarks are a little off, or the body is folded."""


_PARTS = {
    "face": _Part("ear", "nose", (-0.1, 0.6), 0.3, ("neck", "chest")),
    "neck": _Part("ear", "shoulder", (-0.5, 0.2), 0.3, ("face", "chest")),
    "chest": _Part("shoulder", "hip", (0.1, 0.45), 2.0, ("belly",)),
    "belly": _Part("shoulder", "hip", (0.5, 0.85), 1.5, ("chest", "upper thigh")),
    "upper arm": _Part("shoulder", "elbow", (0.3, 0.9), 0.4, ("chest", "forearm")),
    "forearm": _Part("elbow", "wrist", (-0.1, 0.6), 0.2, ("upper arm", "belly")),
    "upper thigh": _Part("hip", "knee", (0.1, 0.5), 1.2, ("belly", "lower thigh")),
    "lower thigh": _Part("hip", "knee", (0.55, 0.95), 1.0, ("upper thigh", "shin")),
    "shin": _Part("knee", "ankle", (0.2, 0.8), 0.6, ("lower thigh",)),
}
_WEIGHTS = np.array([part.weight for part in _PARTS.values()])
_MAY_SHOW = np.array([[other in (name, *part.neighbours) for other in _PARTS] for name, part in _PARTS.items()])
UNLIKE = 22.0
"""A `mismatch` that one person hardly ever shows, even between single frames."""
_SAMPLES = 6
_LIGHTNESS_WEIGHT = 0.6  # Lightness changes with shade and exposure, hue much less.


def _sample_weights() -> np.ndarray:
    """(parts, samples, 33), each sample point as a mix of landmarks."""
    weights = np.zeros((len(_PARTS), 2, _SAMPLES, len(LANDMARK_NAMES)))
    for part, (start, stop, stretch, *_) in enumerate(_PARTS.values()):
        along = np.linspace(*stretch, _SAMPLES)
        inwards = 0.3 if stop in ("hip", "shoulder") else 0.0  # The trunk's landmarks lie on its outline.
        for side, names in enumerate((("left", "right"), ("right", "left"))):
            for name, share in zip(names, (1 - inwards, inwards), strict=True):
                for joint, weight in ((start, 1 - along), (stop, along)):
                    landmark = LANDMARK_NAMES.index(joint if joint == "nose" else f"{name}_{joint}")
                    weights[part, side, :, landmark] += share * weight
    return weights.reshape(len(_PARTS), 2 * _SAMPLES, -1)


_SAMPLE_WEIGHTS = _sample_weights()


def colours(image: Pyramid, sighting: Sighting) -> np.ndarray:
    """(parts, 3), in CIE Lab with lightness weighted down; NaN for parts outside the image."""
    points = _SAMPLE_WEIGHTS @ sighting.pixels
    inside = ((points >= 0) & (points < (image.width, image.height))).all(-1)
    x, y = np.clip(points, 0, (image.width - 1, image.height - 1)).astype(int).transpose(2, 0, 1)
    rgb = np.sort(image.level(0)[y, x], axis=1)[:, _SAMPLES - 2 : _SAMPLES + 2].mean(1, dtype=np.float32) / 255
    lab = cv2.cvtColor(rgb[None], cv2.COLOR_RGB2Lab)[0] * np.array([_LIGHTNESS_WEIGHT, 1, 1], np.float32)
    lab[inside.mean(1) < 0.7] = np.nan
    return lab


def difference(first: np.ndarray, second: np.ndarray) -> float:
    """The root mean square colour distance over the parts that both show; NaN if those are too few."""
    squared = ((first - second) ** 2).sum(-1)
    shared = squared[np.isfinite(squared)]
    return float(np.sqrt(shared.mean())) if len(shared) >= 3 else float("nan")


def mismatch(first: np.ndarray, second: np.ndarray) -> float:
    """Like `difference`, but forgiving of what one person's colours do within moments, as they turn and bend."""
    squared = ((first[:, None] - second) ** 2).sum(-1)
    shared = np.isfinite(squared.diagonal())
    if shared.sum() < 3:
        return float("nan")
    nearest = np.where(_MAY_SHOW, np.fmin(squared, squared.T), np.nan)
    return float(np.sqrt(np.average(np.nanmin(nearest[shared], axis=1), weights=_WEIGHTS[shared])))


def usual(samples: Sequence[np.ndarray]) -> np.ndarray:
    """(parts, 3), the median of several frames' colours; NaN for a part that none shows."""
    ordered = np.sort(samples, axis=0)
    middle = np.isfinite(ordered).sum(0, keepdims=True) // 2
    return np.take_along_axis(ordered, middle, axis=0)[0]

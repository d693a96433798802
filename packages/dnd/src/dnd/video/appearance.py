"""What a person wears, as the colour of each part of the body, for telling people apart."""

import cv2
import numpy as np

from dnd.video.blazepose import LANDMARK_NAMES, Pyramid, Sighting

# Each part is sampled between two landmarks, over a stretch of the way from one to the other, on both sides.
_PARTS = (
    ("ear", "nose", -0.1, 0.6),
    ("ear", "shoulder", -0.5, 0.2),
    ("shoulder", "hip", 0.1, 0.45),
    ("shoulder", "hip", 0.5, 0.85),
    ("shoulder", "elbow", 0.3, 0.9),
    ("elbow", "wrist", -0.1, 0.6),
    ("hip", "knee", 0.1, 0.5),
    ("hip", "knee", 0.55, 0.95),
    ("knee", "ankle", 0.2, 0.8),
)
_SAMPLES = 6
_LIGHTNESS_WEIGHT = 0.6  # Lightness changes with shade and exposure, hue much less.


def _sample_weights() -> np.ndarray:
    """(parts, samples, 33), each sample point as a mix of landmarks."""
    weights = np.zeros((len(_PARTS), 2, _SAMPLES, len(LANDMARK_NAMES)))
    for part, (start, stop, first, last) in enumerate(_PARTS):
        along = np.linspace(first, last, _SAMPLES)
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

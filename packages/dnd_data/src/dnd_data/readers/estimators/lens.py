"""A real lens, for the estimators that work with a made-up one and so misjudge the person's distance."""

import numpy as np

from dnd_data.readers.estimators.fields import Fields

PHONE_FOCAL_PER_LONG_SIDE = 0.8


def choose_lens(fields: Fields, sizes: np.ndarray, focal_px: float | None) -> tuple[np.ndarray, str]:
    """Intrinsics, (3, 3), for images of the `sizes` (N, 2: width, height), and a notice of what was assumed."""
    sizes = sizes[np.isfinite(sizes).all(1)]
    width, height = np.median(sizes, axis=0).round() if len(sizes) else (0.0, 0.0)
    if min(width, height) < 16:
        raise fields.error("it does not tell the size of its images")
    notice = f"The focal length is {focal_px or 0:.0f} px, as given."
    if focal_px is None:
        focal_px = PHONE_FOCAL_PER_LONG_SIDE * max(width, height)
        notice = f"The focal length is assumed to be {focal_px:.0f} px, as for a phone's main camera; --focal sets it."
    return np.array([[focal_px, 0, width / 2], [0, focal_px, height / 2], [0, 0, 1]]), notice

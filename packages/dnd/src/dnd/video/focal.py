"""The focal length: the user's, the metadata's, one measured from the camera's motion, or a phone's."""

from typing import NamedTuple

# A phone's main camera is 26 mm in 35 mm terms, or 0.75 of the image's long side; video is cropped a little.
PHONE_FOCAL_PER_LONG_SIDE = 0.8
_FILM_WIDTH_MM = 34.6  # The long side of a 4:3 sensor with the diagonal of 35 mm film; wider formats crop its height.


class Focal(NamedTuple):
    """In pixels of the upright image."""

    px: float
    notice: str
    is_stated: bool = False


def expected_focal(given_px: float | None, focal_35mm: float | None, long_side: int) -> Focal:
    """What is known before the video is looked at."""
    if given_px is not None:
        return Focal(given_px, f"The focal length is {given_px:.0f} px, as given.", True)
    if focal_35mm is not None and 8 <= focal_35mm <= 1000:
        px = focal_35mm / _FILM_WIDTH_MM * long_side
        return Focal(
            px, f"The focal length is {px:.0f} px, from the file's metadata ({focal_35mm:g} mm equivalent).", True
        )
    px = PHONE_FOCAL_PER_LONG_SIDE * long_side
    return Focal(px, f"The focal length is assumed to be {px:.0f} px, as for a phone's main camera; --focal sets it.")


def measured_focal(px: float) -> Focal:
    return Focal(px, f"The focal length is {px:.0f} px, estimated from the camera's motion.")

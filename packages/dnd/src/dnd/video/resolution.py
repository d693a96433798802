"""The sizes of image that are accepted."""

from pathlib import Path

from dnd_data.errors import InputError
from dnd_data.limits import MAX_PIXELS

MIN_SIDE_PX = 64


def check_resolution(path: Path, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        cause = f"its {width} x {height} pixels exceed the limit of {MAX_PIXELS / 1e6:.0f} million (8K)"
        raise InputError(path, cause, "Scale it down")
    if min(width, height) < MIN_SIDE_PX:
        cause = f"its {width} x {height} pixels are too few to show a person"
        raise InputError(path, cause, f"Use a copy with at least {MIN_SIDE_PX} pixels a side")

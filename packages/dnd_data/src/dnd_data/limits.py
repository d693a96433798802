"""The limits of what is accepted as input. Anything beyond them is refused before the work starts."""

from os import PathLike

from dnd_data.errors import InputError

MAX_SECONDS = 3600
MIN_FPS = 10
MAX_FPS = 240
MAX_CAPTURE_FPS = 2000  # Motion capture above MAX_FPS is thinned.
MAX_FRAMES = 216_000  # An hour at 60 frames/s, or a quarter of one at 240.
MAX_PIXELS = 8192 * 4320
MASS_KG = (10.0, 350.0)
HEIGHT_M = (0.8, 2.5)
MAX_UNPACKED_BYTES = 2**30
MAX_C3D_BYTES = 2**28  # ezc3d needs many times a file's size in memory.


def check_clock(path: str | PathLike[str], frames: int, fps: float, max_fps: float = MAX_FPS) -> None:
    """Refuse a recording whose rate or length is out of bounds."""
    # Files round their frame time, so a nominal rate may read a little off.
    if not 0.99 * MIN_FPS <= fps <= 1.01 * max_fps:
        raise InputError(
            path,
            f"the frame rate is {fps:g} per second, outside {MIN_FPS} to {max_fps:g}",
            "Resample it, or give the true rate with --fps",
        )
    if frames > MAX_FRAMES or frames / fps > MAX_SECONDS:
        raise InputError(
            path,
            f"it has {frames} frames ({frames / fps:.0f} s), and the limit is {MAX_FRAMES} frames or {MAX_SECONDS} s",
            "Split it into shorter recordings",
        )


def check_size(path: str | PathLike[str], unpacked_bytes: int, max_bytes: int | None = None) -> None:
    """Refuse a file that would take too much memory."""
    max_bytes = max_bytes or MAX_UNPACKED_BYTES
    if unpacked_bytes > max_bytes:
        raise InputError(
            path,
            f"its contents exceed the limit of {max_bytes // 2**20} MiB",
            "Split it into shorter recordings",
        )

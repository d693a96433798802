"""Keeps a long recording's peak memory near what is really in use."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LONG_FRAMES = 5000  # Fewer leave little waste, and fresh pages cost time.


def return_large_blocks_when_freed(from_mib: int = 8) -> None:
    """Left alone, glibc keeps freed blocks of up to 32 MiB. A frame of 1080p stays below the default, and is reused."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, from_mib * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)


@contextmanager
def few_holes(frames: int) -> Iterator[None]:
    """A long estimate's arrays of a few MiB each leave holes in the heap that later ones do not fit."""
    if frames > _LONG_FRAMES:
        return_large_blocks_when_freed(from_mib=1)
    try:
        yield
    finally:
        return_large_blocks_when_freed()

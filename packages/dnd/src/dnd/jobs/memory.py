"""Keeps a long recording's peak memory near what is really in use."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def return_large_blocks_when_freed() -> None:
    """Left alone, glibc keeps freed blocks of up to 32 MiB. A frame of 1080p stays below this limit, and is reused."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 8 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)

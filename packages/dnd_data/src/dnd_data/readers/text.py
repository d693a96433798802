"""Text files as other programs save them, and the numbers in them."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
_HEAD_BYTES = 2**19
_HEADER_LINES = 2000  # A BVH skeleton with fingers and a face.
_COMMON_RATES = (10, 12, 15, 20, 24, 25, 30, 40, 48, 50, 60, 72, 75, 80, 90, 100, 120, 125, 150, 180, 200, 240)


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """The file's contents, or their first `count` bytes, unpacked if gzipped."""
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != GZIP_MAGIC:
                size = path.stat().st_size
                limits.check_size(path, 0 if count else size)
                return file.read(count if count and count < size else None)  # `read` sets aside all that is asked for.
            with gzip.open(file) as unpacked:
                if count is None:
                    # Seeking unpacks without keeping anything, so a bomb costs no memory.
                    limits.check_size(path, unpacked.seek(limits.MAX_UNPACKED_BYTES + 1))
                    unpacked.seek(0)
                return unpacked.read(count)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(path, "the gzip archive is cut short or damaged", "Copy or export it again") from error
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the path and its permissions") from error


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or Windows text, with plain line ends, spaces and minus signs."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError as error:
            is_cut_short = error.reason == "unexpected end of data"
            text = data.removeprefix(codecs.BOM_UTF8).decode("utf-8" if is_cut_short else "cp1252", errors="replace")
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\N{NO-BREAK SPACE}", " "), ("\N{MINUS SIGN}", "-")):
        text = text.replace(odd, plain)
    return text.rstrip("\x1a\x00")


def read_head(path: Path) -> str:
    """Enough of a text file for its header, so that one beyond the limits is refused without reading it all."""
    return decode(read_bytes(path, _HEAD_BYTES))


def read_lines(path: Path, lines_per_frame: int = 1) -> list[str]:
    """The lines of a plain or gzipped text file that has about so many for each frame."""
    text, most = decode(read_bytes(path)), lines_per_frame * limits.MAX_FRAMES
    # A header, or a blank line after each row, is no reason to refuse.
    lines = text.split("\n", 3 * most)
    if len(lines) > 3 * most or sum(map(bool, lines)) > most + _HEADER_LINES:
        cause = f"it has over {most} {'frames' if lines_per_frame == 1 else 'rows'}"
        raise InputError(path, cause, "Split it into shorter recordings")
    return lines


def number(path: Path, cell: str, where: str) -> float:
    """A finite number, written with a decimal point or comma."""
    if not re.fullmatch(r"[+-]?(\d++[.,]?\d*+|[.,]\d+)([eE][+-]?\d+)?", cell.strip(), re.ASCII) or not np.isfinite(
        value := float(cell.replace(",", "."))
    ):
        raise InputError(path, f"{where} has {cell[:30]!r} where a number belongs", "Correct it, or export again")
    return value


def nominal_rate(frame_time: float, uncertainty: float) -> float:
    """Frames per second, undoing the rounding of a frame time that is known to within `uncertainty`."""
    for candidates in (_COMMON_RATES, (round(1 / frame_time) or 1,)):
        nearest = min(candidates, key=lambda rate: abs(1 / rate - frame_time))
        if abs(1 / nearest - frame_time) <= min(uncertainty, 0.05 * frame_time):
            return float(nearest)
    return 1 / frame_time

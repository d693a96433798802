"""The C3D format, through ezc3d."""

import struct
from pathlib import Path

import ezc3d
import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.markers import MarkerTrial
from dnd_data.readers.text import GZIP_MAGIC

_EXPORT_AGAIN = "Copy or export it again"
_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86


def parse_c3d(path: Path, fps: float | None = None) -> MarkerTrial:
    """Read the markers of a C3D file. `fps` overrides its rate."""
    _check_layout(path)
    try:
        c3d = ezc3d.c3d(str(path))
        point = c3d["parameters"]["POINT"]
        positions = np.asarray(c3d["data"]["points"][:3], dtype=float).T
        # Labels beyond the 255th continue in LABELS2, LABELS3 and so on.
        labels = [label for key in sorted(point) if key.startswith("LABELS") for label in point[key]["value"]]
        unit, rate = next(iter(point["UNITS"]["value"]), "") or "mm", fps or c3d["header"]["points"]["frame_rate"]
    except (OSError, RuntimeError, ValueError, KeyError, IndexError, TypeError, MemoryError) as error:
        raise InputError(path, f"the C3D file is damaged ({str(error)[:80]})", _EXPORT_AGAIN) from error
    rate = round(float(rate), 4)
    limits.check_clock(path, len(positions), rate, limits.MAX_CAPTURE_FPS)
    count = min(len(labels), positions.shape[1])
    return MarkerTrial(path, [str(label) for label in labels[:count]], positions[:, :count], unit, rate, "+z")


def _check_layout(path: Path) -> None:
    """ezc3d trusts the header, and would pad a truncated file or search a damaged one for minutes."""
    size = path.stat().st_size
    limits.check_size(path, size, limits.MAX_C3D_BYTES)
    with path.open("rb") as file:
        head = file.read(256 * _BLOCK)
    if head.startswith(GZIP_MAGIC):
        raise InputError(path, "it is a gzipped C3D file", "Unpack it first")
    parameters = (head[0] - 1) * _BLOCK
    processor = head[parameters + 3] if len(head) > max(parameters + 3, _BLOCK) else None
    if processor not in (_INTEL, _DEC, _MIPS):
        raise InputError(path, "the C3D header is cut short or damaged", _EXPORT_AGAIN)
    order = ">" if processor == _MIPS else "<"
    points, analogs, first, last, _, _, data_block = struct.unpack_from(order + "5HIH", head, 2)
    # A negative scale marks floating-point data, and each processor keeps the sign in another byte.
    word = 4 if head[{_INTEL: 15, _DEC: 13, _MIPS: 12}[processor]] & 0x80 else 2
    needed = (data_block - 1) * _BLOCK + (last - first + 1) * (4 * points + analogs) * word
    if size < needed:
        raise InputError(
            path, f"it is cut short: its header announces {needed} bytes, and it has {size}", _EXPORT_AGAIN
        )

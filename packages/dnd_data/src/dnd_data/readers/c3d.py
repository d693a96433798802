"""The C3D format, through ezc3d."""

import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.markers import MarkerTrial, metres_per_unit
from dnd_data.readers.text import GZIP_MAGIC
from dnd_data.readers.theia import segment_points

_EXPORT_AGAIN = "Copy or export it again"
_CONVERTER = Path(__file__).with_name("c3d_process.py")
_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86


def parse_c3d(path: Path, fps: float | None = None) -> MarkerTrial:
    """Read the markers of a C3D file, or else the joints of its segments. `fps` overrides its rate."""
    stored = convert_apart(path)
    person = {key.removeprefix("person_"): value for key, value in stored.items() if key.startswith("person_")}
    labels, positions, unit = stored["labels"].tolist(), stored["positions"], str(stored["unit"])
    notices: tuple[str, ...] = ()
    if "segments" in stored:
        names, scale = stored["segment_labels"].tolist(), metres_per_unit(path, unit)
        if points := segment_points(names, stored["segments"], person, scale):
            labels, positions = list(points), np.stack(list(points.values()), 1)
            notices = ("The joints were taken from the origins of the file's segments, as Theia3D writes them.",)
    fps = fps or round(float(stored["rate"]), 4)
    limits.check_clock(path, len(positions), fps, limits.MAX_CAPTURE_FPS)
    mass = _stated(person, ("bodymass", "mass", "bodyweight", "weight"), (1.0,), limits.MASS_KG)
    height = _stated(person, ("height", "bodyheight", "stature"), (1.0, 0.01, 0.001), limits.HEIGHT_M)
    return MarkerTrial(path, labels, positions, unit, fps, "+z", notices, mass, height)


def convert_apart(path: Path, converter: Path = _CONVERTER) -> dict[str, np.ndarray]:
    """The arrays that the script `converter` copies out of a C3D file, in a process of its own."""
    _check_layout(path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "markers.npz")
        child = subprocess.run([sys.executable, "-P", converter, path, copy], capture_output=True, check=False)
        if child.returncode:
            reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:100] or "it crashed"
            raise InputError(path, f"ezc3d cannot read it, so it is likely damaged ({reason})", _EXPORT_AGAIN)
        with np.load(copy, allow_pickle=False) as stored:
            return dict(stored)


def _stated(
    person: dict[str, np.ndarray], names: tuple[str, ...], scales: tuple[float, ...], bounds: tuple[float, float]
) -> float | None:
    """The first of these parameters that one of the `scales` brings within `bounds`. C3D gives them no unit."""
    values = (float(person[name][0]) * scale for name in names if len(person.get(name, ())) == 1 for scale in scales)
    return next((round(value, 3) for value in values if bounds[0] <= value <= bounds[1]), None)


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

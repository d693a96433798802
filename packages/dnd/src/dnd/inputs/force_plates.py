"""The measured forces that belong to an input: those that `--forces` names, or else the input's own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dnd_data.errors import InputError
from dnd_data.readers.measured_forces import PlateRecording, read_c3d_plates, read_mot_forces
from dnd_data.readers.text import read_bytes, read_head

_FIRST_TRC_TIME = re.compile(r"DataRate.*?X1.*?\n\s*\d+[\t ;]+(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s", re.DOTALL | re.I)


class Plates(NamedTuple):
    recording: PlateRecording | None
    """Its clock reads zero at the input's first frame, as far as the files say."""
    is_synchronous: bool = False
    """Forces and motion come from one file, so their clocks cannot differ."""
    notice: str | None = None
    """Why there is no recording."""


def plates_for(source: Path, forces: Path | None) -> Plates | None:
    """Raises `InputError` for a bad `forces`. Plates that nobody asked for never stand in the way of a result."""
    if forces is None:
        try:
            recording = read_c3d_plates(source) if _is_c3d(source) else None
        except InputError:
            return Plates(None, notice="The file's force plates could not be read, so nothing is compared with them.")
        return None if recording is None else Plates(recording, is_synchronous=True)
    if not forces.is_file():
        cause = "it is not a regular file" if forces.exists() else "there is no such file"
        raise InputError(forces, cause, "Check the path after --forces")
    if not _is_c3d(forces):
        recording = read_mot_forces(forces)
        return Plates(replace(recording, time=recording.time - _first_time(source)))
    if (recording := read_c3d_plates(forces)) is None:
        raise InputError(forces, "it has no force plate with a load on it", "Give --forces a .mot, or another C3D file")
    return Plates(recording, is_synchronous=source.exists() and forces.samefile(source))


def _is_c3d(path: Path) -> bool:
    head = read_bytes(path, 512) if path.is_file() else b""
    return head[1:2] == b"\x50" and b"\0" in head[2:] and not head.startswith(b"\x89PNG")


def _first_time(source: Path) -> float:
    """A TRC file that was cut from a longer one keeps that one's clock, as its .mot does."""
    match = _FIRST_TRC_TIME.search(read_head(source)[: 2**15]) if source.is_file() else None
    return float(match[1].replace(",", ".")) if match else 0.0

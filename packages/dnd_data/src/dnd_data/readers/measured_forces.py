"""Forces that plates measured, from a C3D file or from OpenSim's .mot and .sto."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.c3d import convert_apart
from dnd_data.readers.table import check_increasing, parse_numbers, split_rows
from dnd_data.readers.text import decode, read_bytes

MAX_TEXT_BYTES = 2**27
LEAST_FORCE_N = 20.0
_CONVERTER = Path(__file__).with_name("c3d_plates_process.py")
_EXPORT_AGAIN = "Export it again"
_LARGEST_LABORATORY_M = 40.0  # Larger coordinates are millimetres.
# The first column of a force, and how the names of its other two, and of its point's, follow from it.
_COLUMN_FORMS = (
    (r"(.*)vx", (r"\1vy", r"\1vz", r"\1px", r"\1py", r"\1pz")),
    (r"f(\d+)_x", (r"f\1_y", r"f\1_z", r"p\1_x", r"p\1_y", r"p\1_z")),
    (r"f(\d+)_1", (r"f\1_2", r"f\1_3", r"p\1_1", r"p\1_2", r"p\1_3")),
)
_NOT_A_FOOT = {"seat", "chair", "pelvis", "hand", "tibia", "torso", "load"}
_SIDES = {"l": 0, "left": 0, "r": 1, "right": 1}


@dataclass(frozen=True, kw_only=True, eq=False)
class PlateRecording:
    """N samples of P plates, in the laboratory's own axes."""

    source: str
    time: np.ndarray
    """(N,), in seconds on the file's own clock."""
    force: np.ndarray
    """(N, P, 3), in newtons."""
    center_of_pressure: np.ndarray
    """(N, P, 3), in metres. NaN where the file gives none."""
    sides: tuple[int | None, ...]
    """0 or 1 for a plate whose name says left or right."""
    corners: np.ndarray | None = None
    """(P, 4, 3), in metres, in order around each plate."""


def read_c3d_plates(path: Path) -> PlateRecording | None:
    """None for a file without plates, or with nothing on them."""
    stored = convert_apart(path, _CONVERTER)
    if not stored["force"].size or not stored["rate"] > 0 or not (np.abs(stored["force"]) > LEAST_FORCE_N).any():
        return None
    force, metres = stored["force"].swapaxes(0, 1), _metres_per_unit(stored["corners"])
    return PlateRecording(
        source=str(path),
        time=np.arange(len(force)) / stored["rate"],
        force=force,
        center_of_pressure=metres * stored["center_of_pressure"].swapaxes(0, 1),
        sides=(None,) * force.shape[1],
        corners=metres * stored["corners"],
    )


def read_mot_forces(path: Path) -> PlateRecording:
    """A plain or gzipped table of OpenSim's, with columns such as `ground_force_vx` and `ground_force_px`."""
    names, table = _read_table(path)
    plates = _find_plates(names)
    if not plates:
        cause = "it has no columns of force, such as ground_force_vx, ground_force_vy and ground_force_vz"
        raise InputError(path, cause, "Give the file of ground forces, not that of angles or moments")
    check_increasing(path, table[:, 0], "time")
    columns = np.pad(table, ((0, 0), (0, 1)), constant_values=np.nan)[:, [indices for _, indices in plates]]
    force, points = columns[..., :3], columns[..., 3:]
    if len(table) < 2 or not (np.abs(force) > LEAST_FORCE_N).any():
        raise InputError(path, f"it holds no force above {LEAST_FORCE_N:g} N over time", "Export the forces in newtons")
    return PlateRecording(
        source=str(path),
        time=table[:, 0],
        force=force,
        center_of_pressure=points * _metres_per_unit(points[np.linalg.norm(force, axis=-1) > LEAST_FORCE_N]),
        sides=tuple(side for side, _ in plates),
    )


def _read_table(path: Path) -> tuple[list[str], np.ndarray]:
    """The columns' names in lower case, and the rows."""
    data = read_bytes(path, MAX_TEXT_BYTES + 1)
    limits.check_size(path, len(data), MAX_TEXT_BYTES)
    text = decode(data)
    start = re.search(r'^[ \t"]*time"?( *[\t,;]| )', text, re.IGNORECASE | re.MULTILINE)
    if start is None:
        raise InputError(
            path, "it has no row of names that starts with `time`", "Give a .mot file, or a C3D with plates"
        )
    header, delimiter = text[: start.start()], start[1][-1].replace("\t", " ")
    (_, names), *rows = split_rows(path, text[start.start() :].split("\n"), delimiter, header.count("\n") + 1)
    for line, cells in rows:
        if len(cells) != len(names):
            cause = (
                f"line {line} has {len(cells)} values where {len(names)} belong, so the file is cut short or damaged"
            )
            raise InputError(path, cause, _EXPORT_AGAIN)
    announced = re.search(r"^(?:nRows *=|datarows)\s*(\d{1,12})", header, re.IGNORECASE | re.MULTILINE)
    if announced and len(rows) < int(announced[1]) - 1:
        remedy = f"{_EXPORT_AGAIN}, or correct the header if it was trimmed on purpose"
        raise InputError(path, f"it announces {announced[1]} rows but holds {len(rows)}", remedy)
    return [name.strip('"').lower() for name in names], parse_numbers(path, rows)


def _find_plates(names: list[str]) -> list[tuple[int | None, list[int]]]:
    """Each plate's side, and the columns of its force and its point; -1 for a point that is not given.

    Old files give both plates the same names, so the nth column of a name goes with the nth of the others.
    """
    plates: list[tuple[int | None, list[int]]] = []
    by_name: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        by_name.setdefault(name, []).append(index)
    for index, name in enumerate(names):
        words = set(re.split(r"[^a-z]+", name))
        for first, others in _COLUMN_FORMS:
            if (match := re.fullmatch(first, name)) and not words & _NOT_A_FOOT:
                nth = bisect_left(by_name[name], index)
                columns = [index, *(_nth_column(by_name.get(match.expand(other), []), nth) for other in others)]
                if min(columns[:3]) >= 0:
                    plates.append((next((side for word, side in _SIDES.items() if word in words), None), columns))
    return plates


def _nth_column(columns: list[int], nth: int) -> int:
    return columns[nth] if nth < len(columns) else -1


def _metres_per_unit(points: np.ndarray) -> float:
    """A .mot file names no unit, and a C3D file's is often wrong."""
    sizes = np.abs(points[np.isfinite(points)])
    return 0.001 if len(sizes) and np.percentile(sizes, 90) > _LARGEST_LABORATORY_M else 1.0

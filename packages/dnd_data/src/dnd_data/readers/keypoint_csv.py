"""Keypoints in a table: a row for each frame, and columns such as `left_hip_x`, or a long table."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, compress, islice, zip_longest
from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.readers import keypoints
from dnd_data.readers.long_table import LINES_PER_FRAME, long_columns, pivot
from dnd_data.readers.point_names import keypoint_labels, plain
from dnd_data.readers.table import Row, check_ungrouped, join_quoted, parse_numbers, split_rows
from dnd_data.readers.table_clock import TIME_UNITS, clocked
from dnd_data.readers.text import read_head, read_lines
from dnd_data.readers.world import z_up_from
from dnd_data.records import KeypointTrack

_HEADER_WITHIN = 50  # Lines; titles and notes may come first.
_UNIT = r"(?:[ _]*[(\[]?(?P<unit>mm|cm|m)[)\]]?)?"
_COORDINATES = (
    re.compile(rf"(?P<point>.+?)[ _.:-]*(?P<axis>[xyz]){_UNIT}", re.IGNORECASE),
    re.compile(r"(?P<axis>[xyz])[ _.:-]+(?P<point>.+?)(?: ?[(\[](?P<unit>mm|cm|m)[)\]])?", re.IGNORECASE),
)
_UNITS = {"m": ("metres", 1.0), "cm": ("centimetres", 0.01), "mm": ("millimetres", 0.001)}


@dataclass(frozen=True)
class Header:
    """Where a table's names are."""

    line: int
    delimiter: str
    cells: list[str]
    is_long: bool = False


def find_header(path: Path, lines: list[str]) -> Header | None:
    """The first line that names the coordinates of some keypoint, alone or with the line above, or a long table's."""
    above: list[str] = []
    for index, line in enumerate(join_quoted(lines[:_HEADER_WITHIN])):
        delimiter = max("\t;,|", key=line.count) if re.search("[\t;,|]", line) else " "
        for _, cells in split_rows(path, [line[:100_000].lstrip("#")], delimiter, index + 1):
            for names in (cells, _joined(above, cells)):
                if keypoint_labels([match["point"] for match in map(_coordinate, names) if match]):
                    return Header(index, delimiter, names)
            if long_columns(cells):
                return Header(index, delimiter, cells, is_long=True)
            above = cells
    return None


def _joined(points: list[str], axes: list[str]) -> list[str]:
    """One name a column, from a row of points over a row of axes. A merged cell leaves blanks after its name."""
    names, last = [], ""
    for point, axis in zip_longest(points, axes, fillvalue=""):
        last = point or last
        names.append(f"{last}_{axis}" if re.fullmatch(f"(?i)[xyz]{_UNIT}", axis) else axis or point)
    return names


def read_keypoint_csv(path: Path, fps: float | None = None) -> KeypointTrack:
    """The unit, and whether the points are in a camera's frame or the world, are inferred and noted."""
    header = find_header(path, read_head(path).split("\n"))
    if header is None:
        raise InputError(path, "no line names keypoints", "Start it with a row such as time,left_hip_x,left_hip_y,…")
    lines = join_quoted(read_lines(path, LINES_PER_FRAME if header.is_long else 1))
    body = split_rows(path, lines[header.line + 1 :], header.delimiter, header.line + 2)
    names, all_rows = _with_units(header.cells, (row for row in body if row[1] != header.cells))
    read = pivot if header.is_long else _wide_table
    found, values, unit, rows = read(path, names, _of_full_width(path, names, all_rows))
    check_ungrouped(path, values)
    values[(values == 0).all(-1)] = np.nan
    keypoints.check_enough_frames(path, len(values))
    if (np.abs(values) > 1e9).any():
        raise InputError(path, "it has enormous coordinates", "Leave the cells of missing points blank")
    values, fps, notices = clocked(path, values, names, rows, fps)
    points = keypoints.stack_keypoints(path, dict(zip(found, values.swapaxes(0, 1), strict=True)))
    if not unit:
        unit = _guess_unit(path, keypoints.leg_length(points))
        notices += [] if unit == "m" else [f"Lengths were taken as {_UNITS[unit][0]}."]
    return _placed(path, points * _UNITS[unit][1], fps, notices + keypoints.partial_body_notices(points))


def _wide_table(path: Path, names: list[str], rows: Iterable[Row]) -> tuple[list[str], np.ndarray, str, list[Row]]:
    """What `pivot` gives, for a table with a row to each frame."""
    rows = list(rows)
    columns, unit = _keypoint_columns(path, names)
    wanted = [column for xyz in columns.values() for column in xyz]
    values = parse_numbers(path, ((index, [cells[column] for column in wanted]) for index, cells in rows))
    return list(columns), values.reshape(len(rows), -1, 3), unit, rows


def _with_units(names: list[str], rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    """Move a first row of units, if there is one, into the names."""
    first = list(islice(rows, 1))
    units = [plain(cell) for cell in first[0][1]] if first else []
    if not units or not set(units) <= {*_UNITS, *TIME_UNITS, "frame", ""}:
        return names, chain(first, rows)
    units = [unit if unit in (*_UNITS, "ms", "us", "ns") else "" for unit in units] + [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)], rows


def _guess_unit(path: Path, leg: float) -> str:
    # A toddler in centimetres would look the same as an adult in inches.
    unit = next((name for name, (_, scale) in _UNITS.items() if 0.45 < leg * scale < 1.4), None)
    if unit is None:
        cause = f"its legs are {leg:.3g} long, which is not clearly in metres, centimetres or millimetres"
        raise InputError(path, cause, "Use one of those, and name it in each column: left_hip_x (m)")
    return unit


def _coordinate(cell: str) -> re.Match[str] | None:
    matches = [match for pattern in _COORDINATES if len(cell) < 80 and (match := pattern.fullmatch(cell))]
    # In `y_left_index`, the last letter only looks like an axis.
    return matches[-1] if matches else None


def _keypoint_columns(path: Path, cells: list[str]) -> tuple[dict[str, list[int]], str]:
    """The x, y and z columns of each keypoint, and the unit that they name, if any."""
    found = [(index, match) for index, match in enumerate(map(_coordinate, cells)) if match]
    keypoints.check_one_person(path, [match["point"] for _, match in found])
    spelt = [plain(match["point"]) for _, match in found]
    columns, units = {}, set()
    for name, label in keypoint_labels([match["point"] for _, match in found]).items():
        matches = compress(found, map(plain(label).__eq__, spelt))
        own = sorted((match["axis"].lower(), index, match["unit"] or "") for index, match in matches)
        if (axes := [axis for axis, _, _ in own]) != ["x", "y", "z"]:
            cause = f"{label} has the columns {', '.join(axes[:9])}"
            raise InputError(path, cause, "Give each point one x, one y and one z: image points alone will not do")
        columns[name] = [index for _, index, _ in own]
        units |= {unit.lower() for _, _, unit in own}
    if len(units) > 1:
        raise InputError(path, "its columns name different units", "Use one unit throughout")
    return columns, units.pop()


def _of_full_width(path: Path, names: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    width = max(index for index, name in enumerate(names) if name) + 1
    for index, cells in rows:
        if len(cells) < width or any(cells[len(names) :]):
            cause = f"line {index} has {len(cells)} values for {width} columns"
            raise InputError(path, cause, "Complete or remove it, and quote numbers that have a decimal comma")
        yield index, cells


def _placed(path: Path, points: np.ndarray, fps: float, notices: list[str]) -> KeypointTrack:
    keypoints.check_scale(path, points, "Give the coordinates in metres, centimetres or millimetres")
    keypoints.check_not_hip_centred(path, points)
    keypoints.check_sides(path, points)
    up = keypoints.up_axis(points, {"-y": 0.2, "+z": 0.2, "+y": 0.1})
    if up == "-y":
        keypoints.check_in_front_of_camera(path, points)
        notices = [*notices, "The head is towards -y, so the points were taken to be in the camera's frame."]
        return KeypointTrack(source=str(path), fps=fps, points=points, notices=tuple(notices))
    if up not in ("+y", "+z"):
        remedy = "Use a camera frame with y down or a world with y or z up, or state the frame in an .npz file"
        raise InputError(path, f"the head is towards {up}, which fits no usual axes", remedy)
    notices = [*notices, f"The points were taken to be in a world with {up} up."]
    return KeypointTrack(
        source=str(path), fps=fps, frame="world", points=points @ z_up_from(up).T, notices=tuple(notices)
    )

"""Keypoints in a long table: a row for each point in each frame, as in `frame,keypoint,x,y,z`."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers import keypoints
from dnd_data.readers.point_names import keypoint_labels, plain
from dnd_data.readers.table import Row, parse_numbers
from dnd_data.readers.table_clock import clock_columns

LINES_PER_FRAME = 10  # For the limit on the number of lines.
_NAME_COLUMNS = ("keypoint", "landmark", "joint", "marker", "bodypart", "point", "name", "label")


def long_columns(names: list[str]) -> tuple[int, list[int], str] | None:
    """The column of the points' names, those of x, y and z, and their unit if stated. None for another layout."""
    spelt = [plain(name) for name in names]
    known = (x for name in _NAME_COLUMNS for x in (f"{name}name", name))
    column = next((spelt.index(name) for name in known if name in spelt), None)
    for unit in ("", "m", "cm", "mm"):
        if column is not None and all(axis + unit in spelt for axis in "xyz"):
            return column, [spelt.index(axis + unit) for axis in "xyz"], unit
    return None


def pivot(path: Path, names: list[str], rows: Iterable[Row]) -> tuple[list[str], np.ndarray, str, list[Row]]:
    """The keypoints' names, their positions (T, N, 3), the unit if stated, and one row of each frame, in order."""
    columns = long_columns(names)
    assert columns is not None
    column, xyz, unit = columns
    time, frame = clock_columns(names)
    if (key := time if frame is None else frame) is None:
        raise InputError(path, "it has neither a frame nor a time column", "Add one, so that each row has its frame")
    by_label = _by_label(rows, column, next((at for at, name in enumerate(names) if plain(name) == "model"), None))
    keypoints.check_one_person(path, list(by_label))
    found = keypoint_labels(list(by_label))
    if not found:
        raise InputError(path, "none of its rows names a known keypoint", "Use names such as left_hip")

    used = [(point, row) for point, label in enumerate(found.values()) for row in by_label[label]]
    table = parse_numbers(path, ((index, [cells[at] for at in (key, *xyz)]) for _, (index, cells) in used))
    if np.isnan(table[:, 0]).any():
        cause = f"line {used[np.isnan(table[:, 0]).argmax()][1][0]} has no {names[key]}"
        raise InputError(path, cause, "Complete or remove it")
    _, firsts, frames = np.unique(table[:, 0], return_index=True, return_inverse=True)
    limits.check_clock(path, len(firsts), limits.MAX_FPS)
    points = np.array([point for point, _ in used])
    if len(np.unique(frames * len(found) + points)) < len(used):
        raise InputError(path, "a keypoint has several rows in one frame", "Keep one person to a file")
    values = np.full((len(firsts), len(found), 3), np.nan)
    values[frames, points] = table[:, 1:]
    return list(found), values, unit, [used[first][1] for first in firsts]


def _by_label(rows: Iterable[Row], column: int, model: int | None) -> dict[str, list[Row]]:
    """FreeMoCap lists the points of its face and hand models among the body's, and they outnumber them by far."""
    by_label: dict[str, list[Row]] = {}
    for row in rows:
        cells = row[1]
        if model is None or not re.search("face|hand", cells[model]):
            by_label.setdefault(cells[column], []).append(row)
    return by_label

"""Delimited tables of numbers, and the clock that their rows keep."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.text import number

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_BLANKS = frozenset(("", "-", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-nan(ind)", "-1.#ind", "1.#qnan"))
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/]{3,8}0?[!?]|#+)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"((?:[^"]|"")*+)$')
_CLOSING = re.compile(r'(?:[^"]|"")*+"')
_LONGEST_CELL_LINES, _MOST_QUOTED_NUMBERS = 50, 12
_PLAIN = re.compile(r"[0-9eE+\-. ]*")


def split_rows(path: Path, lines: Iterable[str], delimiter: str, first_line: int) -> Iterator[Row]:
    """Trimmed cells of each line that is neither empty nor a comment. A space as `delimiter` means any run of them."""
    for index, line in enumerate(lines, first_line):
        try:
            if delimiter == " ":
                cells = line.split()
            elif '"' in line:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            else:
                cells = line.split(delimiter)
        except csv.Error as error:
            raise InputError(path, f"line {index} is no row of a table ({error})", "Export it again") from error
        cells = [cell.strip() for cell in cells]
        if any(cells) and (not cells[0].startswith("#") or SPREADSHEET_ERROR.fullmatch(cells[0])):
            yield index, cells


def join_quoted(lines: list[str]) -> list[str]:
    """The lines, with each cell that holds line breaks put on one. Empty lines keep the others' numbers."""
    joined = list(lines)
    for index, line in enumerate(joined):
        while line.count('"') % 2 and (opening := _OPEN_QUOTE.search(line)):
            following = range(index + 1, min(index + _LONGEST_CELL_LINES, len(joined)))
            last = next((at for at in following if _CLOSING.match(joined[at])), None)
            if last is None:
                break
            rest = " ".join(joined[index + 1 : last + 1])
            # Two stray quotes would otherwise swallow the rows between them.
            if len(re.findall(r"\d[,;\t|]", opening[1] + rest.partition('"')[0])) > _MOST_QUOTED_NUMBERS:
                break
            joined[index : last + 1] = [line := f"{line} {rest}", *[""] * (last - index)]
    return joined


def parse_numbers(path: Path, rows: Iterable[Row]) -> np.ndarray:
    """(T, C) from rows of equal length. Blank cells and the usual words for them are NaN."""
    table: list[np.ndarray] = []
    marks: dict[str, int] = {}
    for index, cells in rows:
        text = " ".join(cells)
        marks |= {mark: index for mark in ".," if mark not in marks and re.search(rf"\d\{mark}\d", text)}
        try:
            values = [float(cell or "nan") for cell in cells] if _PLAIN.fullmatch(text) else None
        except ValueError:
            values = None
        if values is None:
            values = [np.nan if cell.lower() in _BLANKS else number(path, cell, f"line {index}") for cell in cells]
        table.append(np.array(values))
    if len(marks) == 2:
        raise InputError(
            path,
            f"line {marks['.']} has a point in a number and line {marks[',']} a comma, so either may group thousands",
            "Save it with one decimal mark and no thousands separator",
        )
    if not table:
        raise InputError(path, "it has a header but no frames", "Export it again with its data")
    return np.stack(table)


def check_ungrouped(path: Path, coordinates: np.ndarray) -> None:
    """Refuse whole millimetres with a thousands separator, in which 970 is followed by what reads as 1.344."""
    sizes = np.abs(coordinates[np.isfinite(coordinates)])
    broken = sizes[sizes != sizes.round()]
    if len(broken) and broken.min() > 1 and broken.max() < 50 and sizes.max() > 100:
        cause = f"{broken[0]:.3f} stands among whole numbers up to {sizes.max():g}, so its mark may group thousands"
        raise InputError(path, cause, "Save it with no thousands separator")


def check_increasing(path: Path, values: np.ndarray, what: str) -> None:
    """Refuse a column of times or frame numbers that has a gap, repeats or runs backwards."""
    wrong = ~(np.abs(values) < 1e15)
    if not wrong.any():
        wrong = np.diff(values, prepend=-np.inf) <= 0
    if wrong.any():
        cause = f"the {what} is missing or does not increase in row {wrong.argmax() + 1} of the data"
        raise InputError(path, cause, "Keep one person to a file, with one row for each frame, in order")


def on_numbered_frames(path: Path, values: np.ndarray, numbers: np.ndarray, fps: float) -> np.ndarray:
    """`values` (T, ...) with a row of NaN for each frame that `numbers` (T,) skips."""
    check_increasing(path, numbers, "frame number")
    if (numbers != numbers.round()).any():
        raise InputError(path, "its frame numbers are not whole numbers", "Number the frames 1, 2, 3 and so on")
    rows = (numbers - numbers[0]).astype(int)
    rows //= max(int(np.gcd.reduce(rows)), 1)
    limits.check_clock(path, int(rows[-1]) + 1, fps, limits.MAX_CAPTURE_FPS)
    limits.check_size(path, (int(rows[-1]) + 1) * values[0].nbytes)
    spread = np.full((rows[-1] + 1, *values.shape[1:]), np.nan)
    spread[rows] = values
    return spread

"""The TRC format of Motion Analysis and OpenSim."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.markers import MarkerTrial
from dnd_data.readers.table import Row, on_numbered_frames, parse_numbers, split_rows
from dnd_data.readers.text import number, read_head, read_lines

_EXPORT_AGAIN = "Export it again as TRC"
_MOST_VALUES_PER_CHARACTER = 10  # Trimmed rows are filled up with blanks, which take memory.
_FIRST_KEY = re.compile(r'^[ \t"]*DataRate"?( *[\t,;]| )', re.IGNORECASE | re.MULTILINE)


def parse_trc(path: Path, fps: float | None = None) -> MarkerTrial:
    """Read a plain or gzipped TRC file. `fps` overrides its DataRate."""
    header, labels, delimiter, last_line = _parse_header(path, read_head(path))
    rate, frames = fps or number(path, header["datarate"], "DataRate"), number(path, header["numframes"], "NumFrames")
    limits.check_clock(path, int(frames), rate, limits.MAX_CAPTURE_FPS)
    lines, width = read_lines(path)[last_line:], 2 + 3 * len(labels)
    if sum(map(bool, lines)) * width > _MOST_VALUES_PER_CHARACTER * sum(map(len, lines)):
        raise InputError(path, f"its rows hold next to none of the {len(labels)} markers that it names", _EXPORT_AGAIN)
    rows = split_rows(path, lines, delimiter, last_line + 1)
    table = parse_numbers(path, _full_rows(path, rows, width, blanks_show=delimiter != " "))
    # Some programs count the frames one too many.
    if len(table) < frames - 1:
        remedy = "Export it again, or correct NumFrames if it was trimmed on purpose"
        raise InputError(path, f"it announces {frames:g} frames but holds {len(table)}", remedy)
    notices = () if len(table) == frames else (f"The header announces {frames:g} frames; {len(table)} were read.",)
    table = on_numbered_frames(path, table, table[:, 0], rate)
    if fps is None:
        _check_times(path, table[:, 1], rate)
    return MarkerTrial(path, labels, table[:, 2:].reshape(len(table), -1, 3), header["units"], rate, "+y", notices)


def _parse_header(path: Path, text: str) -> tuple[dict[str, str], list[str], str, int]:
    """The settings by lower-case key, the markers' labels, the delimiter, and the number of the header's last line."""
    start = _FIRST_KEY.search(text)
    if start is None:
        raise InputError(path, "its header has no DataRate line", _EXPORT_AGAIN)
    delimiter, first_line = start[1][-1], text.count("\n", 0, start.start()) + 1
    rows = split_rows(path, text[start.start() :].split("\n"), delimiter, first_line)
    lines = [next(rows, (0, [])) for _ in range(4)]
    keys, values, names, axes = ([cell for cell in cells if cell] for _, cells in lines)
    header = dict(zip((key.lower() for key in keys), values, strict=False))
    if not {"datarate", "numframes", "units"} <= header.keys() or not axes or axes[0][0] not in "Xx":
        raise InputError(path, "its header lacks DataRate, NumFrames, Units or the two rows of names", _EXPORT_AGAIN)
    labels = names[2:]
    if not labels or len(axes) > 3 * len(labels):
        raise InputError(path, f"it names {len(labels)} markers for {len(axes)} columns", "Give every marker a name")
    return header, labels, delimiter, lines[-1][0]


def _full_rows(path: Path, rows: Iterator[Row], width: int, blanks_show: bool) -> Iterator[Row]:
    """Editors trim the tabs that end a line, and with them the blanks of the last markers."""
    for index, cells in rows:
        if any(cells[width:]) or (len(cells) < width and not (blanks_show and _ends_with_whole_marker(cells))):
            cause = f"line {index} has {len(cells)} values where {width} belong, so the file is cut short or damaged"
            raise InputError(path, cause, _EXPORT_AGAIN)
        yield index, cells[:width] + [""] * (width - len(cells))


def _ends_with_whole_marker(cells: list[str]) -> bool:
    return max(index for index, cell in enumerate(cells) if cell) % 3 == 1


def _check_times(path: Path, times: np.ndarray, rate: float) -> None:
    span, expected = times[-1] - times[0], (len(times) - 1) / rate
    if abs(span - expected) > 0.01 * expected + 0.011:
        cause = f"its times span {span:g} s, but {len(times)} frames at its DataRate of {rate:g} span {expected:g} s"
        raise InputError(path, cause, "Give the true rate with --fps")

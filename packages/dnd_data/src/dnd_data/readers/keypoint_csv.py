"""Keypoints in a table: a row for each frame, and columns such as `left_hip_x`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers import keypoints
from dnd_data.readers.point_names import keypoint_labels, plain
from dnd_data.readers.table import Row, check_increasing, on_numbered_frames, parse_numbers, split_rows
from dnd_data.readers.text import nominal_rate, read_text
from dnd_data.readers.world import z_up_from
from dnd_data.records import KeypointTrack

_HEADER_WITHIN = 50  # Lines; titles and notes may come first.
_UNIT = r"(?:[ _]*[(\[]?(?P<unit>mm|cm|m)[)\]]?)?"
_COORDINATES = (
    re.compile(rf"(?P<point>.+?)[ _.:-]*(?P<axis>[xyz]){_UNIT}", re.IGNORECASE),
    re.compile(r"(?P<axis>[xyz])[ _.:-]+(?P<point>.+?)(?P<unit>)", re.IGNORECASE),
)
_SECONDS_PER_TICK = dict.fromkeys(("time", "t", "times", "timesec", "seconds", "timestamp", "timestamps"), 1.0) | {
    "timems": 1e-3,
    "timestampms": 1e-3,
}
_FRAME_COLUMNS = ("frame", "frames", "frameindex", "frameidx", "frameid", "framenumber")
_UNITS = {"m": ("metres", 1.0), "cm": ("centimetres", 0.01), "mm": ("millimetres", 0.001)}


@dataclass(frozen=True)
class Header:
    """Where a table's names are."""

    line: int
    delimiter: str
    cells: list[str]


def find_header(path: Path, lines: list[str]) -> Header | None:
    """The first line that names the coordinates of some keypoint."""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        delimiter = max("\t;,|", key=line.count) if re.search("[\t;,|]", line) else " "
        for _, cells in split_rows(path, [line[:100_000].lstrip("# ")], delimiter, index + 1):
            if keypoint_labels([match["point"] for match in map(_coordinate, cells) if match]):
                return Header(index, delimiter, cells)
    return None


def read_keypoint_csv(path: Path, fps: float | None = None) -> KeypointTrack:
    """The unit, and whether the points are in a camera's frame or the world, are inferred and noted."""
    lines = read_text(path).split("\n")
    header = find_header(path, lines)
    if header is None:
        raise InputError(path, "no line names keypoints", "Start it with a row such as time,left_hip_x,left_hip_y,…")
    columns, unit = _keypoint_columns(path, header.cells)
    clock = _clock_column(path, header.cells, fps)
    wanted = [*(column for xyz in columns.values() for column in xyz), *([] if clock is None else [clock])]
    rows = split_rows(path, lines[header.line + 1 :], header.delimiter, header.line + 2)
    table = parse_numbers(path, _selected(path, rows, header, wanted))

    values, notices = table[:, : 3 * len(columns)].reshape(len(table), -1, 3), []
    values[(values == 0).all(-1)] = np.nan
    if fps is None:
        assert clock is not None
        values, fps, notices = _on_even_clock(
            path, values, table[:, -1] * _SECONDS_PER_TICK[plain(header.cells[clock])]
        )
    else:
        values = on_numbered_frames(path, values, np.arange(len(values)) if clock is None else table[:, -1], fps)
    points = keypoints.stack_keypoints(path, dict(zip(columns, values.swapaxes(0, 1), strict=True)))
    if not unit:
        leg = keypoints.leg_length(points)
        unit = next((name for name, (_, scale) in _UNITS.items() if keypoints.is_human_sized(leg * scale)), "m")
        notices += [] if unit == "m" else [f"Lengths were taken as {_UNITS[unit][0]}."]
    return _placed(path, points * _UNITS[unit][1], fps, notices)


def _coordinate(cell: str) -> re.Match[str] | None:
    matches = [match for pattern in _COORDINATES if len(cell) < 80 and (match := pattern.fullmatch(cell))]
    # In `y_left_index`, the last letter only looks like an axis.
    return matches[-1] if matches else None


def _keypoint_columns(path: Path, cells: list[str]) -> tuple[dict[str, list[int]], str]:
    """The x, y and z columns of each keypoint, and the unit that they name, if any."""
    found = [(index, match) for index, match in enumerate(map(_coordinate, cells)) if match]
    columns, units = {}, set()
    for name, label in keypoint_labels([match["point"] for _, match in found]).items():
        own = sorted(
            (m["axis"].lower(), index, m["unit"] or "") for index, m in found if plain(m["point"]) == plain(label)
        )
        if (axes := [axis for axis, _, _ in own]) != ["x", "y", "z"]:
            cause = f"{label} has the columns {', '.join(axes)}"
            raise InputError(path, cause, "Give each point one x, one y and one z: image points alone will not do")
        columns[name] = [index for _, index, _ in own]
        units |= {unit.lower() for _, _, unit in own}
    if len(units) > 1:
        raise InputError(path, "its columns name different units", "Use one unit throughout")
    return columns, units.pop()


def _clock_column(path: Path, cells: list[str], fps: float | None) -> int | None:
    """The column of times or, when the rate is given, of frame numbers."""
    names = _SECONDS_PER_TICK if fps is None else _FRAME_COLUMNS
    column = next((index for index, cell in enumerate(cells) if plain(cell) in names), None)
    if column is None and fps is None:
        raise InputError(path, "it has no time column", "Add one, in seconds, or give the rate with --fps")
    return column


def _selected(path: Path, rows: Iterator[Row], header: Header, wanted: list[int]) -> Iterator[Row]:
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    for index, cells in rows:
        if len(cells) < width or any(cells[len(header.cells) :]):
            cause = f"line {index} has {len(cells)} values for {width} columns"
            raise InputError(path, cause, "Complete or remove it, and quote numbers that have a decimal comma")
        if cells != header.cells:
            yield index, [cells[column] for column in wanted]


def _on_even_clock(path: Path, values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, float, list[str]]:
    """Skipped frames become NaN. Times that keep to no grid are interpolated onto one."""
    check_increasing(path, times, "time")
    if len(times) < keypoints.MIN_FRAMES:
        raise InputError(path, f"it has only {len(times)} frames", f"Supply at least {keypoints.MIN_FRAMES}")
    times = times - times[0]
    steps = np.diff(times)
    step = max(float(steps[steps < 1.6 * np.median(steps)].mean()), 1e-9)
    numbers = np.concatenate([[0], np.cumsum((steps / step).round().clip(1))])
    deviation = float(np.abs(times - numbers * times[-1] / numbers[-1]).max())
    fps = nominal_rate(max(times[-1] / numbers[-1], 1e-9), (2 * deviation + 1e-6) / numbers[-1])
    decimals = next((digits for digits in (2, 3) if np.allclose(times, times.round(digits), rtol=0, atol=1e-6)), 4)
    if deviation <= 1.5 * 10.0**-decimals:
        return on_numbered_frames(path, values, numbers, fps), fps, []

    frames = round(times[-1] * fps) + 1
    limits.check_clock(path, frames, fps)
    rows = np.interp(np.arange(frames) / fps, times, np.arange(len(times)))
    before = rows.astype(int).clip(max=len(steps) - 1)
    even = values[before] + (rows - before)[:, None, None] * (values[before + 1] - values[before])
    even[(steps[before] > 2.5 / fps) & (rows > before)] = np.nan
    return even, fps, [f"The times are uneven, and were resampled to {fps:.4g} frames per second."]


def _placed(path: Path, points: np.ndarray, fps: float, notices: list[str]) -> KeypointTrack:
    keypoints.check_scale(path, points, "Give the coordinates in metres, centimetres or millimetres")
    keypoints.check_not_hip_centred(path, points)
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

"""The clock of a table of keypoints, from its column of times or of frame numbers."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.point_names import plain
from dnd_data.readers.table import SPREADSHEET_ERROR, Row, check_increasing, on_numbered_frames, parse_numbers
from dnd_data.readers.text import nominal_rate

_TICKS = {
    "s": ("seconds", 1.0),
    "ms": ("milliseconds", 1e-3),
    "us": ("microseconds", 1e-6),
    "ns": ("nanoseconds", 1e-9),
}
TIME_UNITS = (*_TICKS, "sec")
_UNIT_OF_TIMES = {"seconds": "s", "timesec": "s"} | {
    name + unit: unit for name in ("time", "t", "timestamp") for unit in (*_TICKS, "")
} | {"timestamps": "", "times": ""}  # fmt: skip
_FRAMES = ("frame", "frames", "frameindex", "frameidx", "frameid", "framenumber")
_FASTEST_GUESSED_FPS = 360  # Steps of 1 or 2 are frame numbers, rather than milliseconds.


def clock_columns(names: list[str]) -> tuple[int | None, int | None]:
    """The column of times and that of frame numbers, where there is one."""
    spelt = [plain(name.replace("µ", "u").replace("μ", "u")) for name in names]
    time, frame = (next((spelt.index(x) for x in known if x in spelt), None) for known in (_UNIT_OF_TIMES, _FRAMES))
    return time, frame


def clocked(
    path: Path, values: np.ndarray, names: list[str], rows: list[Row], fps: float | None
) -> tuple[np.ndarray, float, list[str]]:
    """`values` (T, N, 3) of the `rows` on an even clock, its rate, and notices."""
    time, frame = clock_columns(names)
    if fps is None:
        times = np.empty(0) if time is None else _column(path, rows, time)
        if time is None or np.isfinite(times).sum() < 2:
            raise InputError(path, "it has no time column", "Add one, in seconds, or give the rate with --fps")
        seconds, notices = _in_seconds(_filled(times), _UNIT_OF_TIMES.get(plain(names[time]), "us"))
        values, fps, more = _on_even_clock(path, values, seconds)
        return values, fps, notices + more
    numbers = np.arange(len(values)) if frame is None else _filled(_column(path, rows, frame)).round(6)
    if time is not None and frame is None:
        # The times may be in any unit, or not numbers at all. If they are, they show which frames were skipped.
        with suppress(InputError):
            numbers = _frame_numbers(path, _in_seconds(_filled(_column(path, rows, time)), "s")[0])
    return on_numbered_frames(path, values, numbers, fps), fps, []


def _column(path: Path, rows: list[Row], column: int) -> np.ndarray:
    cells = ((index, ["" if SPREADSHEET_ERROR.fullmatch(row[column]) else row[column]]) for index, row in rows)
    return parse_numbers(path, cells)[:, 0]


def _filled(ticks: np.ndarray) -> np.ndarray:
    """(T,) with each blank in step with its neighbours."""
    known, rows = np.flatnonzero(np.isfinite(ticks)), np.arange(len(ticks))
    if len(known) < 2 or np.abs(ticks[known]).max() > 1e20:
        return ticks
    step = np.median(np.diff(ticks[known]) / np.diff(known))
    return np.where(np.isfinite(ticks), ticks, np.interp(rows, known, ticks[known] - step * known) + step * rows)


def _in_seconds(ticks: np.ndarray, unit: str) -> tuple[np.ndarray, list[str]]:
    """Without a `unit`, they are in the one that gives a camera's rate. Units differ too much for two to do so."""
    if not (np.abs(ticks) <= 1e20).all():
        return ticks, []
    ticks, notices = ticks - ticks[0], []
    if not unit:
        step = np.median(np.diff(ticks))
        fits = (x for x, (_, tick) in _TICKS.items() if 1 / _FASTEST_GUESSED_FPS < step * tick < 1.01 / limits.MIN_FPS)
        unit = next(fits, "s")
        notices = [] if unit == "s" else [f"Times were taken as {_TICKS[unit][0]}."]
    return ticks * _TICKS[unit][1], notices


def _frame_numbers(path: Path, times: np.ndarray) -> np.ndarray:
    check_increasing(path, times, "time")
    steps = np.diff(times)
    step = max(float(steps[steps < 1.6 * np.median(steps)].mean()), 1e-9)
    return np.concatenate([[0], np.cumsum((steps / step).round().clip(1))])


def _on_even_clock(path: Path, values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, float, list[str]]:
    """Skipped frames become NaN. Times that keep to no grid are interpolated onto one."""
    numbers = _frame_numbers(path, times)
    times, steps = times - times[0], np.diff(times)
    deviation = float(np.abs(times - numbers * times[-1] / numbers[-1]).max())
    fps = nominal_rate(max(times[-1] / numbers[-1], 1e-9), (2 * deviation + 1e-6) / numbers[-1])
    decimals = next((digits for digits in (2, 3) if np.allclose(times, times.round(digits), rtol=0, atol=1e-6)), 4)
    if deviation <= 1.5 * 10.0**-decimals:
        return on_numbered_frames(path, values, numbers, fps), fps, []

    frames = round(times[-1] * fps) + 1
    limits.check_clock(path, frames, fps, limits.MAX_CAPTURE_FPS)
    rows = np.interp(np.arange(frames) / fps, times, np.arange(len(times)))
    before = rows.astype(int).clip(max=len(steps) - 1)
    even = values[before] + (rows - before)[:, None, None] * (values[before + 1] - values[before])
    even[(steps[before] > 2.5 / fps) & (rows > before)] = np.nan
    return even, fps, [f"The times are uneven, and were resampled to {fps:.4g} frames per second."]

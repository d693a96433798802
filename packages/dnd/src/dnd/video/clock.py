"""The even clock that stands for a video's own timestamps."""

from dataclasses import dataclass

import numpy as np

from dnd_data.geometry.signals import interpolate

_USUAL_RATES = np.array([10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 90, 100, 120, 200, 240.0])
_USUAL_RATES = np.concatenate([_USUAL_RATES, np.array([24, 30, 60, 120, 240]) / 1.001])
_ROUNDING_S = 0.001  # Matroska stores whole milliseconds.
_EVEN_WITHIN_FRAMES = 0.25
_LONGEST_HOLE_S = 0.25


@dataclass(frozen=True)
class Clock:
    fps: float
    frame_times: np.ndarray
    """(N,), seconds from the first frame to each frame of the file."""
    positions: np.ndarray
    """(T,), where each row falls among the file's frames, as a fractional index."""

    @classmethod
    def even(cls, frames: int, fps: float) -> "Clock":
        return cls(fps, np.arange(frames) / fps, np.arange(frames, dtype=float))

    @classmethod
    def from_times(cls, times: np.ndarray) -> "Clock":
        """For at least two rising `times`. Uneven ones get their usual rate, over the same span."""
        times = times - times[0]
        steps, span = len(times) - 1, float(times[-1])
        if np.abs(times / span * steps - np.arange(len(times))).max() < _EVEN_WITHIN_FRAMES:
            return cls.even(len(times), _rate(steps, span))
        intervals = np.diff(times)
        usual = np.sort(intervals)[(steps - 1) // 2]
        steps = round(span / intervals[np.abs(intervals - usual) <= 0.3 * usual].mean())
        positions = np.interp(np.linspace(0, span, steps + 1), times, np.arange(len(times)))
        return cls(_rate(steps, span), times, positions.round(6))

    def at_rate(self, fps: float) -> "Clock":
        """The same rows, played at another speed."""
        return Clock(fps, self.frame_times * self.fps / fps, self.positions)

    def thinned(self, stride: int) -> tuple[np.ndarray, "Clock"]:
        """The frames of every `stride`th row and of the last, and the clock of the same rows with only those."""
        frames = np.arange(len(self.frame_times))
        if stride == 1:
            return frames, self
        kept = np.unique(np.append(self.nearest_frames[::stride], frames[-1]))
        row_times = np.interp(self.positions, frames, self.frame_times)
        positions = np.interp(row_times, self.frame_times[kept], np.arange(len(kept)))
        return kept, Clock(self.fps, self.frame_times[kept], positions.round(6))

    @property
    def is_even(self) -> bool:
        return np.array_equal(self.positions, np.arange(len(self.frame_times)))

    @property
    def nearest_frames(self) -> np.ndarray:
        """(T,), the frame of the file that stands for each row."""
        return np.rint(self.positions).astype(int)

    def rows_of(self, frames: tuple[int, ...]) -> tuple[int, ...]:
        """The first rows that show these frames of the file, or later ones."""
        rows = np.unique(np.searchsorted(self.nearest_frames, frames))
        return tuple(int(row) for row in rows if 0 < row < len(self.positions))

    def resample(self, values: np.ndarray, cuts: tuple[int, ...] = ()) -> np.ndarray:
        """(N, ...) to (T, ...). Nothing is blended with NaN or across a cut, or made up where the file has a hole."""
        if self.is_even:
            return values
        nearest, rows = self.nearest_frames, interpolate(values, self.positions)
        unblendable = np.isnan(rows).reshape(len(rows), -1).any(1) | np.isin(np.ceil(self.positions), cuts)
        rows += self._bends(values, cuts)
        rows[unblendable] = values[nearest[unblendable]]
        after, before = (self.frame_times[side(self.positions).astype(int)] for side in (np.ceil, np.floor))
        far_from_frames = np.abs(np.arange(len(rows)) / self.fps - self.frame_times[nearest]) > 0.5 / self.fps
        rows[(after - before > _LONGEST_HOLE_S) & far_from_frames] = np.nan
        return rows

    def _bends(self, values: np.ndarray, cuts: tuple[int, ...]) -> np.ndarray:
        """(T, ...), what a cubic adds to a straight line, which alone would take 10% off a swing at 6 Hz in 30."""
        curvature = np.zeros_like(values)
        curvature[1:-1] = np.nan_to_num(np.diff(values, 2, axis=0))
        intervals = np.diff(self.frame_times)
        curvature[1:-1][np.abs(np.diff(intervals)) > 0.1 * intervals[1:]] = 0
        for cut in cuts:
            curvature[max(cut - 1, 0) : cut + 1] = 0
        share = self.positions % 1
        weight = (share * (share - 1) / 2).reshape(-1, *[1] * (values.ndim - 1))
        return weight * interpolate(curvature, self.positions)


def _rate(steps: int, span: float) -> float:
    usual = float(_USUAL_RATES[np.abs(steps / _USUAL_RATES - span).argmin()])
    return usual if abs(steps / usual - span) <= _ROUNDING_S else steps / span

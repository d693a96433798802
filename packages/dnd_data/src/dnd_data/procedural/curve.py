"""A quantity that changes smoothly with time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike


def minimum_jerk(share: np.ndarray) -> np.ndarray:
    """From 0 to 1 as `share` goes from 0 to 1, with no speed or acceleration at either end."""
    share = share.clip(0, 1)
    return share * share * share * (10 + share * (6 * share - 15))


class Curve:
    """A sum of minimum-jerk moves, which may overlap, and of slow sine waves."""

    def __init__(self, value: ArrayLike) -> None:
        self._first = np.array(value, dtype=float)
        self.value = self._first
        """Where the moves so far end."""
        self._moves: list[tuple[float, float, np.ndarray]] = []
        self._waves: list[tuple[float, float, np.ndarray]] = []
        self.corrections: list[Callable[[np.ndarray], np.ndarray]] = []
        """Further functions of time that are added."""

    def move(self, value: ArrayLike, start: float, stop: float) -> None:
        """Go to `value` between two times."""
        target = np.broadcast_to(np.array(value, dtype=float), self._first.shape)
        self._moves.append((start, stop - start, target - self.value))
        self.value = target

    def wander(self, rng: np.random.Generator, deviation: ArrayLike, fastest_hz: float = 0.5) -> None:
        """Add a drift that never repeats. Its faster parts are smaller."""
        for octave, size in enumerate((0.3, 0.55, 0.85, 0.95)):
            rate = 2 * np.pi * fastest_hz * rng.uniform(0.55, 1) / 2**octave
            amplitude = size * np.multiply(deviation, rng.standard_normal(self._first.shape))
            self._waves.append((rate, rng.uniform(0, 2 * np.pi), amplitude))

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """(T, ...) at `times` (T,), in seconds."""
        values = np.tile(self._first.ravel(), (len(times), 1))
        if self._moves:
            start, duration, change = map(np.array, zip(*self._moves, strict=True))
            values += minimum_jerk((times[:, None] - start) / duration) @ change.reshape(len(change), -1)
        if self._waves:
            rate, phase, amplitude = map(np.array, zip(*self._waves, strict=True))
            values += np.sin(times[:, None] * rate + phase) @ amplitude.reshape(len(amplitude), -1)
        return sum((add(times) for add in self.corrections), values.reshape(len(times), *self._first.shape))

"""From a live camera's frames to motion and forces, in two threads that drop what they have no time for."""

import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
import torch

from dnd.online.spotting import FPS, Glimpse, Spotter, on_even_clock
from dnd.online.stream import Stream
from dnd.options import Options
from dnd_data.motion import Motion
from dnd_data.names import KEYPOINT_NAMES

WINDOW, LOOK_AHEAD = 10, 8
_MOST_LATE = 6  # Frames by which a window may be overdue.
_SHORTEST_STEP_S = 0.7 / FPS
_BRIEF_TURN_S = 5e-4

_Item = TypeVar("_Item")


class KeepingUp:
    """A `Stream` that, when its frames pile up, starts again from the newest instead of working through them."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._waiting: list[Glimpse] = []  # Pushed, and not yet given back.
        self._stream = self._new_stream()

    def add(self, ticks: list[Glimpse]) -> list[Motion]:
        """The windows that these frames complete, on the camera's clock."""
        fresh = [index for index, tick in enumerate(ticks) if tick.starts_afresh]
        unanswered = ticks[fresh[-1] :] if fresh else self._waiting + ticks
        if fresh or len(unanswered) > WINDOW + LOOK_AHEAD + _MOST_LATE:
            ticks, self._waiting, self._stream = unanswered[-(WINDOW + LOOK_AHEAD) :], [], self._new_stream()
        windows = []
        for tick in ticks:
            window = self._stream.push(tick.points, rays=tick.rays, visibility=tick.visibility)
            self._waiting.append(tick)
            if len(self._waiting) == WINDOW + LOOK_AHEAD:
                windows += self._answer(window, WINDOW)
        return windows

    def finish(self) -> list[Motion]:
        return self._answer(self._stream.finish(), len(self._waiting))

    def _answer(self, window: Motion | None, count: int) -> list[Motion]:
        """`window` is that of the `count` frames that have waited longest, and gets their times and their doubts."""
        ticks, self._waiting = self._waiting[:count], self._waiting[count:]
        if window is None:
            return []
        times, guessed = np.array([tick.time_s for tick in ticks]), np.array([tick.is_guessed for tick in ticks])
        return [replace(window, time=times, reliable=window.reliable & ~guessed)]

    def _new_stream(self) -> Stream:
        options = self._options
        return Stream(
            KEYPOINT_NAMES,
            fps=FPS,
            mass=options.mass,
            height=options.height,
            camera_is_still=options.camera == "static",
            checkpoint=options.checkpoint,
            window=WINDOW,
            look_ahead=LOOK_AHEAD,
        )


class LiveSession:
    """`offer` it each frame. `on_glimpse` and `on_window` are called from its threads. Leaving the block ends them."""

    def __init__(
        self, options: Options, on_glimpse: Callable[[Glimpse | None], None], on_window: Callable[[Motion], None]
    ) -> None:
        self._spotter, self._estimator = Spotter(options), KeepingUp(options)
        self._on_glimpse, self._on_window = on_glimpse, on_window
        self._frames: _Inbox[tuple[float, np.ndarray]] = _Inbox(1)
        self._ticks: _Inbox[Glimpse] = _Inbox(None)
        self._threads = [
            threading.Thread(target=self._guarded, args=(job,), daemon=True) for job in (self._spot, self._estimate)
        ]
        self._offered_s = -np.inf
        self.has_failed = False

    def __enter__(self) -> "LiveSession":
        self._usual = sys.getswitchinterval(), torch.get_num_threads()
        sys.setswitchinterval(_BRIEF_TURN_S)  # The detector needs Python's lock for moments, many times a frame.
        torch.set_num_threads(1)  # The other cores are the detector's and the camera's.
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for close, thread in zip((self._frames.close, self._ticks.close), self._threads, strict=True):
            close()
            thread.join()
        sys.setswitchinterval(self._usual[0])
        torch.set_num_threads(self._usual[1])

    def offer(self, time_s: float, image: np.ndarray) -> None:
        """Returns at once. The frame, upright RGB, takes the place of any that is still waiting."""
        if time_s - self._offered_s >= _SHORTEST_STEP_S and not self.has_failed:
            self._offered_s = time_s
            self._frames.put([(time_s, image)])

    def _spot(self) -> None:
        before = None
        while frames := self._frames.take_all():
            glimpse = self._spotter.look(*frames[0])
            self._on_glimpse(glimpse)
            if glimpse is not None:
                self._ticks.put(on_even_clock(before, glimpse))
                before = glimpse

    def _estimate(self) -> None:
        while ticks := self._ticks.take_all():
            for window in self._estimator.add(ticks):
                self._on_window(window)
        for window in self._estimator.finish():
            self._on_window(window)

    def _guarded(self, job: Callable[[], None]) -> None:
        """A fault in the live view must not cost the recording."""
        try:
            job()
        except Exception:
            self.has_failed = True
            traceback.print_exc()


class _Inbox(Generic[_Item]):
    """Hands items from one thread to another, and keeps only the newest `most`."""

    def __init__(self, most: int | None) -> None:
        self._items: deque[_Item] = deque(maxlen=most)
        self._changed, self._is_closed = threading.Condition(), False

    def put(self, items: list[_Item]) -> None:
        with self._changed:
            self._items.extend(items)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def take_all(self) -> list[_Item]:
        """Waits for an item. Empty once it is closed and drained."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._is_closed)
            items = list(self._items)
            self._items.clear()
            return items

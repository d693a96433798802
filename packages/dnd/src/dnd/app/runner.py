"""Gives the library's waiting work to one worker, oldest first. The worker keeps the model loaded in between."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dnd.app.library import Entry, Library, Progress, Work
from dnd.jobs.worker import Worker, available_cores
from dnd.options import Options
from dnd_data.errors import InputError

_RETRY_S = 2.0


class Runner:
    """Work is noted in its entry, so what a stop cuts short is taken up at the next start."""

    def __init__(self, library: Library, options: Options) -> None:
        self._library, self._options = library, options
        self._changed = threading.Condition()
        self._worker: Worker | None = None
        self._running: Entry | None = None
        self._progress = Progress("Starting")
        self._is_cancelled = self._is_closed = False
        self._thread = threading.Thread(target=self._work, name="runner", daemon=True)

    def __enter__(self) -> "Runner":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_closed = True
            if self._worker is not None:
                self._worker.interrupt()
            self._changed.notify_all()
        self._thread.join()

    def progress(self, entry: Entry) -> Progress | None:
        """None, unless the entry is being worked on."""
        running = self._running
        return self._progress if running is not None and running.folder == entry.folder else None

    def submit(self, entry: Entry, work: Work, **changes: Any) -> None:
        self._library.update(entry, work=work, error=None, **changes)
        self.wake()

    def wake(self) -> None:
        """Says that the library has new work."""
        with self._changed:
            self._changed.notify_all()

    def cancel(self, entry: Entry) -> None:
        """Returns once nothing writes to the entry's folder any more."""
        with self._changed:
            self._library.update(entry, work=None)
            if self.progress(entry) is not None and self._worker is not None:
                self._is_cancelled = True
                self._worker.interrupt()
                running = self._running
                self._changed.wait_for(lambda: self._running is not running)

    def _work(self) -> None:
        while self._ready_worker() and (entry := self._next()) is not None:
            changes = self._ask(entry)
            with self._changed:
                is_cut_short = changes is None and (self._is_cancelled or self._is_closed)
                if not is_cut_short:
                    self._record(entry, changes)
                if self._is_cancelled:
                    self._retire_worker()
                self._running, self._is_cancelled = None, False
                self._changed.notify_all()
        self._retire_worker()

    def _ready_worker(self) -> bool:
        """Starts one if there is none, and lets it load the model unless work is waiting. False after the close."""
        with self._changed:
            is_new = self._worker is None and not self._is_closed
            if is_new:
                self._worker = Worker(_carry_out, available_cores())
        if is_new and self._waiting() is None:
            self._ask(None)
        return not self._is_closed

    def _waiting(self) -> Entry | None:
        return next((entry for entry in reversed(self._library.entries()) if entry.work is not None), None)

    def _next(self) -> Entry | None:
        with self._changed:
            while not self._is_closed and (entry := self._waiting()) is None:
                self._changed.wait()
            if self._is_closed:
                return None
            self._worker = self._worker or Worker(_carry_out, available_cores())
            self._running, self._progress = entry, Progress("Starting")
            return entry

    def _ask(self, entry: Entry | None) -> dict[str, Any] | None:
        """What the worker changed about the entry, or None if it ended first."""
        assert self._worker is not None
        try:
            self._worker.pipe.send((entry, replace(self._options, **(entry.settings if entry else {}))))
            while isinstance(message := self._worker.pipe.recv(), Progress):
                self._progress = message
            return dict(message)
        except (TypeError, ValueError) as error:  # The entry's note was edited.
            return {"error": str(error)}
        except (EOFError, OSError):
            self._retire_worker()
            return None

    def _record(self, entry: Entry, changes: dict[str, Any] | None) -> None:
        cause = "the process that worked on it died, perhaps for lack of memory"
        died = {"error": str(InputError(entry.file_name or "", cause, "Close other programs, and try again"))}
        while True:
            with suppress(OSError):
                return self._library.update(entry, work=None, **(died if changes is None else changes))
            self._progress = Progress("Nothing can be saved. Make room on the disk")
            if self._changed.wait_for(lambda: self._is_closed or self._is_cancelled, _RETRY_S):
                return None

    def _retire_worker(self) -> None:
        with self._changed:
            worker, self._worker = self._worker, None
        if worker is not None:
            worker.interrupt()
            worker.close()


def _carry_out(task: tuple[Entry | None, Options], send: Callable[[Progress], None]) -> dict[str, Any]:
    from dnd.app.tasks import carry_out  # The server itself has no need of the pipeline.

    return carry_out(task, send)

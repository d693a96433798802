"""A process that takes tasks one after another, and so loads torch and the model only once."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

Handler = Callable[[Any, Callable[[Any], None]], Any]
"""Takes a task and a way to send news of it, and returns its outcome. It must be a module's own function."""

_GRACE_S = 10


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Worker:
    """Send tasks down `pipe`, and read the news and then the outcome of each. A dead worker shows as its end."""

    def __init__(self, handle: Handler, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # Torch's threads do not survive a fork.
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, handle, threads), daemon=True)
        self._process.start()
        far_end.close()

    def interrupt(self) -> None:
        """Asks it to drop its task, clean up and end."""
        self._process.terminate()

    def close(self) -> None:
        """After `interrupt`, or once it has died."""
        self._process.join(_GRACE_S)
        self._process.kill()
        self.pipe.close()


def _serve(pipe: Connection, handle: Handler, threads: int) -> None:
    # Ctrl-C is the parent's to answer. Its SIGTERM unwinds the stack, which removes half-written files.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _unwind)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ.setdefault(name, str(threads))
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(handle(pipe.recv(), pipe.send))


def _unwind(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one would cut the cleaning short.
    sys.exit(1)

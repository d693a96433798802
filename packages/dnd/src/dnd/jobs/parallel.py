"""Several jobs at once. Unlike a standard pool, a process that dies costs only the job that it had."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from dnd.jobs.plan import Job, Outcome
from dnd_data.errors import InputError

MOST_WORKERS = 8  # Unless more are asked for: each takes most of a gigabyte.
_GRACE_S = 10


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def execute_in_parallel(
    jobs: list[Job], workers: int, announce: Callable[[str], None]
) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome, as soon as it has one. Closing the iterator ends the processes."""
    waiting, busy = deque(jobs), dict[Connection, tuple[_Worker, Job]]()
    started: list[_Worker] = []
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    started.append(_Worker(threads=max(1, available_cores() // workers)))
                worker, job = idle.pop() if idle else started[-1], waiting.popleft()
                with suppress(OSError):  # A dead worker shows below, as the end of its pipe.
                    worker.pipe.send(job)
                busy[worker.pipe] = worker, job
            ready = wait(list(busy))
            for worker, job in [work for pipe, work in busy.items() if pipe in ready]:
                try:
                    message = worker.pipe.recv()
                    if isinstance(message, str):
                        announce(message)
                        continue
                    idle.append(worker)
                except (EOFError, OSError):
                    cause = "the process that worked on it died, perhaps for lack of memory"
                    message = Outcome(error=str(InputError(job.source, cause, "Run it alone, or give fewer --jobs")))
                del busy[worker.pipe]
                yield job, message
    finally:
        for worker in started:
            worker.process.terminate()
        for worker in started:
            worker.process.join(_GRACE_S)
            worker.process.kill()
            worker.pipe.close()


class _Worker:
    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # Torch's threads do not survive a fork.
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, threads), daemon=True)
        self.process.start()
        far_end.close()


def _serve(pipe: Connection, threads: int) -> None:
    # Ctrl-C is the parent's to answer. Its SIGTERM unwinds the stack, which removes half-written files.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ.setdefault(name, str(threads))
    from dnd.jobs.execute import execute

    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send(execute(pipe.recv(), pipe.send))

"""Several jobs at once. Unlike a standard pool, a process that dies costs only the job that it had."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from dnd.jobs.plan import Job, Outcome
from dnd.jobs.worker import Worker, available_cores
from dnd_data.errors import InputError

MOST_WORKERS = 8  # Unless more are asked for: each takes most of a gigabyte.


def execute_in_parallel(
    jobs: list[Job], workers: int, announce: Callable[[str], None]
) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome, as soon as it has one. Closing the iterator ends the processes."""
    waiting, busy = deque(jobs), dict[Connection, tuple[Worker, Job]]()
    started: list[Worker] = []
    idle: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                if not idle:
                    started.append(Worker(_execute, threads=max(1, available_cores() // workers)))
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
            worker.interrupt()
        for worker in started:
            worker.close()


def _execute(job: Job, announce: Callable[[str], None]) -> Outcome:
    from dnd.jobs.execute import execute  # Only now, when the worker has set its number of threads.

    return execute(job, announce)

"""The `dnd` command. Nothing heavy is imported until there is work to do."""

import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import fields
from typing import TextIO

from dnd.cli.arguments import build_parser
from dnd.jobs.parallel import MOST_WORKERS, available_cores, execute_in_parallel
from dnd.jobs.plan import Job, Outcome, plan_jobs
from dnd.jobs.receipt import is_finished
from dnd.options import Options

SUCCESS, BAD_INPUT, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return BAD_USAGE
    try:
        with _termination_as_interrupt():
            return _run(arguments) if arguments.command == "run" else _export(arguments)
    except KeyboardInterrupt:
        _say("dnd: interrupted. Finished results are whole, and nothing is half-written.", sys.stderr)
        return INTERRUPTED


def _run(arguments: Namespace) -> int:
    try:
        options = Options(**{field.name: getattr(arguments, field.name) for field in fields(Options)})
    except ValueError as error:
        _say(f"dnd run: {error}", sys.stderr)
        return BAD_USAGE
    outputs = ("motion", *([] if arguments.no_report else ["report"]), *dict.fromkeys(arguments.export))
    jobs = plan_jobs(arguments.inputs, arguments.out, options, outputs)
    if jobs[0].in_batch:
        return _run_batch(jobs, arguments.jobs or min(available_cores(), MOST_WORKERS), arguments.force)
    from dnd.jobs.execute import execute

    return _show(execute(jobs[0], _say, progress=sys.stderr.isatty()))


def _run_batch(jobs: list[Job], workers: int, force: bool) -> int:
    due = []
    for job in jobs:
        if force or not is_finished(job):
            due.append(job)
        else:
            _say(f"{job.source}: skipped, already finished in {job.folder}")
    failed = 0
    with closing(_outcomes(due, min(workers, len(due)))) as outcomes:
        for count, (job, outcome) in enumerate(outcomes, 1):
            _say(f"[{count}/{len(due)}] {job.source}")
            failed += _show(outcome) != SUCCESS
    _say(f"{len(due) - failed} done, {len(jobs) - len(due)} skipped, {failed} failed.")
    return BAD_INPUT if failed else SUCCESS


def _outcomes(jobs: list[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    if workers > 1:
        _say(f"Working on {len(jobs)} inputs, {workers} at a time...")
        yield from execute_in_parallel(jobs, workers, _say)
    elif jobs:
        from dnd.jobs.execute import execute

        yield from ((job, execute(job, _say, progress=sys.stderr.isatty())) for job in jobs)


def _export(arguments: Namespace) -> int:
    from dnd.jobs.execute import outcome_of
    from dnd.jobs.export import export_result

    result, outputs = arguments.result, tuple(dict.fromkeys(arguments.formats))
    folder = arguments.out or (result if result.is_dir() else result.parent)
    steps = export_result(
        result, folder, outputs, footage=arguments.video, smpl=arguments.smpl, progress=sys.stderr.isatty()
    )
    return _show(outcome_of(steps, result, folder))


def _show(outcome: Outcome) -> int:
    for line in outcome.summary:
        _say(line)
    if outcome.error is None:
        return SUCCESS
    _say(f"dnd: {outcome.error}", sys.stderr)
    return BAD_INPUT


def _say(line: str, stream: TextIO | None = None) -> None:
    """Print one line. A file's name may hold anything: control characters, or bytes of no encoding."""
    stream = stream or sys.stdout
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # The reader has seen enough, and the work goes on.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """So that `kill` and a scheduler's time limit clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)

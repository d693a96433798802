"""The `dnd` command. Nothing heavy is imported until there is work to do."""

import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields, replace

from dnd.cli.arguments import build_parser
from dnd.cli.printing import BAD_INPUT, BAD_USAGE, INTERRUPTED, SUCCESS, say, show
from dnd.jobs.parallel import MOST_WORKERS, execute_in_parallel
from dnd.jobs.plan import Job, Outcome, plan_jobs
from dnd.jobs.receipt import is_finished, result_folders
from dnd.jobs.worker import available_cores
from dnd.options import Options
from dnd_data.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    # Read when torch loads. Threads that spin while they wait make a run several times slower on a busy computer.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return BAD_USAGE
    try:
        options = Options(**{f.name: getattr(arguments, f.name) for f in fields(Options) if f.name in arguments})
    except ValueError as error:
        say(f"dnd {arguments.command}: {error}", sys.stderr)
        return BAD_USAGE
    command = {"run": _run, "export": _export, "compare": _compare, "app": _app, "live": _live}[arguments.command]
    try:
        with _termination_as_interrupt():
            return command(arguments, options)
    except InputError as error:
        return show(Outcome(error=str(error)))
    except KeyboardInterrupt:
        say("dnd: interrupted. Finished results are whole, and nothing is half-written.", sys.stderr)
        return INTERRUPTED


def _outputs(arguments: Namespace) -> tuple[str, ...]:
    return ("motion", "measures", *([] if arguments.no_report else ["report"]), *dict.fromkeys(arguments.export))


def _run(arguments: Namespace, options: Options) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.out, options, _outputs(arguments))
    if jobs[0].in_batch and arguments.forces is not None:
        say("dnd run: --forces belongs to one recording. Give one input, or leave it out.", sys.stderr)
        return BAD_USAGE
    if jobs[0].in_batch:
        return _run_batch(jobs, arguments.jobs or min(available_cores(), MOST_WORKERS), arguments.force)
    from dnd.jobs.execute import execute

    return show(execute(replace(jobs[0], forces=arguments.forces), say, progress=sys.stderr.isatty()))


def _run_batch(jobs: list[Job], workers: int, force: bool) -> int:
    due = []
    for job in jobs:
        if force or not is_finished(job):
            due.append(job)
        else:
            say(f"{job.source}: skipped, already finished in {job.folder}")
    failed = []
    with closing(_outcomes(due, min(workers, len(due)))) as outcomes:
        for count, (job, outcome) in enumerate(outcomes, 1):
            say(f"[{count}/{len(due)}] {job.source}")
            if show(outcome) != SUCCESS:
                failed.append(job)
    status = _tabulate([job for job in jobs if job not in failed])
    say(f"{len(due) - len(failed)} done, {len(jobs) - len(due)} skipped, {len(failed)} failed.")
    return BAD_INPUT if failed else status


def _tabulate(jobs: list[Job]) -> int:
    """Writes the table with a row for each result of these finished jobs."""
    if not jobs:
        return SUCCESS
    from dnd.jobs.measures_table import write_measures_table

    out = jobs[0].folder.parent
    folders = {folder.relative_to(out).as_posix(): folder for job in jobs for folder in result_folders(job)}
    try:
        return show(Outcome((f"Wrote {write_measures_table(folders, out)}",)))
    except OSError as error:
        raise InputError(
            out, f"measures.csv could not be written ({error.strerror})", "Make room, or close it"
        ) from None


def _outcomes(jobs: list[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    if workers > 1:
        say(f"Working on {len(jobs)} inputs, {workers} at a time...")
        yield from execute_in_parallel(jobs, workers, say)
    elif jobs:
        from dnd.jobs.execute import execute

        yield from ((job, execute(job, say, progress=sys.stderr.isatty())) for job in jobs)


def _export(arguments: Namespace, _: Options) -> int:
    from dnd.jobs.execute import outcome_of
    from dnd.jobs.export import export_result

    result, outputs = arguments.result, tuple(dict.fromkeys(arguments.formats))
    folder = arguments.out or (result if result.is_dir() else result.parent)
    steps = export_result(
        result,
        folder,
        outputs,
        footage=arguments.video,
        smpl=arguments.smpl,
        forces=arguments.forces,
        progress=sys.stderr.isatty(),
    )
    return show(outcome_of(steps, result, folder))


def _compare(arguments: Namespace, _: Options) -> int:
    from dnd.jobs.compare import compare_results
    from dnd.jobs.execute import outcome_of

    steps = compare_results(arguments.first, arguments.second, arguments.out)
    return show(outcome_of(steps, arguments.first, arguments.out))


def _app(arguments: Namespace, options: Options) -> int:
    from dnd.cli.page import serve_page

    return serve_page(arguments.out, options, arguments.port, opens_browser=not arguments.no_browser)


def _live(arguments: Namespace, options: Options) -> int:
    from dnd.cli.live import go_live

    job = Job(source=arguments.source, folder=arguments.out, options=options, outputs=_outputs(arguments))
    return go_live(job, arguments.seconds, arguments.port, opens_browser=not arguments.no_browser)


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

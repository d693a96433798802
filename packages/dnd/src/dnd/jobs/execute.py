"""One job, from its input to its files and its lines of summary."""

import itertools
import tempfile
import time
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dnd.inputs.force_plates import plates_for
from dnd.jobs.memory import few_holes, return_large_blocks_when_freed
from dnd.jobs.plan import SCRATCH_PREFIX, Job, Outcome, check_destination, check_not_overwritten
from dnd.jobs.receipt import describe_job, write_receipt
from dnd.jobs.start_up import BackgroundWarmUp, collector_paused, import_stages
from dnd.pipeline import estimate_people, find_people, is_footage
from dnd_data.errors import InputError
from dnd_data.motion import Motion
from dnd_data.readers.marker_map import UnknownLabelsError
from dnd_data.records import Track

if TYPE_CHECKING:
    from dnd.jobs.results import Origin
    from dnd.report.clip import Clip

ANNOUNCE_EVERY_S = 15.0
Announce = Callable[[str], None]


class Observer:
    """Follows a job as it goes. This one says nothing, and leaves that to the progress bars."""

    shows_bars = True

    def watched(self, done: int, total: int) -> None:
        """So many of a video's frames have been searched for people."""

    def found(self, job: Job, tracks: list[Track]) -> Job:
        """The input has been read. Returns the job to go on with."""
        return job


class Log(Observer):
    """Gives `announce` a line now and then."""

    shows_bars = False

    def __init__(self, name: str, announce: Announce) -> None:
        self._name, self._announce, self._last = name, announce, time.monotonic()

    def watched(self, done: int, total: int) -> None:
        if time.monotonic() - self._last >= ANNOUNCE_EVERY_S:
            self._last = time.monotonic()
            self._announce(f"{self._name}: finding people, frame {done} of {total}")

    def found(self, job: Job, tracks: list[Track]) -> Job:
        self._announce(f"{self._name}: read {len(tracks[0])} frames; estimating motion and forces")
        return job


def execute(job: Job, announce: Announce, *, progress: bool = False) -> Outcome:
    """`progress` shows bars. Without them, `announce` is given a line now and then, which suits a log."""
    return execute_observed(job, Observer() if progress else Log(job.name, announce))


def execute_observed(job: Job, observer: Observer) -> Outcome:
    return_large_blocks_when_freed()
    return outcome_of(_steps(job, observer), job.source, job.folder)


def outcome_of(steps: Iterator[str], source: Path, folder: Path) -> Outcome:
    """Carry out `steps`, which yield the summary. Only an interruption is raised."""
    summary: list[str] = []
    try:
        for line in steps:
            summary.append(line)  # An error keeps the lines before it.
    except InputError as error:
        return Outcome(tuple(summary), str(error))
    except OSError as error:
        is_scratch = str(Path(tempfile.gettempdir()) / SCRATCH_PREFIX) in str(error.filename)
        where, setting = (tempfile.gettempdir(), "TMPDIR") if is_scratch else (folder, "--out")
        cause = f"its results could not be written to {where} ({error.strerror or error})"
        return Outcome(tuple(summary), str(InputError(source, cause, f"Make room, or give {setting} another folder")))
    except MemoryError:
        return Outcome(tuple(summary), str(InputError(source, "memory ran out", "Split it, or give fewer --jobs")))
    except Exception:
        traceback.print_exc()
        return Outcome(tuple(summary), str(InputError(source, "D&D failed on it", "Please report the traceback above")))
    return Outcome(tuple(summary))


def _steps(job: Job, observer: Observer) -> Iterator[str]:
    is_video = is_footage(job.source)
    _check_destination(job)
    description = describe_job(job) if job.in_batch else None
    plates = plates_for(job.source, job.forces)
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as scratch:
        tracks, clip = _watch(job, Path(scratch), observer) if is_video else (_read(job), None)
        job = observer.found(job, tracks)
        with few_holes(len(tracks[0])):
            results = estimate_people(tracks, job.options, progress=observer.shows_bars)

        # These import torch, which a refusal should not have to wait for.
        from dnd.jobs.results import Origin
        from dnd.jobs.summary import list_people

        yield from list_people(tracks, list(results))
        footage = job.source if is_video else None
        origin = Origin(title=job.name, smpl=job.options.smpl, footage=footage, clip=clip, plates=plates)
        written = yield from _write(job, results, origin, len(tracks) > 1, observer.shows_bars)
    if description is not None:
        write_receipt(job, description, written)


def _write(
    job: Job, results: dict[int, Motion | InputError], origin: "Origin", is_crowd: bool, progress: bool
) -> Generator[str, None, list[Path]]:
    """Yields the summary, and returns the files written."""
    from dnd.jobs.results import outdated_files, write_everybody, write_outputs
    from dnd.jobs.summary import say_written, summarize

    written = []
    outputs = tuple(output for output in job.outputs if output != "video" or origin.footage is not None)
    for person, motion in results.items():
        title = job.name + (f", person {person}" if is_crowd else "")
        if isinstance(motion, InputError):
            yield f"{title}: no result, since {motion.cause}."
            continue
        outdated = outdated_files(motion, job.folder_of(person), outputs)
        files = write_outputs(motion, job.folder_of(person), outputs, replace(origin, title=title), progress=progress)
        written += files
        yield from summarize(motion, title, files, outdated, origin.plates)
    motions = {person: motion for person, motion in results.items() if isinstance(motion, Motion)}
    if files := write_everybody(motions, job.folder, outputs, origin):
        written += files
        yield f"Everybody: {say_written(files)}"
    if outputs != job.outputs:
        yield "  The input is no video, so there is no overlay.mp4."
    return written


def _check_destination(job: Job) -> None:
    check_destination(job.folder)
    for source in (job.source, job.options.static_trial, job.forces):
        if source is not None:
            check_not_overwritten(Path(source), job.folder_of(1), job.outputs)


def _read(job: Job) -> list[Track]:
    with collector_paused():
        try:
            tracks = find_people(job.source, job.options)
        except UnknownLabelsError as error:
            raise error.with_template_in(job.folder) from None
        import_stages()
    return tracks


def _watch(job: Job, scratch: Path, observer: Observer) -> tuple[list[Track], "Clip | None"]:
    """The report's copy of a video is made in the detector's pass, which spares decoding it twice."""
    from dnd.report.clip import record_clip
    from dnd.video.footage import open_footage

    footage, clip, record = open_footage(job.source, job.options.fps), None, None
    seen, warm_up = itertools.count(1), BackgroundWarmUp(job.options)

    def on_frame(image: np.ndarray, fps: float) -> None:
        warm_up.start()
        if record is not None:
            record(image, fps)
        observer.watched(next(seen), len(footage.clock.positions))

    with warm_up, ExitStack() as stack:
        if "report" in job.outputs:
            clip, record = stack.enter_context(record_clip(footage, job.options.fps, scratch / "clip.mp4"))
        return find_people(job.source, job.options, progress=observer.shows_bars, on_frame=on_frame), clip

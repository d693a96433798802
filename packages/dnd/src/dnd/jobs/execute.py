"""One job, from its input to its files and its lines of summary."""

import itertools
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dnd.jobs.memory import return_large_blocks_when_freed
from dnd.jobs.plan import SCRATCH_PREFIX, Job, Outcome, check_destination, check_not_overwritten
from dnd.jobs.receipt import describe_job, write_receipt
from dnd.pipeline import FrameListener, estimate_people, find_people, is_footage
from dnd_data.errors import InputError
from dnd_data.records import Track

if TYPE_CHECKING:
    from dnd.report.clip import Clip

ANNOUNCE_EVERY_S = 15.0
Announce = Callable[[str], None]


def execute(job: Job, announce: Announce, *, progress: bool = False) -> Outcome:
    """`progress` shows bars. Without them, `announce` is given a line now and then, which suits a log."""
    return_large_blocks_when_freed()
    return outcome_of(_steps(job, progress, announce), job.source, job.folder)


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


def _steps(job: Job, progress: bool, announce: Announce) -> Iterator[str]:
    is_video = is_footage(job.source)
    _check_destination(job)
    description = describe_job(job) if job.in_batch else None
    written = []
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as scratch:
        if is_video:
            tracks, clip = _watch(job, Path(scratch), progress, announce)
        else:
            tracks, clip = find_people(job.source, job.options), None
        if not progress:
            announce(f"{job.name}: read {len(tracks[0])} frames; estimating motion and forces")
        results = estimate_people(tracks, job.options, progress=progress)

        # These import torch, which a refusal should not have to wait for.
        from dnd.jobs.results import Origin, outdated_files, write_outputs
        from dnd.jobs.summary import list_people, summarize

        yield from list_people(tracks, list(results))
        outputs = tuple(output for output in job.outputs if output != "video" or is_video)
        for person, motion in results.items():
            title = job.name + (f", person {person}" if len(tracks) > 1 else "")
            if isinstance(motion, InputError):
                yield f"{title}: no result, since {motion.cause}."
                continue
            origin = Origin(title=title, smpl=job.options.smpl, footage=job.source if is_video else None, clip=clip)
            outdated = outdated_files(motion, job.folder_of(person), outputs)
            files = write_outputs(motion, job.folder_of(person), outputs, origin, progress=progress)
            written += files
            yield from summarize(motion, title, files, outdated)
        if outputs != job.outputs:
            yield "  The input is no video, so there is no overlay.mp4."
    if description is not None:
        write_receipt(job, description, written)


def _check_destination(job: Job) -> None:
    check_destination(job.folder)
    for source in (job.source, job.options.static_trial):
        if source is not None:
            check_not_overwritten(Path(source), job.folder_of(1), job.outputs)


def _watch(job: Job, scratch: Path, progress: bool, announce: Announce) -> tuple[list[Track], "Clip | None"]:
    """The report's copy of a video is made in the detector's pass, which spares decoding it twice."""
    from dnd.report.clip import record_clip
    from dnd.video.footage import open_footage

    footage, clip, record = open_footage(job.source, job.options.fps), None, None
    count = None if progress else _counter(job.name, len(footage.clock.positions), announce)

    def on_frame(image: np.ndarray, fps: float) -> None:
        for listener in filter(None, (record, count)):
            listener(image, fps)

    with ExitStack() as stack:
        if "report" in job.outputs:
            clip, record = stack.enter_context(record_clip(footage, job.options.fps, scratch / "clip.mp4"))
        return find_people(job.source, job.options, progress=progress, on_frame=on_frame), clip


def _counter(name: str, total: int, announce: Announce) -> FrameListener:
    seen, last = itertools.count(1), time.monotonic()

    def count(*_: object) -> None:
        nonlocal last
        done = next(seen)
        if time.monotonic() - last >= ANNOUNCE_EVERY_S:
            last = time.monotonic()
            announce(f"{name}: finding people, frame {done} of {total}")

    return count

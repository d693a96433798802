"""What the page's worker does with an entry: the jobs of `dnd run` and `dnd export`, with news of their progress."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dnd.analysis.headlines import describe
from dnd.app.library import Entry, Progress
from dnd.exports import EXPORT_FILES
from dnd.inputs.people import describe_person
from dnd.jobs.execute import Observer, execute_observed, outcome_of
from dnd.jobs.plan import OUTPUT_FILES, Job, Outcome
from dnd.jobs.start_up import warm_up
from dnd.options import Options
from dnd.pipeline import is_footage, load
from dnd_data.files.atomic import atomic_write
from dnd_data.records import Track

_OUTPUTS = tuple(output for output in OUTPUT_FILES if output != "video")  # That one is slow, and made on request.
_NEWS_EVERY_S = 0.2


def carry_out(task: tuple[Entry | None, Options], send: Callable[[Progress], None]) -> dict[str, Any]:
    """Does the entry's work, and returns what has changed about it. Without an entry, it only loads the model."""
    entry, options = task
    if entry is None:
        warm_up(options)
        return {}
    outcome, changes = _analyse(entry, options, send) if entry.work == "analyse" else _export(entry, send)
    if outcome.error is not None:
        return {"error": outcome.error.replace(str(entry.source), entry.file_name or "")}
    if "motion.npz" in entry.files():
        changes["description"] = describe(load(entry.folder))
    return changes


def _analyse(entry: Entry, options: Options, send: Callable[[Progress], None]) -> tuple[Outcome, dict[str, Any]]:
    send(Progress("Opening the file"))
    job = Job(source=entry.source, folder=entry.folder, options=options, outputs=_OUTPUTS, title=entry.title)
    reporter = _Reporter(send)
    outcome = execute_observed(job, reporter)
    people = {number: text for number, text in reporter.people.items() if (entry.folder / f"person_{number}").is_dir()}
    return outcome, {"people": people, "is_video": outcome.error is None and is_footage(entry.source)}


def _export(entry: Entry, send: Callable[[Progress], None]) -> tuple[Outcome, dict[str, Any]]:
    from dnd.jobs.export import export_result

    outputs: tuple[str, ...]
    if entry.work == "overlay":
        send(Progress("Drawing the body over the video"))
        result, outputs = entry.folder, ("video",)
    else:
        send(Progress("Writing the report"))
        result, outputs = entry.folder / f"person_{entry.wanted_person}", _OUTPUTS
        for name in EXPORT_FILES["video"]:  # It shows whoever was chosen before.
            (entry.folder / name).unlink(missing_ok=True)
    footage = entry.source if is_footage(entry.source) else None
    steps = export_result(result, entry.folder, outputs, footage=footage, smpl=None, progress=False, title=entry.title)
    changes = {"person": entry.wanted_person} if entry.work == "choose" else {}
    return outcome_of(steps, entry.source, entry.folder), changes


class _Reporter(Observer):
    """Where there are several people, each one's motion is estimated now, so that the choice can wait."""

    shows_bars = False

    def __init__(self, send: Callable[[Progress], None]) -> None:
        self.people: dict[str, str] = {}
        self._send, self._last = send, 0.0

    def watched(self, done: int, total: int) -> None:
        if time.monotonic() - self._last >= _NEWS_EVERY_S:
            self._last = time.monotonic()
            self._send(Progress("Following the person", done / total))

    def found(self, job: Job, tracks: list[Track]) -> Job:
        self._send(Progress("Working out the forces"))
        if len(tracks) == 1:
            return job
        self.people = {str(number): describe_person(track) for number, track in enumerate(tracks, 1)}
        if is_footage(job.source):
            _save_portraits(job, tracks)
        return replace(job, options=replace(job.options, person="all"), outputs=("motion",))


def _save_portraits(job: Job, tracks: list[Any]) -> None:
    from PIL import Image

    from dnd.video.portraits import portraits

    for number, portrait in enumerate(portraits(job.source, tracks, job.options.fps), 1):
        with atomic_write(job.folder / f"person_{number}.jpg") as scratch:
            Image.fromarray(portrait).save(scratch, quality=90)

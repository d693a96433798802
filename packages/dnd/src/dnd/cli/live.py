"""`dnd live`: shows a camera's or a video's forces as they come, then runs the ordinary job on what was shown."""

import sys
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from dnd.app.live_routes import OwnSource
from dnd.app.live_view import LiveView
from dnd.app.server import serving
from dnd.cli.page import open_in_browser
from dnd.cli.printing import SUCCESS, say, show
from dnd.jobs.execute import execute
from dnd.jobs.plan import Job, check_destination, check_named_files, check_not_overwritten
from dnd.jobs.start_up import collector_paused, warm_up
from dnd.pipeline import is_footage
from dnd.video.feeds import Camera, Feed, Playback
from dnd_data.errors import InputError
from dnd_data.limits import MAX_SECONDS
from dnd_data.motion import Motion

_LINE_EVERY_S = 1.0


def go_live(job: Job, seconds: float | None, port: int | None, *, opens_browser: bool) -> int:
    """`job.source` is a video, or a camera's number."""
    check_named_files(job.options)
    check_destination(job.folder)
    feed, view = _feed(job), LiveView()
    page = OwnSource(view)
    with serving(page.routes(), port) as address:
        say(f"The live view is at {address}")
        if opens_browser:
            open_in_browser(address)
        _show(feed, job, view, page, min(seconds or MAX_SECONDS, MAX_SECONDS - 1))
    try:
        recording = feed.recording()
    except OSError as error:
        raise InputError(job.folder, f"it cannot be written ({error.strerror})", "Make room on the disk") from None
    say(f"Stopped at {view.time_s:.1f} s. Making the result from every frame of {recording}")
    status = show(execute(replace(job, source=recording), say, progress=sys.stderr.isatty()))
    if status == SUCCESS and opens_browser and "report" in job.outputs:
        open_in_browser((job.folder / "report.html").absolute().as_uri(), wait_s=3.0)
    return status


def _feed(job: Job) -> Feed:
    target = job.folder / time.strftime("recording_%Y-%m-%d_%H%M%S.mp4")
    if str(job.source).isdecimal() and len(str(job.source)) <= 3:
        return Camera(int(str(job.source)), target)
    if not is_footage(job.source) or job.source.is_dir():
        raise InputError(job.source, "it is no video", "Give a video, or a camera's number, such as 0")
    check_not_overwritten(job.source, job.folder, job.outputs)
    return Playback(job.source, target)


def _show(feed: Feed, job: Job, view: LiveView, page: OwnSource, seconds: float) -> None:
    """Until the feed ends or the user stops it."""
    with collector_paused():
        from dnd.online.session import LiveSession

    options, lines = job.options, _Lines(view)
    camera = "static" if isinstance(feed, Camera) and options.camera == "auto" else options.camera
    options = replace(options, camera=camera, focal=options.focal and options.focal / feed.shrink)
    warm_up(options)
    session = LiveSession(options, view.add_glimpse, lines.add_window)
    with session, suppress(KeyboardInterrupt), closing(feed.frames()) as frames:
        say("Live. Ctrl-C, or Stop on the page, ends it and saves the result.")
        for time_s, image in frames:
            view.time_s, view.picture = time_s, image
            session.offer(time_s, image)
            if page.is_stopped or time_s >= seconds:
                break


class _Lines:
    """Hands each window to the page, and prints the forces about once a second."""

    def __init__(self, view: LiveView) -> None:
        self._view, self._due_s = view, 0.0

    def add_window(self, window: Motion) -> None:
        self._view.add_window(window)
        if window.time[0] < self._due_s - 1e-3:
            return
        self._due_s = window.time[0] + _LINE_EVERY_S
        left, right = np.nan_to_num(window.grf[0, :4, 2]).reshape(2, 2).sum(1)
        behind_s, doubt = self._view.time_s - window.time[0], "" if window.reliable[0] else ", unreliable"
        say(f"{window.time[0]:7.1f} s: left foot {left:4.0f} N, right {right:4.0f} N, {behind_s:.2f} s behind{doubt}")

"""What the commands print, and the status with which they end."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from dnd.jobs.plan import Outcome

SUCCESS, BAD_INPUT, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130


def show(outcome: Outcome) -> int:
    for line in outcome.summary:
        say(line)
    if outcome.error is None:
        return SUCCESS
    say(f"dnd: {outcome.error}", sys.stderr)
    return BAD_INPUT


def say(line: str, stream: TextIO | None = None) -> None:
    """Print one line. A file's name may hold anything: control characters, or bytes of no encoding."""
    stream = stream or sys.stdout
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # The reader has seen enough, and the work goes on.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

"""The lines that a finished job prints."""

from collections.abc import Iterator
from pathlib import Path

from dnd.analysis.headlines import describe, headline_figures
from dnd.inputs.people import describe_person
from dnd_data.motion import Motion
from dnd_data.records import Track

_WIDTH = 100


def list_people(tracks: list[Track], chosen: list[int]) -> Iterator[str]:
    """Nothing, where there is only one."""
    if len(tracks) > 1:
        yield f"Found {len(tracks)} people in {Path(tracks[0].source).name}. Choose with --person N or --person all."
        for number, track in enumerate(tracks, 1):
            yield f"  {'*' if number in chosen else ' '} {number}: {describe_person(track)}"


def summarize(motion: Motion, title: str, written: list[Path], outdated: list[str]) -> Iterator[str]:
    yield f"{title}: {describe(motion)}"
    lines: list[str] = []
    for figure in map(str, headline_figures(motion)):
        if lines and len(lines[-1]) + len(figure) < _WIDTH:
            lines[-1] += f"; {figure}"
        else:
            lines.append(figure[0].upper() + figure[1:])
    notes = [*(f"{line}." for line in lines), *motion.notices]
    if outdated:
        notes.append(f"Left from an earlier, different result: {', '.join(outdated)}.")
    yield from (f"  {line}" for line in (*notes, say_written(written)))


def say_written(files: list[Path]) -> str:
    return f"Wrote {', '.join(file.name for file in files)} in {files[0].parent}"

"""The lines that a finished job prints."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from dnd.analysis.findings import findings_of
from dnd.analysis.headlines import describe, headline_figures
from dnd.inputs.force_plates import Plates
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


def summarize(
    motion: Motion, title: str, written: list[Path], outdated: list[str], plates: Plates | None = None
) -> Iterator[str]:
    yield f"{title}: {describe(motion)}"
    measures, agreement = findings_of(motion, plates)
    figures = in_sentences(map(str, headline_figures(measures, agreement)))
    notes = [*figures, *motion.notices, *(agreement.notices if agreement else ())]
    if outdated:
        notes.append(f"Left from an earlier, different result: {', '.join(outdated)}.")
    yield from (f"  {line}" for line in (*notes, say_written(written)))


def in_sentences(phrases: Iterable[str]) -> list[str]:
    """As many phrases to a line as fit."""
    lines: list[str] = []
    for phrase in phrases:
        if lines and len(lines[-1]) + len(phrase) < _WIDTH:
            lines[-1] += f"; {phrase}"
        else:
            lines.append(phrase[0].upper() + phrase[1:])
    return [f"{line}." for line in lines]


def say_written(files: list[Path]) -> str:
    return f"Wrote {', '.join(file.name for file in files)} in {files[0].parent}"

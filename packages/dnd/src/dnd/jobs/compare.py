"""Two results side by side."""

from collections.abc import Iterator
from pathlib import Path

from dnd.analysis.changes import Change, find_changes
from dnd.analysis.events import label_of, split_unit
from dnd.analysis.headlines import describe, headline_names
from dnd.analysis.measures import KINDS, measure
from dnd.exports.measures_csv import write_changes
from dnd.jobs.plan import check_destination, folder_names
from dnd.jobs.summary import say_written
from dnd.pipeline import load
from dnd.report.comparison import Pair, comparison_notices, write_comparison
from dnd_data.files.atomic import atomic_files

COMPARISON_FILES = ("comparison.html", "comparison.csv")


def compare_results(first: Path, second: Path, folder: Path, *, names: tuple[str, str] | None = None) -> Iterator[str]:
    """Writes the page and the table, and yields the summary. Each result is a `motion.npz`, or its folder."""
    motions = load(first), load(second)
    check_destination(folder)
    names = names or _names(first, second)
    pair = measure(motions[0]), measure(motions[1])
    changes = find_changes(*pair)
    with atomic_files(folder) as staging:
        write_comparison(pair, names, changes, staging / COMPARISON_FILES[0])
        write_changes(changes, staging / COMPARISON_FILES[1])
    for letter, name, motion in zip("AB", names, motions, strict=True):
        yield f"{letter}, {name}: {describe(motion)}"
    main_changes = (change for change in changes if _is_headline(change, pair))
    lines = [*map(_in_words, main_changes), *comparison_notices(pair)]
    yield from (f"  {line}" for line in (*lines, say_written([folder / name for name in COMPARISON_FILES])))


def _names(first: Path, second: Path) -> tuple[str, str]:
    """As much of each path as tells the two apart."""
    paths = [path.resolve().parent if path.name == "motion.npz" else path.resolve() for path in (first, second)]
    first_name, second_name = [paths[0].name] * 2 if paths[0] == paths[1] else folder_names(paths)
    return first_name, second_name


def _is_headline(change: Change, pair: Pair) -> bool:
    name = "_".join(filter(None, (change.side, change.name)))
    return change.kind in KINDS and any(name in headline_names(measures, change.kind) for measures in pair)


def _in_words(change: Change) -> str:
    unit = split_unit(change.name)[1]
    label = ", ".join(filter(None, (KINDS[change.kind].title, label_of(change.name).lower(), change.side)))
    values = f"{unit.format(change.first.value)} to {unit.format(change.second.value)} {unit.symbol}".strip()
    return f"{label}: {values} ({unit.format(change.difference, '+')})"

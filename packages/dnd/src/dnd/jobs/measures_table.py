"""One table with the measures of several results."""

from pathlib import Path

from dnd.analysis.measures import measure
from dnd.exports.measures_csv import flat_summary, write_summaries
from dnd.pipeline import load
from dnd_data.files.atomic import atomic_write

TABLE_NAME = "measures.csv"


def write_measures_table(results: dict[str, Path], folder: Path) -> Path:
    """`results` gives each row's name and the folder of its result. Returns the file written."""
    summaries = {name: flat_summary(measure(load(result))) for name, result in results.items()}
    with atomic_write(folder / TABLE_NAME) as scratch:
        write_summaries(summaries, scratch)
    return folder / TABLE_NAME

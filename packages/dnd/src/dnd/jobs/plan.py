"""Which input goes to which folder, and which files it will make there."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dnd.exports import EXPORT_FILES
from dnd.options import Options
from dnd_data.errors import InputError

OUTPUT_FILES = {"motion": ("motion.npz",), "measures": ("measures.json",), "report": ("report.html",), **EXPORT_FILES}
SCRATCH_PREFIX = "dnd-clip-"


@dataclass(frozen=True, kw_only=True)
class Job:
    source: Path
    folder: Path
    options: Options
    outputs: tuple[str, ...]
    """Keys of `OUTPUT_FILES`."""
    in_batch: bool = False
    forces: Path | None = None
    """Measured ones, to check against."""
    title: str | None = None
    """What the summary and the report call the input, if not by its file's name."""

    @property
    def name(self) -> str:
        return self.title or self.source.absolute().name

    def folder_of(self, person: int) -> Path:
        return self.folder / f"person_{person}" if self.options.person == "all" else self.folder


class Outcome(NamedTuple):
    summary: tuple[str, ...] = ()
    error: str | None = None


def plan_jobs(inputs: list[Path], out: Path, options: Options, outputs: tuple[str, ...]) -> list[Job]:
    """One input goes straight into `out`, and several into a subfolder each. One named twice is run once."""
    if len(inputs) == 1:
        return [Job(source=inputs[0], folder=out, options=options, outputs=outputs)]
    sources = {Path(os.path.abspath(source)): source for source in inputs}  # noqa: PTH100 - a link keeps its own name.
    return [
        Job(source=source, folder=out / name, options=options, outputs=outputs, in_batch=True)
        for source, name in zip(sources.values(), folder_names(list(sources)), strict=True)
    ]


def folder_names(sources: list[Path]) -> list[str]:
    """A name for each absolute path, distinct even where case is ignored: its stem, or as much more as it takes."""
    choices = [_names_for(source) for source in sources]
    while True:
        counts = Counter(names[0].casefold() for names in choices)
        clashing = [names for names in choices if counts[names[0].casefold()] > 1]
        if not clashing:
            return [names[0] for names in choices]
        for number, names in enumerate(clashing, 1):
            names[:] = names[1:] or [f"{names[0]}_{number}"]


def _names_for(source: Path) -> list[str]:
    stem = Path(source.name.removesuffix(".gz")).stem.strip(". ") or "input"
    full = source.name.replace(".", "_").strip() or stem
    parents = source.parts[1:-1]
    return [stem, full, *("_".join([*parents[-depth:], stem]) for depth in range(1, min(len(parents), 3) + 1))]


def check_destination(folder: Path) -> None:
    """Refuse a folder that cannot be written, before the work starts."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(nearest, "it is a file, so it cannot hold results", "Give --out a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(nearest, "writing there is not permitted", "Give --out another folder")


def check_not_overwritten(source: Path, folder: Path, outputs: tuple[str, ...]) -> None:
    for target in (folder / name for output in outputs for name in OUTPUT_FILES[output]):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(source, "the result would replace this input", "Give --out another folder")


def check_named_files(options: Options) -> None:
    for name, file in options.files.items():
        if not Path(file).exists():
            raise InputError(file, "there is no such file", f"Check the path after --{name.replace('_', '-')}")

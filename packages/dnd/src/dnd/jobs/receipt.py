"""The note that marks a job of a batch as finished, so that a rerun can skip it."""

import json
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any

from dnd import __version__
from dnd.jobs.plan import Job
from dnd_data.files.atomic import atomic_write

RECEIPT_NAME = ".finished.json"
FORMAT_VERSION = 1


def describe_job(job: Job) -> dict[str, Any]:
    """Everything that decides a job's results. Taken before it starts, in case the input is still being copied."""
    named = {"input": job.source, "weights": str(files("dnd_models") / "shipped"), **job.options.files}
    return {
        "format_version": FORMAT_VERSION,
        "release": __version__,
        "options": asdict(job.options) | {name: _stamp(Path(path)) for name, path in named.items()},
    }


def write_receipt(job: Job, description: dict[str, Any], written: list[Path]) -> None:
    sizes = {path.relative_to(job.folder).as_posix(): path.stat().st_size for path in written}
    receipt = {"job": description, "outputs": job.outputs, "files": sizes}
    with atomic_write(job.folder / RECEIPT_NAME) as scratch:
        scratch.write_text(json.dumps(receipt), encoding="utf-8")


def is_finished(job: Job) -> bool:
    """The same input and options gave all that is asked for, and the files are still there."""
    try:
        receipt = json.loads((job.folder / RECEIPT_NAME).read_text(encoding="utf-8"))
        return (
            receipt["job"] == json.loads(json.dumps(describe_job(job)))
            and set(job.outputs) <= set(receipt["outputs"])
            and all((job.folder / name).stat().st_size == size for name, size in receipt["files"].items())
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False


def result_folders(job: Job) -> list[Path]:
    """Those that a finished job wrote: its own, or one for each person."""
    names = json.loads((job.folder / RECEIPT_NAME).read_text(encoding="utf-8"))["files"]
    return [(job.folder / name).parent for name in names if name.endswith("motion.npz")]


def _stamp(path: Path) -> list[str | int]:
    """Changes whenever the file does, or any file in the folder."""
    stats = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
    return [path.name, len(stats), sum(s.st_size for s in stats), sum(s.st_mtime_ns for s in stats)]

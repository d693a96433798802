"""A folder of BVH files, and which of them to train, validate and test on."""

import csv
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dnd_data.body import Body
from dnd_data.errors import InputError
from dnd_data.readers.bvh import read_bvh
from dnd_data.records import PoseTrack

SPLITS = ("train", "validation", "test")


@dataclass(frozen=True)
class MocapFile:
    path: Path
    split: str
    metres_per_unit: float | None = None
    on_flat_ground: bool = True
    """Only the feet carry the body, on one level."""
    description: str = ""

    def read(self, body: Body) -> PoseTrack:
        """Without the rows of a leading T-pose, which the reader leaves empty."""
        track = read_bvh(self.path, body, metres_per_unit=self.metres_per_unit)
        first = int(np.isfinite(track.pelvis[:, 0]).argmax())
        return replace(track, rotations=track.rotations[first:], pelvis=track.pelvis[first:])


def list_mocap(folder: Path, other_supports: bool = False) -> list[MocapFile]:
    """The usable takes: those on flat ground and free of glitches if there is an `index.csv`, else all of them.

    With `other_supports`, also those on stairs, seats and hands.
    """
    index = folder / "index.csv"
    files = _indexed(index) if index.is_file() else _unindexed(folder)
    files = [file for file in files if file.on_flat_ground or other_supports]
    if not files:
        raise InputError(folder, "there are no .bvh or .bvh.gz files here", "Name a folder of them with DATA=")
    return files


def _indexed(index: Path) -> list[MocapFile]:
    with index.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        rows = list(csv.DictReader(file))
    remedy = f"Give each row a `file`, a `split` ({', '.join(SPLITS)}) and, if you like, a number `metres_per_unit`"
    try:
        files = [_from_row(index.parent, row) for row in rows if row.get("glitch", "0") == "0"]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(index, f"a row cannot be read ({error})", remedy) from error
    if unknown := {file.split for file in files} - set(SPLITS):
        raise InputError(index, f"it has a split called {unknown.pop()!r}", remedy)
    return files


def _from_row(folder: Path, row: dict[str, str]) -> MocapFile:
    unit, on_flat_ground = float(row.get("metres_per_unit") or 0) or None, row.get("support", "feet") == "feet"
    return MocapFile(folder / row["file"], row["split"], unit, on_flat_ground, row.get("description") or "")


def _unindexed(folder: Path) -> list[MocapFile]:
    """One file in ten validates and one tests, chosen by name so that adding files moves none."""
    paths = sorted(path for path in folder.rglob("*") if path.name.lower().endswith((".bvh", ".bvh.gz")))
    held_out = {0: "validation", 1: "test"}
    return [MocapFile(path, held_out.get(zlib.crc32(path.name.encode()) % 10, "train")) for path in paths]

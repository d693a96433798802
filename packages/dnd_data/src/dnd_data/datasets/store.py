"""Clips on disk, read once from the downloads. Training maps a window of one into memory at a time."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from dnd_data.datasets import amass, emdb, human36m, threedpw
from dnd_data.datasets.backbone_cache import BackboneCache, digest
from dnd_data.datasets.clips import FRAME_FIELDS, Clip
from dnd_data.datasets.images import Images
from dnd_data.datasets.sources import Settings, Source, Split
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.geometry.signals import runs

FORMAT_VERSION = 1
READERS: dict[str, Callable[[Settings, Split], list[Source]]] = {
    "3dpw": threedpw.sources,
    "h36m": human36m.sources,
    "amass": amass.sources,
    "emdb": emdb.sources,
}
_MALFORMED = (LookupError, ValueError, TypeError, AttributeError, SyntaxError, OSError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True, slots=True)
class StoredClip:
    """All that stays in memory of a clip."""

    path: Path
    valid_runs: list[tuple[int, int]]

    def open(self) -> Clip:
        """The clip, its frames still on disk."""
        facts = json.loads(self.path.with_suffix(".json").read_bytes())
        facts = {name: np.array(value) if isinstance(value, list) else value for name, value in facts.items()}
        frames = np.load(self.path, mmap_mode="r")
        facts["images"] = facts["images"] and Images(**facts["images"])
        return Clip(**facts, **{name: frames[name] for name in frames.dtype.names})


class Store:
    """With a `backbone`, clips get its motion and the experiment's rate. Without, they keep a row for each image."""

    def __init__(self, settings: Settings, cache_dir: Path, backbone: BackboneCache | None) -> None:
        self.settings, self.cache_dir, self.backbone = settings, cache_dir, backbone

    def clips(self, dataset: str, split: Split) -> list[StoredClip]:
        """The clips of a split. Whatever is not in the cache yet is read now."""
        sources = READERS[dataset](self.settings, split)
        home = self.backbone.folder if self.backbone is not None and dataset != "amass" else self.cache_dir
        body_files = (file for file in self.settings.smpl_dir.rglob("*") if file.suffix.lower() in (".pkl", ".npy"))
        version = digest(FORMAT_VERSION, self.settings, _stamps(sorted(body_files)))
        clips = []
        for source in tqdm(sources, f"Reading {dataset} {split}", unit="file", delay=2.0):
            index = home / f"{dataset}-{version}" / digest(source.name, _stamps(source.files)) / "index.json"
            if not index.is_file():
                self._fill(index, source)
            entries = json.loads(index.read_bytes())
            clips += [StoredClip(index.with_name(name), valid_runs) for name, valid_runs in entries.items()]
        if not clips:
            cause = f"the {split} split of {dataset} holds no usable motion"
            raise InputError(self.settings.root, cause, "Check that the download is complete")
        return clips

    def _fill(self, index: Path, source: Source) -> None:
        entries: dict[str, list[tuple[int, int]]] = {}
        for clip in _read(source):
            if clip.valid.sum() < 2:
                continue
            if self.backbone is not None and clip.images is not None:
                clip = self.backbone.add_to(clip).bridged().at_rate(self.settings.fps)
            name = f"{len(entries)}.npy"
            _save(clip, index.with_name(name))
            entries[name] = runs(clip.valid)
        with atomic_write(index) as scratch:  # Last, since it vouches for the rest.
            scratch.write_text(json.dumps(entries))


def _read(source: Source) -> list[Clip]:
    try:
        return list(source.read())
    except InputError:
        raise
    except _MALFORMED as error:
        cause = f"it is damaged, or not in the dataset's format ({type(error).__name__}: {error})"
        raise InputError(source.files[0], cause, "Download it again, or move it out of the folder") from error


def _save(clip: Clip, path: Path) -> None:
    arrays = clip.per_frame()
    layout = [(name, bool if name == "valid" else np.float32, values.shape[1:]) for name, values in arrays.items()]
    frames = np.zeros(len(clip), np.dtype(layout, align=True))
    for name, values in arrays.items():
        frames[name] = values
    facts = {field.name: getattr(clip, field.name) for field in fields(clip) if field.name not in FRAME_FIELDS}
    with atomic_write(path) as scratch:
        np.save(scratch, frames)
    with atomic_write(path.with_suffix(".json")) as scratch:
        scratch.write_text(json.dumps(facts, default=_plain))


def _plain(value: Any) -> Any:
    return asdict(value) if isinstance(value, Images) else value.tolist()


def _stamps(files: Any) -> list[tuple[str, int, int]]:
    return [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]

"""Prepared takes in one `.npz` file. Version 1 knew only feet on a flat floor."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import roma
import torch

from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.record import FRAME_FIELDS, Take

FORMAT_VERSION = 2
_AS_THEY_ARE = tuple(name for name in FRAME_FIELDS if name != "rotations")
_PER_TAKE = ("measured", "legs_only", "kind")


def save_takes(takes: Sequence[Take], path: Path) -> None:
    """Write all of the file, or none of it."""
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "names": [Path(take.name).name for take in takes],
        "lengths": [len(take) for take in takes],
        "betas": torch.stack([take.betas for take in takes]).numpy(),
        "poses": torch.cat([roma.rotmat_to_rotvec(take.rotations) for take in takes]).numpy(),
    }
    arrays |= {name: torch.cat([getattr(take, name) for take in takes]).numpy() for name in _AS_THEY_ARE}
    arrays |= {name: [getattr(take, name) for take in takes] for name in _PER_TAKE}
    if marked := {index: take.markers for index, take in enumerate(takes) if take.markers is not None}:
        arrays |= {"marked": list(marked), "markers": torch.cat(list(marked.values())).numpy()}
    with atomic_write(path) as scratch:
        np.savez(scratch, **arrays)


def load_takes(path: Path) -> list[Take]:
    """The takes of a file of this version or an earlier one."""
    with np.load(path, allow_pickle=False) as stored:
        if (version := int(stored["format_version"])) > FORMAT_VERSION:
            raise InputError(path, f"its takes are in format {version}, of a later release", "Delete it, or upgrade")
        lengths = stored["lengths"].tolist()
        columns: dict[str, Sequence[Any]] = {
            "name": stored["names"].tolist(),
            "betas": torch.from_numpy(stored["betas"]).unbind(),
            "rotations": [roma.rotvec_to_rotmat(poses) for poses in torch.from_numpy(stored["poses"]).split(lengths)],
        }
        columns |= {name: torch.from_numpy(stored[name]).split(lengths) for name in _AS_THEY_ARE if name in stored}
        columns |= {name: stored[name].tolist() for name in _PER_TAKE if name in stored}
        if "marked" in stored:
            marked = stored["marked"].tolist()
            parts = torch.from_numpy(stored["markers"]).split([lengths[index] for index in marked])
            markers = dict(zip(marked, parts, strict=True))
            columns["markers"] = [markers.get(index) for index in range(len(lengths))]
    return [Take(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]

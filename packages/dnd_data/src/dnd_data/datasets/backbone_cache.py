"""A backbone's motion for each clip, computed once and kept for as long as its weights stay the same."""

import hashlib
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dnd_data.datasets.clips import Clip
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write


class Backbone(ABC):
    """Estimates a pose in each image by itself."""

    @abstractmethod
    def __init__(self, weights: Path) -> None: ...

    @abstractmethod
    def estimate(
        self, images: Iterable[np.ndarray], boxes: np.ndarray, intrinsics: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rotations (N, 24, 3, 3), the pelvis (N, 3) in the camera frame, and betas (N, 10), for `boxes` (N, 3)."""


class BackboneCache:
    """Each clip's result is written whole as soon as it is known, so an interrupted pass goes on where it stopped."""

    def __init__(self, kind: type[Backbone], weights: Path, cache_dir: Path) -> None:
        self.kind, self.weights = kind, weights
        self.home = cache_dir / f"backbone-{digest(kind.__qualname__, weights.absolute())}"

    @cached_property
    def folder(self) -> Path:
        """The results of the present weights. Those of earlier weights under the same name are deleted."""
        if not self.weights.is_file():
            remedy = (
                "Save the ResNet-34 checkpoint with camera from https://github.com/jeffffffli/HybrIK there, "
                "or run `make train EXP=hybrik` and give its checkpoint as backbone_weights"
            )
            raise InputError(self.weights, "found no weights for the backbone", remedy)
        with self.weights.open("rb") as file:
            folder = self.home / hashlib.file_digest(file, "sha256").hexdigest()[:16]
        for stale in set(self.home.glob("*")) - {folder}:
            shutil.rmtree(stale, ignore_errors=True)
        return folder

    def add_to(self, clip: Clip) -> Clip:
        """The clip with the backbone's motion."""
        assert clip.images is not None and clip.boxes is not None and clip.intrinsics is not None
        rows = np.flatnonzero(clip.valid)
        boxes = clip.boxes[rows]
        name = digest(clip.images, rows.tolist(), boxes.round(1).tolist(), clip.intrinsics.tolist())
        path = self.folder / f"{name}.npz"
        if not path.is_file():
            results = self.loaded.estimate(clip.images.read(rows.tolist()), boxes, clip.intrinsics)
            with atomic_write(path) as scratch:
                np.savez(scratch, rotations=results[0], pelvis=results[1], betas=results[2])
        with np.load(path) as stored:
            return with_estimates(clip, stored["rotations"], stored["pelvis"], stored["betas"])

    @cached_property
    def loaded(self) -> Backbone:
        """The backbone itself, which is not loaded while the cache has every answer."""
        return self.kind(self.weights)


def with_estimates(clip: Clip, rotations: np.ndarray, pelvis: np.ndarray, betas: np.ndarray) -> Clip:
    """The clip with a backbone's results for its valid frames as the `initial_` fields. The others are NaN."""
    all_rotations, all_pelvis = np.full((len(clip), 24, 3, 3), np.nan), np.full((len(clip), 3), np.nan)
    all_rotations[clip.valid], all_pelvis[clip.valid] = rotations, pelvis
    return replace(clip, initial_rotations=all_rotations, initial_pelvis=all_pelvis, initial_betas=np.median(betas, 0))


def digest(*parts: object) -> str:
    """A short name that changes when any of the parts does."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

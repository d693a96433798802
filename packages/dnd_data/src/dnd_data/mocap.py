"""The LightningDataModule over a folder of BVH files."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np
import pytorch_lightning as pl
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from dnd_data.body import load_body
from dnd_data.corpus.gather import SHORTEST_TAKE, gather_takes
from dnd_data.errors import InputError
from dnd_data.labels.take_file import load_takes, save_takes
from dnd_data.labels.takes import Take
from dnd_data.readers.mocap_folder import list_mocap
from dnd_data.records import Batch
from dnd_data.simulate.detector_errors import DetectorErrors
from dnd_data.simulate.filming import crop, film

POSE_INPUT_SHARE = 0.06
WORLD_INPUT_SHARE = 0.2
# How often each kind of take is drawn, against the others that there are.
KIND_SHARES = {
    "flat": 0.36, "synthetic": 0.09, "plates": 0.08, "plates, legs": 0.06, "steps": 0.09, "ramp": 0.03,
    "seat": 0.11, "hang": 0.06, "kneel": 0.01, "drop": 0.04, "other": 0.07,
}  # fmt: skip


class MocapData(pl.LightningDataModule):
    """Motion capture, filmed by simulated cameras and estimators. Every batch is drawn afresh.

    Args:
        root: A folder of BVH files, with or without an `index.csv`. With none, the motion is procedural.
        fps: The model's frame rate.
        smpl_dir: A folder with SMPL's model files, to use SMPL instead of the free body.
        windows: Lengths in frames, one of which each batch takes.
        batch_frames: Frames in a batch, over all of its windows.
        steps_per_epoch: Batches in an epoch.
        validation_steps: Batches to validate on, the same ones each time.
        variations: Copies of each training take at other speeds and on other bodies.
        synthetic_takes: Procedural takes of standing, squatting and jumping, which motion capture lacks.
        detector_errors: Add the real detector's errors, as learned from rendered video.
        cache: Where prepared takes are kept.
        seed: With the epoch and the step, it fixes each batch.
        workers: Processes that make batches.
        other_supports: Add stairs, ramps, seats and hanging, which only a network of version 2 can learn.
        plates: A folder of force-plate trials, beside `root`, whose measured forces are learned too.
    """

    def __init__(
        self,
        root: str | None = "data/mocap",
        fps: float = 30.0,
        smpl_dir: str | None = None,
        windows: tuple[int, ...] = (24, 32, 32, 48, 48, 64, 64, 96, 128),
        batch_frames: int = 1536,
        steps_per_epoch: int = 500,
        validation_steps: int = 12,
        variations: int = 5,
        synthetic_takes: int = 300,
        detector_errors: bool = True,
        cache: str = "runs/prepared",
        seed: int = 0,
        workers: int = 0,
        other_supports: bool = False,
        plates: str | None = None,
    ) -> None:
        super().__init__()
        self.root, self.plates, self.other_supports = None if root is None else Path(root), plates, other_supports
        self.fps, self.body, self.cache = fps, load_body(smpl_dir), Path(cache)
        self.smpl_dir = smpl_dir
        self.windows, self.batch_frames, self.seed, self.workers = windows, batch_frames, seed, workers
        self.steps_per_epoch, self.validation_steps = steps_per_epoch, validation_steps
        self.variations, self.synthetic_takes = variations, synthetic_takes
        self.detector = DetectorErrors.load() if detector_errors else None

    def prepare_data(self) -> None:
        if self.plates is not None and self._plates_folder() is None:
            print(f"There is no folder {self.plates} beside the motion capture, so no measured force is learned.")
        for split in ("train", "validation"):
            self.takes(split)

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader("train", self.steps_per_epoch, lambda: self.trainer.current_epoch if self.trainer else 0)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader("validation", self.validation_steps, lambda: 0)

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader("test", self.validation_steps, lambda: 0)

    def takes(self, split: str) -> list[Take]:
        """A split's labelled takes, prepared once and then read from the cache."""
        path = self.cache / f"{split}-{self._fingerprint(split)}.npz"
        if not path.is_file():
            gathered = gather_takes(
                self.root, split, self.body, self.fps, plates=self._plates_folder(), other_supports=self.other_supports,
                variations=self.variations, synthetic_takes=self.synthetic_takes,
            )  # fmt: skip
            if not (takes := [take for take in gathered if len(take) >= SHORTEST_TAKE]):
                remedy = "Add files, or an index.csv with splits"
                raise InputError(self.root or "procedural motion", f"no take is in the {split} split", remedy)
            save_takes(takes, path)
        return load_takes(path)

    def _plates_folder(self) -> Path | None:
        folder = None if self.plates is None else (self.root or Path()).parent / self.plates
        return folder if folder is not None and folder.is_dir() else None

    def _fingerprint(self, split: str) -> str:
        """Of all that decides what is prepared. Flat takes alone keep the name that they have always had."""
        files = list_mocap(self.root, self.other_supports) if self.root else []
        stamps = [
            (file.path.name, file.path.is_file() and file.path.stat().st_size, file.metres_per_unit)
            for file in files
            if file.split == split
        ]
        plates = self.plates if self._plates_folder() else None
        further = () if not self.other_supports and plates is None else (self.other_supports, plates)
        settings = (1, self.fps, self.body.name, self.variations, self.synthetic_takes, stamps, *further)
        return hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def _loader(self, split: str, steps: int, epoch: Callable[[], int]) -> DataLoader[Batch]:
        batches = _Batches(self, self.takes(split), steps, epoch)
        return DataLoader(batches, batch_size=None, num_workers=self.workers)


class _Batches(Dataset[Batch]):
    """Whole batches, each a function of the seed, the epoch and its index. Processes share each one."""

    def __init__(self, data: MocapData, takes: list[Take], steps: int, epoch: Callable[[], int]) -> None:
        self.data, self.takes, self.steps, self.epoch = data, takes, steps, epoch
        self.lengths = np.array([len(take) for take in takes])
        # Walks and runs are short takes, so length counts for less than its share.
        self.odds, kinds = self.lengths**0.4, np.array([take.kind + ", legs" * take.legs_only for take in takes])
        for kind in set(kinds):
            self.odds[kinds == kind] *= KIND_SHARES[kind] / self.odds[kinds == kind].sum()

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, index: int) -> Batch:
        data = self.data
        rng = np.random.default_rng([data.seed, self.epoch(), index])
        frames = int(min(rng.choice(data.windows), self.lengths.max()))
        odds = (self.lengths >= frames) * self.odds
        rank, processes = (data.trainer.global_rank, data.trainer.world_size) if data.trainer else (0, 1)
        count = processes * -(-max(1, data.batch_frames // frames) // processes)
        chosen = rng.choice(len(self.takes), count, p=odds / odds.sum())
        windows = [crop(self.takes[take], frames, rng) for take in chosen]
        as_poses, in_world = rng.random() < POSE_INPUT_SHARE, rng.random() < WORLD_INPUT_SHARE
        batch = film(windows, data.body, data.fps, rng, as_poses=as_poses, in_world=in_world, detector=data.detector)
        return cast(Batch, {key: cast(Tensor, values)[rank::processes] for key, values in batch.items()})

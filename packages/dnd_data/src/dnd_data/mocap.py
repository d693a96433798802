"""The LightningDataModule over a folder of BVH files."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import cast

import numpy as np
import pytorch_lightning as pl
import roma
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset
from tqdm import tqdm

from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.takes import Take, make_take, vary
from dnd_data.readers.mocap_folder import MocapFile, list_mocap
from dnd_data.records import Batch
from dnd_data.simulate.detector_errors import DetectorErrors
from dnd_data.simulate.filming import crop, film

FORMAT_VERSION = 1
POSE_INPUT_SHARE = 0.08
WORLD_INPUT_SHARE = 0.14
SHORTEST_TAKE = 16
_SYNTHETIC = (procedural.stand, procedural.squat, procedural.squat, procedural.jump, procedural.jump)


class MocapData(pl.LightningDataModule):
    """Motion capture, filmed by simulated cameras and estimators. Every batch is drawn afresh.

    Args:
        root: A folder of BVH files, with or without an `index.csv`.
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
    """

    def __init__(
        self,
        root: str = "data/mocap",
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
    ) -> None:
        super().__init__()
        self.root, self.fps, self.body, self.cache = Path(root), fps, load_body(smpl_dir), Path(cache)
        self.smpl_dir = smpl_dir
        self.windows, self.batch_frames, self.seed, self.workers = windows, batch_frames, seed, workers
        self.steps_per_epoch, self.validation_steps = steps_per_epoch, validation_steps
        self.variations, self.synthetic_takes = variations, synthetic_takes
        self.detector = DetectorErrors.load() if detector_errors else None

    def prepare_data(self) -> None:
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
        files = [file for file in list_mocap(self.root) if file.split == split]
        stamps = [
            (file.path.name, file.path.is_file() and file.path.stat().st_size, file.metres_per_unit) for file in files
        ]
        settings = (FORMAT_VERSION, self.fps, self.body.name, self.variations, self.synthetic_takes, stamps)
        path = self.cache / f"{split}-{hashlib.sha256(repr(settings).encode()).hexdigest()[:16]}.npz"
        if not path.is_file():
            takes = [take for take in self._prepare(files, split) if len(take) >= SHORTEST_TAKE]
            if not takes:
                raise InputError(
                    self.root, f"no take is in the {split} split", "Add files, or an index.csv with splits"
                )
            _save_takes(takes, path)
        return _load_takes(path)

    def _prepare(self, files: list[MocapFile], split: str) -> Iterator[Take]:
        rng = np.random.default_rng(0)
        training = split == "train"
        for file in tqdm(files, desc=f"Preparing {split} takes"):
            track = file.read(self.body)
            if len(track) / track.fps * self.fps >= SHORTEST_TAKE:
                yield make_take(track, self.body, self.fps)
                yield from (vary(track, self.body, self.fps, rng) for _ in range(self.variations * training))
        for index in range(self.synthetic_takes * training):
            track = _SYNTHETIC[index % len(_SYNTHETIC)](
                self.body, rng.standard_normal(10), rng, seconds=8.0, fps=self.fps
            )
            yield make_take(track, self.body, self.fps)

    def _loader(self, split: str, steps: int, epoch: Callable[[], int]) -> DataLoader[Batch]:
        batches = _Batches(self, self.takes(split), steps, epoch)
        return DataLoader(batches, batch_size=None, num_workers=self.workers)


class _Batches(Dataset[Batch]):
    """Whole batches, each a function of the seed, the epoch and its index. Processes share each one."""

    def __init__(self, data: MocapData, takes: list[Take], steps: int, epoch: Callable[[], int]) -> None:
        self.data, self.takes, self.steps, self.epoch = data, takes, steps, epoch
        self.lengths = np.array([len(take) for take in takes])

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, index: int) -> Batch:
        data = self.data
        rng = np.random.default_rng([data.seed, self.epoch(), index])
        frames = int(min(rng.choice(data.windows), self.lengths.max()))
        # Walks and runs are short takes, so length counts for less than its share.
        odds = (self.lengths >= frames) * self.lengths**0.4
        rank, processes = (data.trainer.global_rank, data.trainer.world_size) if data.trainer else (0, 1)
        count = processes * -(-max(1, data.batch_frames // frames) // processes)
        chosen = rng.choice(len(self.takes), count, p=odds / odds.sum())
        windows = [crop(self.takes[take], frames, rng) for take in chosen]
        as_poses, in_world = rng.random() < POSE_INPUT_SHARE, rng.random() < WORLD_INPUT_SHARE
        batch = film(windows, data.body, data.fps, rng, as_poses=as_poses, in_world=in_world, detector=data.detector)
        return cast(Batch, {key: cast(Tensor, values)[rank::processes] for key, values in batch.items()})


def _save_takes(takes: list[Take], path: Path) -> None:
    with atomic_write(path) as scratch:
        np.savez(
            scratch,
            format_version=FORMAT_VERSION,
            names=[Path(take.name).name for take in takes],
            lengths=[len(take) for take in takes],
            betas=torch.stack([take.betas for take in takes]).numpy(),
            poses=torch.cat([roma.rotmat_to_rotvec(take.rotations) for take in takes]).numpy(),
            pelvis=torch.cat([take.pelvis for take in takes]).numpy(),
            contact=torch.cat([take.contact for take in takes]).numpy(),
            force=torch.cat([take.force for take in takes]).numpy(),
        )


def _load_takes(path: Path) -> list[Take]:
    with np.load(path, allow_pickle=False) as stored:
        lengths, betas = stored["lengths"].tolist(), torch.from_numpy(stored["betas"])
        columns = [torch.from_numpy(stored[key]).split(lengths) for key in ("poses", "pelvis", "contact", "force")]
        return [
            Take(str(name), roma.rotvec_to_rotmat(poses), pelvis, shape, contact, force)
            for name, shape, poses, pelvis, contact, force in zip(stored["names"], betas, *columns, strict=True)
        ]

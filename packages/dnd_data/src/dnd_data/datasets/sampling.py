"""Drawing from a weighted mix of datasets. A draw depends on its number alone, so a resumed run repeats nothing."""

import math
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
from pytorch_lightning.trainer.states import TrainerFn
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from dnd_data.datasets.regressor import load_regressor
from dnd_data.datasets.sources import Split
from dnd_data.datasets.store import READERS, Store, StoredClip
from dnd_data.errors import InputError


class Spans:
    """Every stretch of `length` valid frames in some clips."""

    def __init__(self, clips: list[StoredClip], length: int) -> None:
        self.runs = [(clip, start, stop) for clip in clips for start, stop in clip.valid_runs if stop - start >= length]
        self.ends = np.cumsum([stop - start - length + 1 for _, start, stop in self.runs])
        self.length = length

    def draw(self, rng: np.random.Generator) -> tuple[StoredClip, slice]:
        """One of them, each as likely as any other."""
        number = rng.integers(self.ends[-1])
        run = int(np.searchsorted(self.ends, number, side="right"))
        clip, _, stop = self.runs[run]
        stop -= int(self.ends[run] - 1 - number)
        return clip, slice(stop - self.length, stop)


Sampling = Callable[[StoredClip, slice, np.random.Generator], Any]


class Draws(Dataset):
    """An endless sequence of samples, made by `sample` from spans of datasets with the given shares."""

    def __init__(self, spans: list[Spans], weights: list[float], sample: Sampling, seed: int) -> None:
        self.spans, self.shares, self.sample, self.seed = spans, np.divide(weights, sum(weights)), sample, seed

    def __getitem__(self, index: int) -> Any:
        rng = np.random.default_rng([self.seed, index])
        return self.sample(*self.spans[rng.choice(len(self.spans), p=self.shares)].draw(rng), rng)


class _Numbers(DistributedSampler):
    """An epoch's share of the draws, dealt out so that all processes together see the batch that one would.

    It asks for the epoch, because Lightning starts a resumed run's workers before it calls `set_epoch`.
    """

    def __init__(self, count: int, epoch: Callable[[], int], rank: int, processes: int) -> None:
        super().__init__(range(count), processes, rank)  # type: ignore[arg-type]
        self.current_epoch = epoch

    def __iter__(self) -> Iterator[int]:
        start = self.current_epoch() * self.total_size
        return iter(range(start + self.rank, start + self.total_size, self.num_replicas))


class MixedData(pl.LightningDataModule):
    """What the data modules share. A subclass gives the store, the length of a span, and what to make of one.

    Args:
        weights: Each training dataset's share: `3dpw`, `h36m` or `amass`.
        test_on: The dataset to test on, which may be `emdb` too. Validation uses it if it trains, else the first.
        root: The folder that holds the datasets, each in a folder of its name.
        smpl_dir: The folder with SMPL's files and J_regressor_h36m.npy. By default `smpl` in `root`.
        cache_dir: Where the datasets' labels and the backbone's results are kept.
        fps: The rate to which all motion is resampled.
        batch_size: Of all processes together.
        steps_per_epoch: Batches in a training epoch.
        validation_steps: Batches on which the validation and test losses are taken; always the same ones.
        workers: Loading processes for each training process.
    """

    span = 1

    def __init__(
        self,
        weights: dict[str, float],
        test_on: str,
        root: str = "data",
        smpl_dir: str | None = None,
        cache_dir: str = "runs/cache",
        fps: float = 30.0,
        batch_size: int = 32,
        steps_per_epoch: int = 1000,
        validation_steps: int = 16,
        workers: int = 0,
    ) -> None:
        super().__init__()
        self.weights, self.test_on = {name: weight for name, weight in weights.items() if weight != 0}, test_on
        if unknown := sorted({*weights, test_on} - set(READERS)):
            raise InputError(root, f"no dataset is called {unknown[0]!r}", f"Choose from {', '.join(READERS)}")
        counts = {"fps": fps, "batch_size": batch_size, "steps_per_epoch": steps_per_epoch}
        for name, value in (counts | {f"weight of {name}": share for name, share in self.weights.items()}).items():
            if not 0 < value < math.inf:
                raise InputError(root, f"the data's {name} is {value}", "Give a positive number")
        self.root, self.cache_dir = (Path(folder).expanduser().absolute() for folder in (root, cache_dir))
        self.smpl_dir = str(Path(smpl_dir).expanduser().absolute() if smpl_dir else self.root / "smpl")
        self.fps, self.batch_size, self.workers = fps, batch_size, workers
        self.steps_per_epoch, self.validation_steps = steps_per_epoch, validation_steps

    @cached_property
    def store(self) -> Store:
        raise NotImplementedError

    def sampling(self, split: Split) -> Sampling:
        raise NotImplementedError

    def prepare_data(self) -> None:
        """Fill the cache, in one process on each machine. Missing downloads are reported before any long work."""
        testing = self.trainer is not None and self.trainer.state.fn == TrainerFn.TESTING
        splits: list[Split] = ["test"] if testing else ["train", "validation"]
        parts = [(name, split) for split in splits for name in self._shares(split)]
        for name, split in parts:
            READERS[name](self.store.settings, split)
        if any(name == "h36m" or (name, split) == ("3dpw", "test") for name, split in parts):
            load_regressor(Path(self.smpl_dir))
        for name, split in parts:
            self.store.clips(name, split)

    def draws(self, split: Split) -> Draws:
        """A split's samples. Only those for training follow Lightning's `seed_everything`."""
        shares = self._shares(split)
        spans = [Spans(self.store.clips(name, split), self.span) for name in shares]
        for name, each in zip(shares, spans, strict=True):
            if not each.runs:
                cause = f"no clip in the {split} split of {name} has {self.span} valid frames in a row"
                raise InputError(self.root, cause, "Use a shorter window")
        seed = 1 + int(os.environ.get("PL_GLOBAL_SEED", 0)) if split == "train" else 0
        return Draws(spans, list(shares.values()), self.sampling(split), seed)

    def train_dataloader(self) -> DataLoader:
        return self._loader("train", self.steps_per_epoch, lambda: self.trainer.current_epoch if self.trainer else 0)

    def val_dataloader(self) -> DataLoader:
        return self._loader("validation", self.validation_steps, lambda: 0)

    def test_dataloader(self) -> DataLoader:
        return self._loader("test", self.validation_steps, lambda: 0)

    def _shares(self, split: Split) -> dict[str, float]:
        if split == "test" or (split == "validation" and self.test_on in self.weights):
            return {self.test_on: 1.0}
        if not self.weights:
            raise InputError(self.root, f"{self.test_on} is for evaluation only", "Give weights to the training sets")
        return self.weights if split == "train" else {next(iter(self.weights)): 1.0}

    def _loader(self, split: Split, steps: int, epoch: Callable[[], int]) -> DataLoader:
        rank, processes = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        if self.batch_size % processes:
            cause = f"a batch of {self.batch_size} cannot be shared equally by {processes} processes"
            raise InputError(self.root, cause, "Make batch_size a multiple of their number")
        numbers = _Numbers(steps * self.batch_size, epoch, rank, processes)
        return DataLoader(self.draws(split), self.batch_size // processes, sampler=numbers, num_workers=self.workers)

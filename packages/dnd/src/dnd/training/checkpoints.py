"""A run's checkpoint, which remembers the settings that made it."""

import pickle
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from dnd_data.errors import InputError

FILE_NAME = "last.ckpt"
# By how their names begin: the settings that must stay the same, and those among them that may change all the same.
FIXED = {
    "fit": ("seed_everything", "model.", "data."),
    "test": ("model.class_path", "model.architecture.", "model.method.", "model.sizes.", "data.fps"),
}
FREE = ("model.method.solver", "data.root", "data.smpl_dir", "data.cache", "data.workers")


class LastCheckpoint(ModelCheckpoint):
    """Replaces `last.ckpt` after every epoch."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        super().__init__(folder, Path(FILE_NAME).stem, enable_version_counter=False, save_on_train_epoch_end=True)
        self.settings = settings

    def on_save_checkpoint(self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["settings"] = self.settings


def saved_settings(path: Path) -> dict[str, Any]:
    """The settings with which a checkpoint was trained, by their dotted names."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True, mmap=True)
        if "state_dict" in checkpoint:
            return dict(checkpoint.get("settings", {}))
    except (pickle.UnpicklingError, RuntimeError, OSError, ValueError, TypeError):
        pass
    raise InputError(path, "it is missing, damaged or no checkpoint", f"Give a {FILE_NAME} that `make train` wrote")


def check_settings(path: Path, settings: dict[str, Any], command: str) -> None:
    """Refuse to go on from, or to test, a checkpoint that another experiment left in the run's folder."""
    saved = saved_settings(path)
    for name in saved and saved | settings:
        if name.startswith(FIXED[command]) and not name.startswith(FREE) and settings.get(name) != saved.get(name):
            cause = f"it was trained with {name} {saved.get(name)}, not {settings.get(name)}"
            raise InputError(path, cause, "Give the same EXP and ARGS, or name another folder with RUN=")

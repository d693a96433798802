"""A run's checkpoint, which remembers the settings that made it."""

import inspect
import json
import pickle
from dataclasses import is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, get_args

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from dnd.training.experiment_file import flattened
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
    defaults = _defaults(settings)  # A setting that is newer than the checkpoint counts as its default.
    for name in saved and saved | settings:
        was = saved.get(name, defaults.get(name))
        if name.startswith(FIXED[command]) and not name.startswith(FREE) and settings.get(name) != was:
            cause = f"it was trained with {name} {was}, not {settings.get(name)}"
            as_it_was = f"python -m dnd.train {command} --config {path.with_name('config.yaml')}"
            remedy = f"Give the same EXP and ARGS, or run `{as_it_was}`, or name another folder with RUN="
            raise InputError(path, cause, remedy)


def _defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """The defaults of the experiment's model and data, by their dotted names."""
    groups = {group: _defaults_of(resolve_name(settings[f"{group}.class_path"])) for group in ("model", "data")}
    return flattened(json.loads(json.dumps(groups, default=str)))


def _defaults_of(kind: type) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        for name, parameter in inspect.signature(vars(base).get("__init__", lambda: None)).parameters.items():
            options = (parameter.annotation, *get_args(parameter.annotation))
            if section := next((each for each in options if isinstance(each, type) and is_dataclass(each)), None):
                defaults[name] = _defaults_of(section)
            elif parameter.default is not parameter.empty:
                defaults[name] = parameter.default
    return defaults

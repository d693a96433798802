"""What a run records: wandb's log, plots of its forces, and its latest metrics."""

import json
import netrc
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pytorch_lightning as pl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytorch_lightning.loggers import WandbLogger
from torch import Tensor

from dnd_data.files.atomic import atomic_write

PLOTTED_WINDOWS = 4


def wandb_logger(folder: Path, job: str, settings: dict[str, Any]) -> WandbLogger:
    """A logger that keeps its files in `folder`, and contacts nobody unless the user has logged in."""
    mode = os.environ.get("WANDB_MODE") or ("online" if logged_in() else "offline")
    if mode != "online":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_QUIET", "true")
    folder.mkdir(parents=True, exist_ok=True)
    project = os.environ.get("WANDB_PROJECT", "dnd")
    return WandbLogger(folder.name, folder, project=project, mode=mode, job_type=job, config=settings, resume=None)


@contextmanager
def closing_wandb() -> Iterator[None]:
    """Afterwards, finish the log if one was begun, and wait until it is on disk."""
    try:
        yield
    finally:
        if (wandb := sys.modules.get("wandb")) is not None:
            wandb.finish(exit_code=int(sys.exception() is not None))
            wandb.teardown()


def logged_in() -> bool:
    """Whether `wandb login` has been run. wandb itself would ask its server, or prompt."""
    if os.environ.get("WANDB_API_KEY"):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC", Path.home() / ".netrc")).hosts
    except (OSError, ValueError, netrc.NetrcParseError):
        return False


class Records(pl.Callback):
    """Writes `config.yaml`; and after each epoch `metrics.json`, and a plot of the first validation windows' forces."""

    def __init__(self, folder: Path, config_yaml: str) -> None:
        self.folder, self.config_yaml = folder, config_yaml

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._write(trainer, "config.yaml", self.config_yaml)

    def on_validation_batch_end(
        self, trainer: pl.Trainer, module: pl.LightningModule, outputs: Any, batch: Any, index: int, loader: int = 0
    ) -> None:
        if index == 0 and trainer.is_global_zero and outputs is not None and isinstance(trainer.logger, WandbLogger):
            image = plot_forces(outputs["force"], batch, outputs["fps"])
            trainer.logger.log_image("val/forces", [image])

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._write(trainer, "metrics.json", _latest_metrics(trainer))

    def on_test_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._write(trainer, "test_metrics.json", _latest_metrics(trainer))

    def _write(self, trainer: pl.Trainer, name: str, text: str) -> None:
        if trainer.is_global_zero:
            with atomic_write(self.folder / name) as scratch:
                scratch.write_text(text, encoding="utf-8")


def plot_forces(force: Tensor, batch: Mapping[str, Tensor], fps: float) -> np.ndarray:
    """An RGB image of each foot's vertical force, from `force` (B, T, C, 3) in body weights, over any labels."""
    count, time_s = min(len(force), PLOTTED_WINDOWS), np.arange(force.shape[1]) / fps
    figure = Figure((3.2 * count, 2.8), layout="constrained")
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for window, axes in enumerate(panels):
        for side, points, colour in (("left", slice(0, 2), "tab:blue"), ("right", slice(2, 4), "tab:orange")):
            axes.plot(time_s, force[window, :, points, 2].sum(-1).float().cpu(), color=colour, label=side)
            if batch["has_force"][window]:
                label = batch["force"][window, :, points, 2].sum(-1).cpu()
                axes.plot(time_s, label, ":", color=colour, label=f"{side}, model-labelled")
        axes.set_xlabel("Time (s)")
    panels[0].set_ylabel("Vertical force (body weights)")
    panels[0].set_ylim(bottom=0)
    panels[0].legend(fontsize="small")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _latest_metrics(trainer: pl.Trainer) -> str:
    return json.dumps({name: float(value) for name, value in trainer.callback_metrics.items()}, indent=1)

"""The LightningModule: networks, rollout, losses and optimisers together."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.optim import Optimizer

from dnd_data.body import load_body
from dnd_data.records import Batch
from dnd_models.config import Architecture, LossWeights, Method, Schedule
from dnd_models.inference import Model, Prediction, model_input
from dnd_models.training.losses import Truth, compute_losses
from dnd_models.training.optimizer import learning_rate, make_optimizers
from dnd_models.weights import FORMAT_VERSION, copy_weights, describe, save_weights

GRADIENT_NORM = 5.0


class DnD(pl.LightningModule):
    """Trains a `Model`.

    Args:
        architecture: Sizes of the networks.
        method: The parts that ablations swap.
        losses: Weights of the losses.
        schedule: The optimiser and the stages of training.
        fps: The rate at which the model runs. Input is resampled to it.
        smpl_dir: A folder with SMPL's model files, to use SMPL instead of the free body.
        start_from: Weights or a checkpoint to start from, or `shipped`.
        start_with: Take only the weights whose names begin so, such as `network.lifter`.
    """

    def __init__(
        self,
        architecture: Architecture | None = None,
        method: Method | None = None,
        losses: LossWeights | None = None,
        schedule: Schedule | None = None,
        fps: float = 30.0,
        smpl_dir: str | None = None,
        start_from: str | None = None,
        start_with: str = "",
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.weights, self.schedule = asdict(losses or LossWeights()), schedule or Schedule()
        self.body = load_body(smpl_dir)
        self.model = Model(architecture or Architecture(), method or Method(), fps)
        if start_from is not None:
            copy_weights(start_from, self.model, start_with)
        if self.schedule.freeze_lifter and self.model.network.lifter is not None:
            self.model.network.lifter.requires_grad_(False)

    def forward(self, batch: Batch) -> Prediction:
        """The rolled-out motion for a batch."""
        return self._predict(batch, rollout=True)

    def losses(self, batch: Batch, rollout: bool = True) -> dict[str, Tensor]:
        """Each loss by name, and their weighted sum as `loss`."""
        return self._losses(self._predict(batch, rollout), batch)

    def training_step(self, batch: Batch, index: int) -> None:
        epochs, steps = max(self.trainer.max_epochs or 1, 1), self.trainer.num_training_batches
        step = self.current_epoch * steps + index
        # Seeding each step lets a resumed run, or several processes, sample the same contacts.
        torch.manual_seed(hash((self.seed, step)) % 2**32)
        losses = self.losses(batch, self._rolls_out)
        self.zero_grad()
        self.manual_backward(losses["loss"])
        if torch.nn.utils.clip_grad_norm_(self.parameters(), GRADIENT_NORM).isfinite():
            optimizers = self.optimizers()
            for optimizer in optimizers if isinstance(optimizers, list) else [optimizers]:
                for group in optimizer.param_groups:
                    group["lr"] = learning_rate(self.schedule, self.current_epoch, (step + 1) / (epochs * steps))
                optimizer.step()
        self._record("train", losses, len(batch["valid"]))

    def validation_step(self, batch: Batch, index: int) -> dict[str, Any]:
        prediction = self._predict(batch, self._rolls_out)
        self._record("val", self._losses(prediction, batch), len(batch["valid"]))
        return {"force": prediction.motion.force[:, :, :4], "fps": self.model.fps}  # For the plots.

    def test_step(self, batch: Batch, index: int) -> None:
        self._record("test", self.losses(batch), len(batch["valid"]))

    def configure_optimizers(self) -> list[Optimizer]:
        return make_optimizers(self.model, self.schedule)

    def on_fit_start(self) -> None:
        self.seed = torch.initial_seed()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["dnd"] = {"format_version": str(FORMAT_VERSION), **describe(self.model, self.body.name)}

    def on_train_epoch_end(self) -> None:
        if self.trainer.is_global_zero and self.trainer.checkpoint_callback is not None:
            save_weights(self.model, self.body.name, Path(self.trainer.default_root_dir) / "model.safetensors")

    @property
    def _rolls_out(self) -> bool:
        return self.current_epoch >= self.schedule.rollout_from_epoch

    def _predict(self, batch: Batch, rollout: bool) -> Prediction:
        """The plan is given the true ground. The free path, from which footholds are found, has a loss of its own."""
        return self.model(*model_input(batch), self.body, rollout=rollout, ground=batch.get("ground"))

    def _losses(self, prediction: Prediction, batch: Batch) -> dict[str, Tensor]:
        losses = compute_losses(prediction.plan, prediction.motion, Truth.of(batch, self.body), self.body)
        weighted = [self.weights[name] * value for name, value in losses.items() if self.weights.get(name)]
        return {"loss": torch.stack(weighted).sum(), **losses}

    def _record(self, stage: str, losses: dict[str, Tensor], size: int) -> None:
        for name, value in losses.items():
            shown = name in ("loss", "mpjpe_mm")
            self.log(f"{stage}/{name}", value.detach(), prog_bar=shown, batch_size=size, sync_dist=True)

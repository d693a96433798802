"""Training HybrIK."""

from bisect import bisect
from pathlib import Path

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from dnd_data.body import load_body, pose_joints
from dnd_data.datasets.crops import Crop
from dnd_data.errors import InputError
from dnd_data.names import LIMB_JOINTS
from dnd_models.hybrik.ik import pose_points, shape_space, twists_of
from dnd_models.hybrik.loading import load_hybrik
from dnd_models.hybrik.network import Architecture, HybrIK, Prediction, project
from dnd_models.training import metrics

LOSS_WEIGHTS = {"points": 1.0, "camera": 0.1, "twists": 0.02, "betas": 0.01}


class HybrIKModule(pl.LightningModule):
    """Supervises the heatmaps and the three heads. The inverse kinematics has nothing to learn.

    Args:
        sizes: Of the network.
        start_from: `imagenet` downloads the ResNet's weights from the Hugging Face hub; a path names a HybrIK
            checkpoint, which brings its own sizes; null starts from random weights.
        learning_rate: Adam's.
        milestones: Epochs at which the rate is cut tenfold.
        smpl_dir: A folder with SMPL's model files, to use SMPL instead of the free body.
        fps: Unused, since each image stands alone. Every experiment's model is told the rate of its data.
    """

    def __init__(
        self,
        sizes: Architecture | None = None,
        start_from: str | None = None,
        learning_rate: float = 1e-3,
        milestones: tuple[int, ...] = (90, 120),
        smpl_dir: str | None = None,
        fps: float = 30.0,
    ) -> None:
        super().__init__()
        self.learning_rate, self.milestones, self.start_from = learning_rate, milestones, start_from
        self.body = load_body(smpl_dir)
        if start_from in (None, "imagenet"):
            self.network = HybrIK(sizes or Architecture(), *shape_space(self.body))
        elif not Path(str(start_from)).is_file():
            raise InputError(
                str(start_from), "there is no such file", "Set start_from to a checkpoint, imagenet or null"
            )
        else:
            self.network = load_hybrik(str(start_from)).train()

    def setup(self, stage: str) -> None:
        self.seed = torch.initial_seed()
        if stage == "fit" and self.start_from == "imagenet":
            self.network.preact.load_imagenet()

    def losses(self, batch: Crop, prediction: Prediction) -> dict[str, Tensor]:
        """Each loss by name, and their weighted sum as `loss`. Each counts only where its labels exist."""
        rest, fitted = self.network.rest_points(batch["betas"]), batch["has_rotations"][:, None]
        tips = pose_points(rest, batch["rotations"], batch["joints"][:, 0])[:, 24:]
        uvd, camera = project(torch.cat([batch["joints"], tips], dim=1), batch["box"], batch["intrinsics"])
        labelled = torch.cat([batch["has_joint"], fitted.expand(-1, 5)], dim=1) & (uvd.abs() < 0.5).all(-1)
        losses = {
            "points": ((prediction.uvd - uvd).abs().sum(-1) * labelled).mean(),
            "camera": (prediction.camera - camera).abs().sum(-1).mean(),
            "twists": ((prediction.twists - twists_of(rest, batch["rotations"])).square().sum(-1) * fitted).mean(),
            "betas": ((prediction.betas - batch["betas"]).square() * fitted).mean(),
        }
        return {"loss": torch.stack([LOSS_WEIGHTS[name] * value for name, value in losses.items()]).sum(), **losses}

    def training_step(self, batch: Crop, index: int) -> Tensor:
        torch.manual_seed(hash((self.seed, self.global_rank, self.global_step)) % 2**32)  # For a resumed run's dropout.
        losses = self.losses(batch, self._predict(batch))
        self.log_dict({f"train/{name}": value for name, value in losses.items()}, batch_size=len(batch["box"]))
        return losses["loss"]

    def validation_step(self, batch: Crop, index: int) -> None:
        self._score("val", batch)

    def test_step(self, batch: Crop, index: int) -> None:
        self._score("test", batch)

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        optimizer = torch.optim.Adam(self.parameters(), self.learning_rate)
        cuts = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda epoch: 0.1 ** bisect(sorted(self.milestones), epoch))
        return {"optimizer": optimizer, "lr_scheduler": cuts}

    def _predict(self, batch: Crop) -> Prediction:
        if (size := batch["image"].shape[1]) != self.network.crop_size:
            cause = f"the data's crop_size is {size}, but the network's is {int(self.network.crop_size)}"
            raise InputError(self.trainer.default_root_dir, cause, "Make them equal")
        return self.network(batch["image"])

    def _score(self, stage: str, batch: Crop) -> None:
        prediction = self._predict(batch)
        rotations, pelvis = self.network.solve(prediction, batch["box"], batch["intrinsics"])
        joints = pose_joints(self.network.rest_points(prediction.betas)[:, :24], rotations, pelvis)[1]
        error = metrics.mpjpe(joints[:, LIMB_JOINTS, :], batch["joints"][:, LIMB_JOINTS, :], hips=(0, 1))
        scores = {f"{stage}/{name}": value for name, value in self.losses(batch, prediction).items()}
        self.log_dict({**scores, f"{stage}/mpjpe_mm": 1000 * error}, batch_size=len(joints), sync_dist=True)

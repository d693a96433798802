"""Optimisers and their learning rates."""

import torch
from torch import nn
from torch.optim import Optimizer

from dnd_models.config import Schedule
from dnd_models.networks.temporal import Block

WARM_UP, HOLD_UNTIL = 0.02, 0.3  # Shares of the run.


def make_optimizers(model: nn.Module, schedule: Schedule) -> list[Optimizer]:
    trainable = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if schedule.optimizer == "adam":
        return [torch.optim.AdamW(trainable, schedule.learning_rate, weight_decay=schedule.weight_decay)]
    blocks = (module for module in model.modules() if isinstance(module, Block))
    matrices = [layer.weight for block in blocks for layer in (block.gather, block.mix) if layer.weight.requires_grad]
    others = [parameter for parameter in trainable if all(parameter is not matrix for matrix in matrices)]
    return [
        torch.optim.Muon(
            matrices, schedule.learning_rate, schedule.weight_decay, ns_steps=4, adjust_lr_fn="match_rms_adamw"
        ),
        torch.optim.AdamW(others, schedule.learning_rate, betas=(0.9, 0.98), weight_decay=0.0, fused=True),
    ]


def learning_rate(schedule: Schedule, epoch: int, progress: float) -> float:
    """The rate in an epoch, at a share `progress` of the whole run."""
    if schedule.milestones is not None:
        return schedule.learning_rate * 0.1 ** sum(epoch >= milestone for milestone in schedule.milestones)
    return schedule.learning_rate * min(progress / WARM_UP, 1.0, (1.005 - progress) / (1 - HOLD_UNTIL))

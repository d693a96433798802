"""Optimisers and their learning rates."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from dnd_models.config import Schedule
from dnd_models.networks.temporal import Block, has_bfloat16

WARM_UP, HOLD_UNTIL = 0.02, 0.3  # Shares of the run.


class _Muon(torch.optim.Muon):
    """Torch's own works in bfloat16, which takes seconds a step on a processor that lacks the instructions."""

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        if has_bfloat16(self.param_groups[0]["params"][0]):
            return super().step(closure)
        loss = None if closure is None else torch.enable_grad()(closure)()
        for group in self.param_groups:
            for matrix in (matrix for matrix in group["params"] if matrix.grad is not None):
                momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - group["momentum"])
                update = _orthogonalised(matrix.grad.lerp(momentum, group["momentum"]), group)
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(update, alpha=group["lr"] * 0.2 * max(matrix.shape) ** 0.5)
        return loss


def _orthogonalised(wide: Tensor, settings: dict[str, Any]) -> Tensor:
    """The matrix with its singular values brought near one, by Newton-Schulz steps."""
    linear, cubic, quintic = settings["ns_coefficients"]
    wide = wide / (wide.norm() + settings["eps"])
    for _ in range(settings["ns_steps"]):
        gram = wide @ wide.T
        wide = linear * wide + (cubic * gram + quintic * gram @ gram) @ wide
    return wide


def make_optimizers(model: nn.Module, schedule: Schedule) -> list[Optimizer]:
    trainable = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if schedule.optimizer == "adam":
        return [torch.optim.AdamW(trainable, schedule.learning_rate, weight_decay=schedule.weight_decay)]
    blocks = (module for module in model.modules() if isinstance(module, Block))
    matrices = [layer.weight for block in blocks for layer in (block.gather, block.mix) if layer.weight.requires_grad]
    others = [parameter for parameter in trainable if all(parameter is not matrix for matrix in matrices)]
    return [
        _Muon(matrices, schedule.learning_rate, schedule.weight_decay, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, schedule.learning_rate, betas=(0.9, 0.98), weight_decay=0.0, fused=True),
    ]


def learning_rate(schedule: Schedule, epoch: int, progress: float) -> float:
    """The rate in an epoch, at a share `progress` of the whole run."""
    if schedule.milestones is not None:
        return schedule.learning_rate * 0.1 ** sum(epoch >= milestone for milestone in schedule.milestones)
    return schedule.learning_rate * min(progress / WARM_UP, 1.0, (1.005 - progress) / (1 - HOLD_UNTIL))

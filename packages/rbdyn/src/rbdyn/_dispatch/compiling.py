"""What `torch.compile` puts in its graph whole. Importing this imports the compiler, so only traced code does."""

import sys

import torch
from torch import Tensor

from rbdyn._dispatch.choice import evaluate_tensors
from rbdyn._operands import LAYOUTS


@torch.compiler.allow_in_graph
def evaluate_in_graph(
    algorithm: tuple[str, str], handle: str, settings: tuple[int, ...], names: tuple[str, ...], *tensors: Tensor
) -> tuple[Tensor, ...]:
    """An exported graph must stand alone, so it gets the reference."""
    reference, operands = getattr(sys.modules[algorithm[0]], algorithm[1]), dict(zip(names, tensors, strict=True))
    return evaluate_tensors(not torch.compiler.is_exporting(), False, reference, LAYOUTS[handle], settings, operands)

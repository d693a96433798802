"""The kernels as one PyTorch operator, `rbdyn::run`, with the rule for its shapes. It names its problem by a string."""

from collections.abc import Sequence

import torch
from torch import Tensor

from rbdyn._compiler.job import Job
from rbdyn._compiler.launch import launch
from rbdyn._operands import Layout, batch_shape

# A compiled graph may outlive its model, so these are kept for good.
_problems: dict[str, tuple[Job, Layout]] = {}


def dispatch(job: Job, layout: Layout, tensors: Sequence[Tensor]) -> tuple[Tensor, ...]:
    name = job.name(layout)
    _problems.setdefault(name, (job, layout))
    return tuple(torch.ops.rbdyn.run(name, list(tensors)))


def _run(problem: str, tensors: list[Tensor]) -> list[Tensor]:
    return launch(*_problems[problem], tensors)


def _shapes(problem: str, tensors: list[Tensor]) -> list[Tensor]:
    job, layout = _problems[problem]
    inputs, outputs = job.quantities()
    batch = batch_shape(layout.shapes, zip(inputs, tensors, strict=True))
    return [tensors[0].new_empty((*batch, *layout.shapes[name])) for name in outputs]


_library = torch.library.Library("rbdyn", "DEF")
_library.define("run(str problem, Tensor[] tensors) -> Tensor[]", tags=(torch.Tag.pt2_compliant_tag,))
_library.impl("run", _run, "CPU")
torch.library.register_fake("rbdyn::run", _shapes, lib=_library)

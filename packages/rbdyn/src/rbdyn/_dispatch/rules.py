"""The kernels' rules for batching and for derivatives. Each rule runs another job, so they nest to any order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch._C import _functorch
from torch.autograd import forward_ad

from rbdyn._compiler.job import Derivative, Job
from rbdyn._compiler.launch import launch
from rbdyn._operands import Layout, check_shape, evaluate_in_pytorch
from rbdyn._reference.update import constrained_update

PLAIN_TYPES = (Tensor, torch.nn.Parameter)


@dataclass(slots=True)
class _Problem:
    """Not a tuple, so that `torch.func` does not look inside."""

    job: Job
    layout: Layout
    is_plain: bool = False


def run(job: Job, layout: Layout, tensors: Sequence[Tensor], is_plain: bool = False) -> tuple[Tensor, ...]:
    """A job's outputs, under whichever transforms are active. `is_plain` vouches for the tensors' types."""
    if torch._C._are_functorch_transforms_active():
        layer = _functorch.peek_interpreter_stack()
        if layer.key() == _functorch.TransformType.Vmap:
            return _under_vmap(job, layout, tensors, layer.level())
        return _TransformedKernel.apply(_Problem(job, layout), *tensors)
    if forward_ad._current_level >= 0 or (torch.is_grad_enabled() and any([x.requires_grad for x in tensors])):  # noqa: C419
        return _Kernel.apply(_Problem(job, layout, is_plain), *tensors)
    return _execute(job, layout, tensors, is_plain)


def _execute(job: Job, layout: Layout, tensors: Sequence[Tensor], is_plain: bool = False) -> tuple[Tensor, ...]:
    for x in () if is_plain else tensors:
        if type(x) not in PLAIN_TYPES or not torch._C._has_storage(x) or x._is_zerotensor():
            from rbdyn._dispatch.operator import dispatch  # PyTorch's dispatcher knows what to do with these.

            return dispatch(job, layout, tensors)
    return tuple(launch(job, layout, tensors))


def _batched(job: Job, layout: Layout, tensors: Sequence[Tensor], dims: Sequence[int | None]) -> Sequence[Tensor]:
    """The tensors with their mapped axes ahead of all the leading axes that any of them has."""
    names, ranks = job.quantities()[0], []
    for name, x, dim in zip(names, tensors, dims, strict=True):
        if dim or x.ndim != len(layout.shapes[name]) + (dim is not None):
            break
    else:  # The usual case: a mapped axis comes first, and is the only leading one.
        return tensors
    tensors = [x.movedim(dim, 0) if dim else x for x, dim in zip(tensors, dims, strict=True)]
    for name, x, dim in zip(names, tensors, dims, strict=True):
        if dim is not None:
            check_shape(name, x.shape[1:], layout.shapes[name])
        ranks.append(x.ndim - len(layout.shapes[name]) - (dim is not None))
    missing = [0 if dim is None else max(ranks) - rank for rank, dim in zip(ranks, dims, strict=True)]
    return [x[(slice(None), *[None] * count)] if count else x for x, count in zip(tensors, missing, strict=True)]


def _under_vmap(job: Job, layout: Layout, tensors: Sequence[Tensor], level: int) -> tuple[Tensor, ...]:
    """What `_TransformedKernel.apply` would do here, without its 0.2 ms of bookkeeping."""
    tensors, dims = zip(*[_functorch._unwrap_batched(x, level) for x in tensors], strict=True)
    layer = _functorch.pop_dynamic_layer_stack()
    try:
        if dims.count(None) == len(dims):
            return run(job, layout, tensors)
        outputs = run(job, layout, _batched(job, layout, tensors, dims))
    finally:
        _functorch.push_dynamic_layer_stack(layer)
    return tuple([_functorch._add_batch_dim(x, 0, level) for x in outputs])


def _run_derivative(job: Job, layout: Layout, tensors: Sequence[Tensor], level: int = 0) -> tuple[Tensor, ...]:
    """`is_grads_batched` and `vectorize=True` batch gradients with an older kind of vmap, which is undone here."""
    if not any(mapped := list(map(_functorch.is_legacy_batchedtensor, tensors))):
        return run(job, layout, tensors)
    if not level:
        torch._C._vmapmode_increment_nesting()
        level = torch._C._vmapmode_decrement_nesting()
    tensors = [
        torch._remove_batch_dim(x, level, 1, 0) if is_mapped else x
        for x, is_mapped in zip(tensors, mapped, strict=True)
    ]
    outputs = _run_derivative(
        job, layout, _batched(job, layout, tensors, [0 if x else None for x in mapped]), level - 1
    )
    return tuple(torch._add_batch_dim(x, 0, level) for x in outputs)


class _Kernel(torch.autograd.Function):
    """Keeps only the operands. A derivative recomputes what it needs, which is quicker than memory."""

    @staticmethod
    def forward(ctx: Any, problem: _Problem, *tensors: Tensor) -> tuple[Tensor, ...]:
        _remember(ctx, problem, tensors)
        return _execute(problem.job, problem.layout, tensors, problem.is_plain)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        job, layout, tensors = ctx.problem.job, ctx.problem.layout, ctx.saved_tensors
        wanted = tuple([index for index, needed in enumerate(ctx.needs_input_grad[1:]) if needed])
        given = {index: x for index, x in enumerate(gradients) if x is not None}
        found: Sequence[Tensor | None]
        if not given or not wanted:
            found = [None] * len(wanted)
        elif job.algorithm.record_backward is not None and torch.is_grad_enabled():
            found = _reference_gradients(job, layout, tensors, wanted, given)
        else:  # Autograd sums these over the axes along which an operand was broadcast.
            tensors = tuple(map(_functorch.unwrap_if_dead, tensors))
            found = _run_derivative(job.derived(Derivative(wanted, tuple(given))), layout, (*tensors, *given.values()))
        return None, *map(dict(zip(wanted, found, strict=True)).get, range(len(tensors)))

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        given = {index: x for index, x in enumerate(tangents) if x is not None}
        # PyTorch turns forward mode off in here, and an outer `jvp` would then see a constant.
        with forward_ad._set_fwd_grad_enabled(True):
            tensors = [forward_ad.unpack_dual(x).primal for x in ctx.saved_tensors] + list(given.values())
            return _run_derivative(ctx.problem.job.derived(Derivative(tuple(given))), ctx.problem.layout, tensors)


class _TransformedKernel(_Kernel):
    """The same in the form that `torch.func` needs, which would slow every ordinary call."""

    @staticmethod
    def forward(problem: _Problem, *tensors: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        return _execute(problem.job, problem.layout, tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _remember(ctx, inputs[0], inputs[1:])

    @staticmethod
    def vmap(info: Any, dims: Sequence[int | None], problem: _Problem, *tensors: Tensor) -> tuple[Any, int]:
        return run(problem.job, problem.layout, _batched(problem.job, problem.layout, tensors, dims[1:])), 0


def _remember(ctx: Any, problem: _Problem, tensors: Sequence[Tensor]) -> None:
    ctx.problem = problem
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(*tensors)
    if forward_ad._current_level >= 0:
        ctx.save_for_forward(*tensors)


def _reference_gradients(
    job: Job, layout: Layout, tensors: Sequence[Tensor], wanted: tuple[int, ...], gradients: dict[int, Tensor]
) -> Sequence[Tensor | None]:
    """Gradients that can be differentiated again, for the one kernel whose backward pass is written out."""
    # Views keep operands apart that are one tensor, or that were computed from each other.
    tensors = [x.view_as(x) for x in tensors]
    results = evaluate_in_pytorch(constrained_update, layout, dict(zip(job.operands, tensors, strict=True)))
    outputs, inputs = [results[index] for index in gradients], [tensors[index] for index in wanted]
    return torch.autograd.grad(outputs, inputs, list(gradients.values()), create_graph=True, allow_unused=True)

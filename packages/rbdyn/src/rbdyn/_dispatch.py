"""Choose between the compiled kernels and the PyTorch reference."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from rbdyn._compiler.launch import gradient_name, launch
from rbdyn._kernels import ALGORITHMS
from rbdyn._operands import Layout, batch_shape, like, require_float_tensor

Reference = Callable[..., tuple[Tensor, ...]]

_reference_forced = ContextVar("rbdyn_reference", default=os.environ.get("RBDYN_REFERENCE", "") not in ("", "0"))
_PLAIN_TYPES = (Tensor, torch.nn.Parameter)


@contextmanager
def use_reference(enabled: bool = True) -> Iterator[None]:
    """Inside this block, run the plain PyTorch reference on a CPU too. `RBDYN_REFERENCE=1` does so everywhere."""
    token = _reference_forced.set(enabled)
    try:
        yield
    finally:
        _reference_forced.reset(token)


def takes_kernels(first: Tensor) -> bool:
    """Kernels read memory directly, which PyTorch's transforms and tracers cannot follow."""
    return (
        not torch.compiler.is_compiling()
        and type(first) in _PLAIN_TYPES
        and first.is_cpu
        and first.dtype in (torch.float32, torch.float64)
        and not _reference_forced.get()
        and not torch._C._are_functorch_transforms_active()
        and not torch._C._is_tracing()
        and not torch._C._len_torch_dispatch_stack()
        and forward_ad._current_level < 0
    )


def evaluate(reference: Reference, layout: Layout, **given: Any) -> tuple[Tensor, ...]:
    """Run an algorithm on the operands that are not None. The first one sets the dtype and the device."""
    first_name, first = next(iter(given.items()))
    require_float_tensor(first_name, first)
    compiled, dtype, needs_gradient = takes_kernels(first), first.dtype, False
    operands = {}
    for name, value in given.items():
        if value is None:
            continue
        if not (compiled and type(value) is Tensor and value.dtype is dtype and value.is_cpu):
            value = like(value, first)
            compiled = compiled and type(value) in _PLAIN_TYPES
        operands[name], needs_gradient = value, needs_gradient or value.requires_grad
    if not compiled:
        return evaluate_in_pytorch(reference, layout, operands)
    if needs_gradient and torch.is_grad_enabled():
        return _Kernel.apply((reference, layout, tuple(operands)), *operands.values())
    return tuple(launch(ALGORITHMS[reference.__name__], layout, tuple(operands), list(operands.values())))


def evaluate_in_pytorch(reference: Reference, layout: Layout, operands: dict[str, Tensor]) -> tuple[Tensor, ...]:
    batch = batch_shape(layout.shapes, {name: value.shape for name, value in operands.items()})
    return reference(layout, **{name: x.expand((*batch, *layout.shapes[name])) for name, x in operands.items()})


class _Kernel(torch.autograd.Function):
    """Keeps only the operands. The backward pass recomputes what it needs, which is quicker than memory."""

    @staticmethod
    def forward(ctx: Any, problem: tuple[Reference, Layout, tuple[str, ...]], *tensors: Tensor) -> tuple[Tensor, ...]:
        reference, layout, names = ctx.problem = problem
        ctx.save_for_backward(*tensors)
        ctx.set_materialize_grads(False)
        return tuple(launch(ALGORITHMS[reference.__name__], layout, names, tensors))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        (reference, layout, names), tensors = ctx.problem, ctx.saved_tensors
        algorithm = ALGORITHMS[reference.__name__]
        wanted = tuple(name for name, needed in zip(names, ctx.needs_input_grad[1:], strict=True) if needed)
        given = {gradient_name(name): x for name, x in zip(algorithm.results, gradients, strict=True) if x is not None}
        found: Sequence[Tensor | None]
        if not given:
            found = [None] * len(wanted)
        elif not torch.is_grad_enabled() and all(takes_kernels(x) and _has_memory(x) for x in given.values()):
            # Autograd sums these over the axes along which an operand was broadcast.
            found = launch(algorithm, layout, (*names, *given), (*tensors, *given.values()), wanted)
        else:
            found = _reference_gradients(reference, layout, dict(zip(names, tensors, strict=True)), gradients, wanted)
        return None, *map(dict(zip(wanted, found, strict=True)).get, names)


def _has_memory(gradient: Tensor) -> bool:
    """Batched gradients and lazy zeros have none."""
    return torch._C._has_storage(gradient) and not gradient._is_zerotensor()


def _reference_gradients(
    reference: Reference,
    layout: Layout,
    operands: dict[str, Tensor],
    gradients: Sequence[Tensor | None],
    wanted: tuple[str, ...],
) -> Sequence[Tensor | None]:
    """Gradients that can be differentiated again."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # Views keep operands apart that are one tensor, or that were computed from each other.
        operands = {name: x.view_as(x) for name, x in operands.items()}
        results = evaluate_in_pytorch(reference, layout, operands)
    used = [(x, gradient) for x, gradient in zip(results, gradients, strict=True) if gradient is not None]
    used = [(x, gradient) for x, gradient in used if x.requires_grad]
    if not used:
        return [None] * len(wanted)
    outputs, weights = zip(*used, strict=True)
    inputs = [operands[name] for name in wanted]
    return torch.autograd.grad(outputs, inputs, weights, create_graph=create_graph, allow_unused=True)

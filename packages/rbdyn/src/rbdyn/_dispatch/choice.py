"""Choose between the compiled kernels and the PyTorch reference."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch._C._functorch import TransformType, get_interpreter_stack
from torch.autograd import forward_ad

from rbdyn._compiler.job import Job
from rbdyn._dispatch.mimic import evaluate_coupled
from rbdyn._dispatch.rules import PLAIN_TYPES, run
from rbdyn._kernels import ALGORITHMS
from rbdyn._operands import Layout, Reference, evaluate_in_pytorch, like, require_float_tensor

_reference_forced = ContextVar("rbdyn_reference", default=os.environ.get("RBDYN_REFERENCE", "") not in ("", "0"))


@contextmanager
def use_reference(enabled: bool = True) -> Iterator[None]:
    """Inside this block, run the plain PyTorch reference on a CPU too. `RBDYN_REFERENCE=1` does so everywhere.

    A function under `torch.compile` keeps the choice that held when it was compiled.
    """
    token = _reference_forced.set(enabled)
    try:
        yield
    finally:
        _reference_forced.reset(token)


def evaluate(reference: Reference, layout: Layout, *settings: int, **given: Any) -> tuple[Tensor, ...]:
    """Run an algorithm on the operands that are not None. The first one sets the dtype and the device."""
    first_name, first = next(iter(given.items()))
    require_float_tensor(first_name, first)
    is_plain, dtype, on_cpu, operands = True, first.dtype, first.is_cpu, {}
    for name, value in given.items():
        if value is not None:
            if not (type(value) is Tensor and value.dtype is dtype and on_cpu and value.is_cpu):
                value = like(value, first)
                is_plain = is_plain and type(value) in PLAIN_TYPES
            operands[name] = value
    if torch.compiler.is_dynamo_compiling():
        from rbdyn._dispatch.compiling import evaluate_in_graph  # This imports the compiler, which takes seconds.

        algorithm = reference.__module__, reference.__name__
        return evaluate_in_graph(algorithm, layout.handle, settings, tuple(operands), *operands.values())
    return evaluate_tensors(is_plain and _is_unobserved(), True, reference, layout, settings, operands)


def evaluate_tensors(
    may_take_kernels: bool,
    is_eager: bool,
    reference: Reference,
    layout: Layout,
    settings: tuple[int, ...],
    operands: dict[str, Tensor],
) -> tuple[Tensor, ...]:
    tensors = tuple(operands.values())
    if layout.coupling is not None:
        return evaluate_coupled(
            partial(evaluate_tensors, may_take_kernels, is_eager), reference, layout, settings, operands
        )
    if may_take_kernels and _suits_kernels(tensors[0]):
        return run(Job(ALGORITHMS[reference.__name__], tuple(operands), settings), layout, tensors, is_eager)
    return evaluate_in_pytorch(reference, layout, operands, settings)


def is_readable(tensor: Tensor) -> bool:
    """Whether kernels would run, with no transform between them and this tensor's memory."""
    return (
        not torch.compiler.is_compiling()
        and type(tensor) in PLAIN_TYPES
        and _suits_kernels(tensor)
        and _is_unobserved()
        and not torch._C._are_functorch_transforms_active()
        and forward_ad._current_level < 0
    )


def _suits_kernels(tensor: Tensor) -> bool:
    return tensor.is_cpu and tensor.dtype in (torch.float32, torch.float64) and not _reference_forced.get()


def _is_unobserved() -> bool:
    """Tracers get plain operations, so that what they record stands alone."""
    if torch._C._is_tracing() or torch._C._len_torch_dispatch_stack():
        return False
    return not torch._C._are_functorch_transforms_active() or all(
        layer.key() != TransformType.Functionalize for layer in get_interpreter_stack()
    )

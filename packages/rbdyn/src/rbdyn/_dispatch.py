"""Choose between the compiled kernels and the PyTorch reference."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from torch import Tensor

from rbdyn._operands import Layout, batch_shape, like, require_float_tensor

_reference_forced = ContextVar("rbdyn_reference", default=os.environ.get("RBDYN_REFERENCE", "") not in ("", "0"))


@contextmanager
def use_reference(enabled: bool = True) -> Iterator[None]:
    """Inside this block, run the plain PyTorch reference on a CPU too. `RBDYN_REFERENCE=1` does so everywhere."""
    token = _reference_forced.set(enabled)
    try:
        yield
    finally:
        _reference_forced.reset(token)


def evaluate(reference: Callable[..., tuple[Tensor, ...]], layout: Layout, **given: Any) -> tuple[Tensor, ...]:
    """Run an algorithm on the operands that are not None. The first one sets the dtype and the device."""
    first_name, first = next(iter(given.items()))
    require_float_tensor(first_name, first)
    operands = {name: like(value, first) for name, value in given.items() if value is not None}
    return evaluate_in_pytorch(reference, layout, operands)


def evaluate_in_pytorch(
    reference: Callable[..., tuple[Tensor, ...]], layout: Layout, operands: dict[str, Tensor]
) -> tuple[Tensor, ...]:
    batch = batch_shape(layout, {name: value.shape for name, value in operands.items()})
    return reference(layout, **{name: value.expand(*batch, *layout.shapes[name]) for name, value in operands.items()})

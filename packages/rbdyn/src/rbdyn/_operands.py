"""Checks on the tensors that go into an algorithm."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor


class Layout(Protocol):
    """The trailing shape of every quantity in one problem. Hashed by identity."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]: ...


def check_shape(name: str, shape: Sequence[int], trailing: tuple[int, ...]) -> None:
    if tuple(shape[max(len(shape) - len(trailing), 0) :]) != trailing:
        expected = ", ".join(["...", *map(str, trailing)])
        raise ValueError(f"`{name}` has shape {tuple(shape)}, but must have shape ({expected}).")


def batch_shape(trailing: Mapping[str, tuple[int, ...]], shapes: Mapping[str, Sequence[int]]) -> tuple[int, ...]:
    """The leading axes that these operands broadcast to, after a check of their trailing ones."""
    leading = {}
    for name, shape in shapes.items():
        check_shape(name, shape, trailing[name])
        leading[name] = tuple(shape[: len(shape) - len(trailing[name])])
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        listed = ", ".join(f"`{name}` has {axes}" for name, axes in leading.items() if axes)
        raise ValueError(f"The leading axes do not broadcast: {listed}.") from None


def require_float_tensor(name: str, value: Any) -> None:
    if not isinstance(value, Tensor) or not value.is_floating_point():
        found = value.dtype if isinstance(value, Tensor) else type(value).__name__
        raise TypeError(f"`{name}` must be a floating-point torch.Tensor, not {found}.")


def like(value: Any, example: Tensor) -> Tensor:
    """`value` as a tensor with the dtype and device of `example`, keeping its gradient."""
    if isinstance(value, Tensor) and value.dtype is example.dtype and value.is_cpu and example.is_cpu:
        return value
    return torch.as_tensor(value, dtype=example.dtype, device=example.device)


def per_entry(name: str, value: Tensor | float, example: Tensor, size: int) -> Tensor:
    """A number, or a (..., 1) or (..., size) tensor, as (..., size)."""
    tensor = like(value, example)
    if tensor.shape[-1:] == (size,):
        return tensor
    if tensor.shape[-1:] not in ((), (1,)):
        check_shape(name, tensor.shape, (size,))
    return tensor.expand(*tensor.shape[:-1], size)

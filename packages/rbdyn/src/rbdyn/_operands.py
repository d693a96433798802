"""Checks on the tensors that go into an algorithm."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import torch
from torch import Tensor

Reference = Callable[..., tuple[Tensor, ...]]
LAYOUTS: WeakValueDictionary[str, "Layout"] = WeakValueDictionary()


class Layout:
    """The trailing shape of every quantity in one problem. Hashed by identity."""

    shapes: dict[str, tuple[int, ...]]
    coupling: Any = None
    handle: str  # Its key in `LAYOUTS`: compiled graphs can hold strings, but not objects.

    def register(self, handle: str) -> None:
        """Layouts with one handle must be alike. Each keeps the registered one alive."""
        first = LAYOUTS.setdefault(handle, self)
        vars(self).update(handle=handle, _first_alike=None if first is self else first)


def evaluate_in_pytorch(
    reference: Reference, layout: Layout, operands: dict[str, Tensor], settings: tuple[int, ...] = ()
) -> tuple[Tensor, ...]:
    batch = batch_shape(layout.shapes, operands.items())
    return reference(
        layout, *settings, **{name: x.expand((*batch, *layout.shapes[name])) for name, x in operands.items()}
    )


def check_shape(name: str, shape: Sequence[int], trailing: tuple[int, ...]) -> None:
    if trailing and tuple(shape)[-len(trailing) :] != trailing:
        expected = ", ".join(["...", *map(str, trailing)])
        raise ValueError(f"`{name}` has shape {tuple(shape)}, but must have shape ({expected}).")


def batch_shape(trailing: Mapping[str, tuple[int, ...]], operands: Iterable[tuple[str, Tensor]]) -> tuple[int, ...]:
    """The leading axes that these named operands broadcast to, after a check of their trailing ones.

    NumPy's broadcasting would fix symbolic sizes, and PyTorch's imports SymPy.
    """
    leading = []
    for name, x in operands:
        check_shape(name, x.shape, trailing[name])
        leading.append((name, tuple(x.shape[: x.ndim - len(trailing[name])])))
    batch = [1] * max([len(axes) for _, axes in leading])
    for _, axes in leading:
        for axis, size in enumerate(axes, start=len(batch) - len(axes)):
            if batch[axis] == 1:
                batch[axis] = size
            elif size != 1 and size != batch[axis]:
                listed = ", ".join(f"`{name}` has {axes}" for name, axes in leading if axes)
                raise ValueError(f"The leading axes do not broadcast: {listed}.")
    return tuple(batch)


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

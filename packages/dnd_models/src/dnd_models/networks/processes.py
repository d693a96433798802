"""Several processes train as one would: each holds every n-th window of the same batch."""

from collections.abc import Callable

from torch import Tensor, distributed


def mean_over_processes(value: Tensor) -> Tensor:
    """The mean of every process's `value`, without a gradient. All of them must call it."""
    if not distributed.is_initialized():
        return value
    total = value.detach().clone()
    distributed.all_reduce(total)
    return total / distributed.get_world_size()


def draw_as_one(draw: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """`draw(values)`, (B, ...), with the random numbers that these windows would get in the whole batch."""
    if not distributed.is_initialized():
        return draw(values)
    processes = distributed.get_world_size()
    return draw(values.repeat_interleave(processes, dim=0))[distributed.get_rank() :: processes]

"""Run an algorithm on tensors. Whatever depends only on their shapes and strides is worked out once."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from rbdyn._compiler.graph import Operands, Result, differentiate
from rbdyn._compiler.program import Program, assemble
from rbdyn._operands import Layout, batch_shape

_KEPT_PER_LAYOUT = 512
_WORK_PER_THREAD = 100_000  # Integers of code times blocks: about 0.1 ms, below which a thread is not worth waking.
_CLAIMS_PER_THREAD = 16
_FRESH_PAGES_BYTES = 2**25  # From this size on, the C library never reuses freed memory.


class Algorithm(NamedTuple):
    """`record(layout, operands, *results)` calls steps. Its backward pass is those calls reversed, unless it has its
    own `record_backward(layout, operands, results)`, whose results are the gradients of the operands, by name."""

    record: Callable[..., None]
    results: tuple[str, ...]
    record_backward: Callable[..., None] | None = None


def gradient_name(result: str) -> str:
    """The operand through which a backward pass gets a result's gradient."""
    return f"{result}_gradient"


def launch(
    algorithm: Algorithm,
    layout: Layout,
    names: tuple[str, ...],
    tensors: Sequence[Tensor],
    wanted: tuple[str, ...] = (),
) -> list[Tensor]:
    """The results or, if operands are `wanted`, their gradients for each sample. All tensors share one dtype."""
    key = (algorithm, names, wanted, tensors[0].dtype, *[x.shape for x in tensors], *[x.stride() for x in tensors])
    return _remembered(_plans, layout, key, lambda: _Plan(algorithm, layout, names, tensors, wanted)).run(tensors)


_plans: WeakKeyDictionary[Layout, dict[Any, Any]] = WeakKeyDictionary()
_programs: WeakKeyDictionary[Layout, dict[Any, Any]] = WeakKeyDictionary()


def _remembered(store: WeakKeyDictionary[Layout, dict[Any, Any]], layout: Layout, key: Any, make: Any) -> Any:
    try:
        return store[layout][key]
    except KeyError:
        known = store.setdefault(layout, {})
    if len(known) >= _KEPT_PER_LAYOUT:
        known.clear()
    made = known[key] = make()
    return made


class _Plan:
    def __init__(
        self,
        algorithm: Algorithm,
        layout: Layout,
        names: tuple[str, ...],
        tensors: Sequence[Tensor],
        wanted: tuple[str, ...],
    ) -> None:
        from rbdyn._compiler import machine  # Importing Numba takes a while, and GPUs never need it.

        shapes = layout.shapes | {gradient_name(name): layout.shapes[name] for name in algorithm.results}
        batch = batch_shape(shapes, {name: x.shape for name, x in zip(names, tensors, strict=True)})
        itemsize = tensors[0].element_size()
        self.count, self.lanes = math.prod(batch), machine.VECTOR_BYTES // itemsize
        self.result_shapes = [(*batch, *shapes[name]) for name in wanted or algorithm.results]

        self.copies, strides = [], []
        for index, (name, tensor) in enumerate(zip(names, tensors, strict=True)):
            stride = _sample_stride(tensor.expand((*batch, *shapes[name])), len(batch))
            if stride is None:
                is_shared = tensor.numel() == math.prod(shapes[name])
                self.copies.append((index, tensor.shape if is_shared else (*batch, *shapes[name])))
                stride = 0 if is_shared else math.prod(shapes[name])
            strides.append(stride)
        shared = tuple(stride == 0 and self.count > self.lanes for stride in strides)
        strides += [math.prod(shape[len(batch) :]) for shape in self.result_shapes]

        def make_program() -> Program:
            given = Operands(shapes, names)
            results = _record(algorithm, layout, given, wanted)
            return assemble([getattr(given, x) for x in names], shared, results, np.dtype(f"f{itemsize}"), self.lanes)

        self.program = _remembered(_programs, layout, (algorithm, names, wanted, itemsize, shared), make_program)
        self.function = machine.compiled(itemsize, bool(wanted))
        self.table = np.zeros(2 * (1 + len(strides)), dtype=np.int64)  # Each tensor's address and stride, in bytes.
        self.table[0], self.table[3::2] = self.program.constants.ctypes.data, np.multiply(strides, itemsize)
        is_large = self.count * max(strides[len(names) :]) * itemsize >= _FRESH_PAGES_BYTES
        self.allocate: Callable[..., Tensor] = _on_huge_pages if is_large else Tensor.new_empty
        blocks = -(-self.count // self.lanes)
        self.useful_threads = min(
            blocks, blocks * (len(self.program.code) - self.program.loop_start) // _WORK_PER_THREAD
        )

    def run(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        tensors = list(tensors)
        for index, shape in self.copies:
            tensors[index] = tensors[index].expand(shape).contiguous()
        results = [self.allocate(tensors[0], shape) for shape in self.result_shapes]
        table, next_sample = self.table.copy(), np.zeros(1, np.int64)
        table[2::2] = [x.data_ptr() for x in tensors + results]
        if self.useful_threads < 2 or (threads := min(self.useful_threads, torch.get_num_threads())) < 2:
            self._work(table, next_sample, self.count)
            return results

        share = self.lanes * -(-self.count // (self.lanes * threads * _CLAIMS_PER_THREAD))
        # Each helper holds the tensors, so that they outlive it even if this thread is interrupted.
        helpers = [_pool().submit(self._work, table, next_sample, share, tensors, results) for _ in range(threads - 1)]
        self._work(table, next_sample, share)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results

    def _work(self, table: np.ndarray, next_sample: np.ndarray, share: int, *held: object) -> None:
        program = self.program
        if program.workspace_bytes > _workspace.size:
            _workspace.grow(program.workspace_bytes)
        self.function(program.code, program.loop_start, _workspace.address, table, self.count, next_sample, share)


def _record(algorithm: Algorithm, layout: Layout, given: Operands, wanted: tuple[str, ...]) -> list[Result]:
    gradients = [Result(layout.shapes[name]) for name in wanted]
    if wanted and algorithm.record_backward is not None:
        algorithm.record_backward(layout, given, dict(zip(wanted, gradients, strict=True)))
        return gradients
    results = [Result(layout.shapes[name]) for name in algorithm.results]
    algorithm.record(layout, given, *results)
    if wanted:
        differentiate(
            [(x, getattr(given, gradient_name(name))) for name, x in zip(algorithm.results, results, strict=True)],
            [(getattr(given, name), x) for name, x in zip(wanted, gradients, strict=True)],
        )
    return gradients or results


def _sample_stride(tensor: Tensor, batch_axes: int) -> int | None:
    """The one distance between consecutive samples, if there is one and each sample is contiguous."""
    axes = [(axis, size, stride) for axis, (size, stride) in enumerate(zip(tensor.shape, tensor.stride(), strict=True))]
    sample_stride, expected = None, 1
    for axis, size, stride in reversed(axes):
        if size == 1:
            continue
        if axis < batch_axes and sample_stride is None:
            sample_stride = expected = stride
        if stride != expected:
            return None
        expected *= size
    return sample_stride or 0


def _on_huge_pages(example: Tensor, shape: tuple[int, ...]) -> Tensor:
    """NumPy asks Linux for huge pages and PyTorch does not. Faults on small ones would outlast the kernel."""
    return torch.from_numpy(np.empty(shape, dtype=f"f{example.element_size()}"))


class _Workspace(threading.local):
    size = address = 0

    def grow(self, size: int) -> None:
        self.memory = np.empty(size + 64, dtype=np.uint8)
        self.size, self.address = size, -(-self.memory.ctypes.data // 64) * 64


_workspace = _Workspace()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="rbdyn")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)

"""Run a job on tensors. Whatever depends only on their shapes and strides is worked out once."""

import ctypes
import math
import os
import struct
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from rbdyn._compiler import store  # noqa: F401  It notes the source now, before that can change.
from rbdyn._compiler.emit import TABLE_HEADER
from rbdyn._compiler.job import Job
from rbdyn._operands import Layout, batch_shape

_KEPT_PER_LAYOUT = 512
_WORK_PER_THREAD = 100_000  # Integers of code times blocks: about 0.1 ms, below which a thread is not worth waking.
_CLAIMS_PER_THREAD = 16
_FRESH_PAGES_BYTES = 2**25  # From this size on, the C library never reuses freed memory.

_plans: WeakKeyDictionary[Layout, dict[Any, Any]] = WeakKeyDictionary()
_programs: WeakKeyDictionary[Layout, dict[Any, Any]] = WeakKeyDictionary()


def launch(job: Job, layout: Layout, tensors: Sequence[Tensor]) -> list[Tensor]:
    """The job's outputs, for each sample. All tensors share one dtype."""
    key = (job, tensors[0].dtype, *[x.shape for x in tensors], *[x.stride() for x in tensors])
    return _remembered(_plans, layout, key, lambda: _Plan(job, layout, tensors)).run(tensors)


def _remembered(memory: WeakKeyDictionary[Layout, dict[Any, Any]], layout: Layout, key: Any, make: Any) -> Any:
    try:
        return memory[layout][key]
    except KeyError:
        known = memory.setdefault(layout, {})
    if len(known) >= _KEPT_PER_LAYOUT:
        known.clear()
    made = known[key] = make()
    return made


class _Plan:
    def __init__(self, job: Job, layout: Layout, tensors: Sequence[Tensor]) -> None:
        from rbdyn._compiler import machine, program  # These load LLVM, which GPUs never need.

        (inputs, outputs), shapes, itemsize = job.quantities(), layout.shapes, tensors[0].element_size()
        batch = batch_shape(shapes, zip(inputs, tensors, strict=True))
        self.count, self.lanes = math.prod(batch), machine.VECTOR_BYTES // itemsize
        self.result_shapes = [(*batch, *shapes[name]) for name in outputs]
        self.copies, strides = _strides(tensors, [shapes[name] for name in inputs], batch)
        shared = tuple(stride == 0 and self.count > self.lanes for stride in strides)
        strides += [math.prod(shapes[name]) for name in outputs]

        make_program = partial(program.program_for, job, layout, shared, itemsize)
        self.program = _remembered(_programs, layout, (job, itemsize, shared), make_program)
        self.function, code = machine.driver(itemsize), self.program.code
        self.table = [code.ctypes.data, code[self.program.loop_start :].ctypes.data, self.count]
        self.table += [self.program.constants.ctypes.data, 0]
        self.table += [x for stride in strides for x in (0, stride * itemsize)]
        self.pack = struct.Struct(f"{len(self.table)}Q").pack
        is_large = self.count * max(strides[len(inputs) :]) * itemsize >= _FRESH_PAGES_BYTES
        self.allocate: Callable[..., Tensor] = _on_huge_pages if is_large else Tensor.new_empty
        blocks = -(-self.count // self.lanes)
        self.useful_threads = min(blocks, blocks * (len(code) - self.program.loop_start) // _WORK_PER_THREAD)

    def run(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        tensors = list(tensors)
        for index, shape in self.copies:
            tensors[index] = tensors[index].expand(shape).contiguous()
        results = [self.allocate(tensors[0], shape) for shape in self.result_shapes]
        if not self.count:
            return results
        numbers = self.table.copy()
        numbers[TABLE_HEADER + 2 :: 2] = [x.data_ptr() for x in tensors + results]
        table, next_sample = self.pack(*numbers), ctypes.c_int64()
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

    def _work(self, table: bytes, next_sample: ctypes.c_int64, share: int, *held: object) -> None:
        if self.program.workspace_bytes > _workspace.size:
            _workspace.grow(self.program.workspace_bytes)
        self.function(table, _workspace.address, next_sample, share)


def _strides(
    tensors: Sequence[Tensor], shapes: Sequence[tuple[int, ...]], batch: tuple[int, ...]
) -> tuple[list[tuple[int, tuple[int, ...]]], list[int]]:
    """The tensors that must be copied, each with the copy's shape; and then every tensor's stride between samples."""
    copies, strides = [], []
    for index, (tensor, shape) in enumerate(zip(tensors, shapes, strict=True)):
        stride = _sample_stride(tensor.expand((*batch, *shape)), len(batch))
        if stride is None:
            is_shared = tensor.numel() == math.prod(shape)
            copies.append((index, tuple(tensor.shape) if is_shared else (*batch, *shape)))
            stride = 0 if is_shared else math.prod(shape)
        strides.append(stride)
    return copies, strides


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

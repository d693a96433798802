"""Lay a graph out as instructions on a workspace, in which each slot holds one number of every sample in a block.

An instruction is an opcode followed by integers. For a step, they are the slots of its inputs and outputs. `LOAD` and
`STORE` move a square tile between a tensor and the workspace: they name the tensor, the tile's first column, its
width, and a slot for each column. Slots are given in bytes.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rbdyn._compiler.graph import Array, Operand, Result, calls_behind
from rbdyn._compiler.steps import Call, Value, zeros

LOAD, STORE = -1, -2
_SPARE_SLOT = 0  # Where the columns of a tile that nobody reads are put.


class Program(NamedTuple):
    """Its tensors are numbered: the constants, then the operands, then the results."""

    code: np.ndarray
    loop_start: int
    """What comes before is the same for all samples, and runs once."""
    workspace_bytes: int
    constants: np.ndarray


def assemble(
    operands: Sequence[Operand], shared: Sequence[bool], results: Sequence[Result], dtype: np.dtype, lanes: int
) -> Program:
    """`shared` says which operands are the same for all samples."""
    calls, zero = calls_behind(results), zeros(1)
    stored = [zero, *(value for result in results for _, value in result.parts)]
    used = dict.fromkeys([*stored, *(value for call in calls for value in call.inputs)])
    pool, constants = _pool(used)
    tensors = list(zip((pool, *operands), (True, *shared), strict=True))

    invariant = {value for tensor, is_shared in tensors if is_shared for _, value in tensor.parts}
    once, repeated = [], []
    for call in calls:
        if invariant.issuperset(call.inputs):
            invariant.update(call.outputs)
            once.append(call)
        else:
            repeated.append(call)
    kept = {*stored, *(value for call in repeated for value in call.inputs if value in invariant)}

    assembler = _Assembler(lanes, lanes * dtype.itemsize, calls=once + repeated, kept=kept)
    for phase, is_once in ((once, True), (repeated, False)):
        loop_start = len(assembler.code)
        for number, (tensor, is_shared) in enumerate(tensors):
            if is_shared == is_once:
                assembler.load(number, tensor, used)
        for call in phase:
            assembler.call(call)
    for number, result in enumerate(results, start=len(tensors)):
        assembler.store(number, result, zero)
    return Program(np.array(assembler.code, dtype=np.int32), loop_start, assembler.size, constants.astype(dtype))


def _pool(values: Iterable[Value]) -> tuple[Array, np.ndarray]:
    """The constants among the values, as one more operand."""
    constants = {value: value.numbers for value in values if value.numbers is not None}
    numbers = np.concatenate(list(constants.values()))
    pool = Array(numbers.shape)
    pool.parts = list(zip(np.split(pool.indices, np.cumsum([x.size for x in constants])[:-1]), constants, strict=True))
    return pool, numbers


class _Assembler:
    """Gives a slot back after its last use, so that the workspace stays in the nearest cache."""

    def __init__(self, lanes: int, slot_bytes: int, calls: Sequence[Call], kept: set[Value]) -> None:
        self.lanes, self.slot_bytes, self.kept = lanes, slot_bytes, kept
        self.last_use = {value: call for call in calls for value in (*call.outputs, *call.inputs)}
        self.code: list[int] = []
        self.slots: dict[Value, int] = {}
        self.free: dict[int, list[int]] = defaultdict(list)
        self.size = _SPARE_SLOT + slot_bytes

    def load(self, number: int, tensor: Array, used: dict[Value, None]) -> None:
        parts = [(indices, value) for indices, value in tensor.parts if value in used]
        for _, value in parts:
            self._allocate(value)
        self._tiles(LOAD, number, tensor, parts, _SPARE_SLOT)

    def store(self, number: int, tensor: Array, zero: Value) -> None:
        self._tiles(STORE, number, tensor, tensor.parts, self.slots[zero])

    def call(self, call: Call) -> None:
        # Outputs never share a slot with inputs, so a step may write one before it has read the others.
        self.code += [call.step.opcode, *map(self.slots.__getitem__, call.inputs), *map(self._allocate, call.outputs)]
        for value in (*call.inputs, *call.outputs):
            if self.last_use[value] is call and value not in self.kept and value in self.slots:
                self.free[value.size].append(self.slots.pop(value))

    def _allocate(self, value: Value) -> int:
        if free := self.free[value.size]:
            self.slots[value] = free.pop()
        else:
            self.slots[value] = self.size
            self.size += value.size * self.slot_bytes
        return self.slots[value]

    def _tiles(self, opcode: int, number: int, tensor: Array, parts: list[tuple[np.ndarray, Value]], rest: int) -> None:
        size, lanes = tensor.indices.size, self.lanes
        slots: list[int | None] = [None] * (size + lanes)
        for indices, value in parts:
            for position, index in enumerate(indices.tolist()):
                assert slots[index] is None, "Two parts of a tensor overlap."
                slots[index] = self.slots[value] + position * self.slot_bytes
        for column in range(0, size, lanes):
            tile = slots[column : column + lanes]
            if opcode == STORE or any(tile):
                self.code += [opcode, number, column, min(lanes, size - column), *(slot or rest for slot in tile)]

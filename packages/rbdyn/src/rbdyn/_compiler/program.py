"""Lay a graph out as instructions on a workspace, in which each slot holds one number of every sample in a block.

An instruction is the address of its machine code, as two 32-bit integers, followed by more integers. For a formula,
they are the slots of its inputs and outputs. A *tile* moves a few columns between a tensor and the workspace: it names
the tensor, the first column, how far ahead to prefetch, and a slot for each column. All but the tensor are in bytes.
A *skip* has the slot of a guard, and how many integers to pass over if that is zero in every lane.
"""

import io
import itertools
import json
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rbdyn._compiler import machine, store
from rbdyn._compiler.emit import SKIP, STOP, Routine, Tile
from rbdyn._compiler.formula import Value, constant
from rbdyn._compiler.graph import Array, Operand, Result, calls_behind, values_in
from rbdyn._compiler.job import Job
from rbdyn._operands import Layout

_SPARE_SLOT = 0  # Where the columns of a tile that nobody reads are put.
_UNITS = constant([0.0, 1.0, -1.0])  # Each is its own index. They stand for gaps, and for what a pattern says.
_CACHE_LINE = 64
_MOST_STORED = 4096  # Programs replace each other, so that endless random models cannot fill the disk.
_LONGEST_PREFETCHED_ROW = 4096  # Bytes. A block of longer rows would push the workspace out of the cache.


class Program(NamedTuple):
    """Its tensors are numbered: the constants, then the operands, then the results."""

    code: np.ndarray
    """With zeros for the addresses, which differ between processes."""
    starts: np.ndarray
    """Of each instruction in `code`."""
    routines: np.ndarray
    """Of each instruction, as an index into `symbols`."""
    constants: np.ndarray
    symbols: list[str]
    loop_start: int
    """What comes before is the same for all samples, and runs once."""
    workspace_bytes: int

    def linked(self) -> "Program":
        """With this process's addresses."""
        halves = np.array(machine.addresses(self.symbols), dtype=np.uint64).view(np.int32).reshape(-1, 2)
        code = self.code.copy()
        code[self.starts], code[self.starts + 1] = halves[self.routines].T
        return self._replace(code=code)

    def to_bytes(self) -> bytes:
        arrays = self[:4]
        header = json.dumps([[(x.dtype.str, len(x)) for x in arrays], self[4:]]).encode()
        return zlib.compress(b"".join([header, b"\n", *(x.tobytes() for x in arrays)]), level=1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Program":
        stream = io.BytesIO(zlib.decompress(data))
        forms, rest = json.loads(stream.readline())
        arrays = [np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind) for kind, count in forms]
        return cls._make([*arrays, *rest])


class _Instruction(NamedTuple):
    routine: Routine
    inputs: Sequence[Value] = ()
    outputs: Sequence[Value] = ()
    header: tuple[int, ...] = ()  # A tile's first three integers.
    columns: Sequence[tuple[Value, int] | None] = ()  # A tile's: each is an entry of a value.
    skips_to: Value | None = None  # A skip's: it lands after the instruction that makes this.


def program_for(job: Job, layout: Layout, shared: tuple[bool, ...], itemsize: int) -> Program:
    """From the disk if it is there, else recorded. `shared` says which operands are the same for all samples."""
    key = repr((job.name(layout), shared, itemsize, machine.TARGET)).encode() + store.SOURCE_DIGESTS
    file_name = f"rbdyn_program_{zlib.crc32(key) % _MOST_STORED}.bin"
    if (data := store.read(file_name, key)) is not None:
        program = Program.from_bytes(data)
        if machine.are_compiled(program.symbols):
            return program.linked()
    program = _assemble(*job.record(layout), shared, itemsize)
    if store.SOURCE_DIGESTS:
        store.write(file_name, program.to_bytes(), key)
    return program.linked()


def _assemble(operands: Sequence[Operand], results: Sequence[Result], shared: Sequence[bool], itemsize: int) -> Program:
    computing, used = _needed_instructions([_UNITS, *values_in(results)])
    pool, constants = _pool(used)
    tensors = list(zip((pool, *operands), (True, *shared), strict=True))
    loads: dict[bool, list[_Instruction]] = {True: [], False: []}
    for number, (tensor, is_shared) in enumerate(tensors):
        loads[is_shared] += (tile for tile in _tiles(number, tensor, itemsize, used, False) if tile.outputs)
    stores = [
        x for number, result in enumerate(results, len(tensors)) for x in _tiles(number, result, itemsize, used, True)
    ]

    once, repeated = loads[True], []
    invariant = {value for tile in once for value in tile.outputs}
    for instruction in computing:
        if invariant.issuperset(instruction.inputs):
            invariant.update(instruction.outputs)
            once.append(instruction)
        else:
            repeated.append(instruction)
    repeated = _with_skips(list(_with_loads(_with_stores(repeated, stores), loads[False])))
    kept = {value for instruction in repeated for value in instruction.inputs if value in invariant}

    instructions = [*once, _Instruction(STOP), *repeated, _Instruction(STOP)]
    code, starts, workspace_bytes = _encode(instructions, kept)
    numbers = {routine: number for number, routine in enumerate(dict.fromkeys(x.routine for x in instructions))}
    return Program(
        code=np.array(code, dtype=np.int32),
        starts=np.array(starts, dtype=np.int32),
        routines=np.array([numbers[x.routine] for x in instructions], dtype=np.int32),
        constants=constants.astype(f"f{itemsize}"),
        symbols=[machine.symbol_of(routine, itemsize) for routine in numbers],
        loop_start=starts[len(once) + 1],
        workspace_bytes=workspace_bytes,
    )


def _needed_instructions(stored: Sequence[Value]) -> tuple[list[_Instruction], dict[Value, None]]:
    """The calls behind these values, less the outputs that nobody reads; and all values that are read."""
    used, instructions = dict.fromkeys(stored), []
    for call in reversed(calls_behind(stored)):
        if any(wanted := tuple([value in used for value in call.outputs])):
            formula, taken = call.formula.keeping(wanted)
            inputs = [call.inputs[index] for index in taken]
            used.update(dict.fromkeys(inputs))
            instructions.append(_Instruction(formula, inputs, list(itertools.compress(call.outputs, wanted))))
    return instructions[::-1], used


def _pool(values: Collection[Value]) -> tuple[Array, np.ndarray]:
    """The constants among the values, as one more operand."""
    constants = {value: value.numbers for value in values if value.numbers is not None}
    numbers = np.concatenate(list(constants.values()))
    pool = Array(numbers.shape)
    pool.parts = list(zip(np.split(pool.indices, np.cumsum([x.size for x in constants])[:-1]), constants, strict=True))
    return pool, numbers


def _tiles(number: int, tensor: Array, itemsize: int, used: Collection[Value], stores: bool) -> Iterator[_Instruction]:
    """The loads or the stores of a tensor. Few widths keep the routines few."""
    size, start = tensor.indices.size, 0
    columns: list[tuple[Value, int] | None] = [(_UNITS, 0) if stores else None] * size
    for indices, value in tensor.parts:
        for entry, index in enumerate(indices.tolist() if value in used else ()):
            assert columns[index] in (None, (_UNITS, 0)), "Two parts of a tensor overlap."
            known = value.pattern[entry] if stores and value.pattern else None
            columns[index] = (value, entry) if known is None else (_UNITS, int(known) % 3)
    ahead = size * machine.VECTOR_BYTES if size * itemsize <= _LONGEST_PREFETCHED_ROW else 4 * _CACHE_LINE
    while start < size:
        width = next(x for x in (16, 8, 4, 3, 2, 1) if x <= min(size - start, _CACHE_LINE // itemsize))
        tile = columns[start : start + width]
        values, header = list(dict.fromkeys(x[0] for x in tile if x)), (number, start * itemsize, ahead)
        inputs, outputs = (values, []) if stores else ([], values)
        yield _Instruction(Tile(stores, width), inputs, outputs, header, tile)
        start += width


def _with_stores(computing: Sequence[_Instruction], stores: Sequence[_Instruction]) -> Iterator[_Instruction]:
    """Each tile is stored as soon as it is whole, and after the one before it if it needs nothing computed."""
    made_by = {value: index for index, instruction in enumerate(computing) for value in instruction.outputs}
    due, ready = defaultdict(list), -1
    for tile in stores:
        ready = max((made_by[value] for value in tile.inputs if value in made_by), default=ready)
        due[ready].append(tile)
    yield from due[-1]
    for index, instruction in enumerate(computing):
        yield instruction
        yield from due.get(index, ())


def _with_loads(instructions: Iterator[_Instruction], loads: Sequence[_Instruction]) -> Iterator[_Instruction]:
    """Each tile is loaded when it is first needed."""
    tiles_of, waiting = defaultdict(list), dict(enumerate(loads))
    for index, tile in enumerate(loads):
        for value in tile.outputs:
            tiles_of[value].append(index)
    for instruction in instructions:
        for value in instruction.inputs:
            if value in tiles_of:
                yield from (waiting.pop(index) for index in tiles_of.pop(value) if index in waiting)
        yield instruction


def _with_skips(instructions: list[_Instruction]) -> list[_Instruction]:
    """A skip goes before each run of instructions that serves a guarded value and nothing else."""
    guarded = [(end, x, x.guard) for end, made in enumerate(instructions) for x in made.outputs if x.guard]
    if not guarded:
        return instructions
    last_read = {value: index for index, x in enumerate(instructions) for value in x.inputs}
    skips = defaultdict(list)
    for end, value, guard in reversed(guarded):
        start = end + 1
        while start and (made := instructions[start - 1].outputs):
            if any(x is not value and last_read[x] > end for x in made):
                break
            start -= 1
        if start <= end:
            skips[start].append(_Instruction(SKIP, [guard], skips_to=value))
    return [x for index, instruction in enumerate(instructions) for x in (*skips.get(index, ()), instruction)]


def _encode(instructions: Sequence[_Instruction], kept: set[Value]) -> tuple[list[int], list[int], int]:
    """The code, where each instruction starts, and the workspace's size.

    A slot is used again after its last reader, so that the workspace stays in the nearest cache.
    """
    last_use = {value: x for x in instructions for value in (*x.outputs, *x.inputs)}
    slots: dict[Value, int] = {}
    free: dict[int, list[int]] = defaultdict(list)
    code: list[int] = []
    open_skips: dict[Value, int] = {}  # Where each one's integers start.
    starts, size = [], _SPARE_SLOT + machine.VECTOR_BYTES
    for instruction in instructions:
        # Outputs never share a slot with inputs, so a formula may write one before it has read the others.
        for value in instruction.outputs:
            if value not in slots:
                slots[value] = free[value.size].pop() if free[value.size] else size
                size = max(size, slots[value] + value.size * machine.VECTOR_BYTES)
        values = (*instruction.inputs, *instruction.outputs)
        starts.append(len(code))
        code += (0, 0)
        if instruction.header:
            code += instruction.header
            code += [slots[x[0]] + x[1] * machine.VECTOR_BYTES if x else _SPARE_SLOT for x in instruction.columns]
        else:
            code += [slots[value] for value in values]
        if instruction.skips_to:
            open_skips[instruction.skips_to] = len(code) - 1
            code.append(0)
        for value in instruction.outputs if open_skips else ():
            if (start := open_skips.pop(value, None)) is not None:
                code[start + 1] = len(code) - start
        for value in values:
            if last_use[value] is instruction and value not in kept and value in slots:
                free[value.size].append(slots.pop(value))
    return code, starts, size

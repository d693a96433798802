"""Instructions as LLVM functions on SIMD vectors, one sample to a lane."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function

from rbdyn._compiler.expression import Expression, in_order
from rbdyn._compiler.program import LOAD, STORE
from rbdyn._compiler.steps import Step

_I8, _I32, _I64 = (ir.IntType(bits) for bits in (8, 32, 64))
_ARITHMETIC = {"add": "fadd", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}
# Every instruction takes its own integers, the workspace, the tensors' addresses and strides, and a range of samples.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_I32.as_pointer(), _I8.as_pointer(), _I64.as_pointer(), _I64, _I64])


def emit_instructions(
    module: ir.Module, steps: list[Step], dtype: np.dtype, lanes: int
) -> dict[int, tuple[ir.Function, int]]:
    """For each opcode, its function and the number of integers that follow it."""
    instructions = {}
    for opcode, name in ((LOAD, "load_tile"), (STORE, "store_tile")):
        emitter = _Emitter(module, name, dtype, lanes)
        instructions[opcode] = emitter.function, getattr(emitter, name)()
    for step in steps:
        emitter = _Emitter(module, step.name, dtype, lanes)
        instructions[step.opcode] = emitter.function, emitter.step(step)
    return instructions


class _Emitter:
    def __init__(self, module: ir.Module, name: str, dtype: np.dtype, lanes: int) -> None:
        self.module, self.lanes, self.itemsize = module, lanes, dtype.itemsize
        self.vector = ir.VectorType(ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType(), lanes)
        self.suffix = f"v{lanes}f{8 * dtype.itemsize}"
        self.function = ir.Function(module, _SIGNATURE, module.get_unique_name(name))
        self.function.linkage = "internal"
        self.function.attributes.add("noinline")
        self.integers, self.workspace, self.tensors, self.first, self.last = self.function.args
        for pointer in self.function.args[:3]:
            pointer.add_attribute("noalias")
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    def step(self, step: Step) -> int:
        """Numbers are loaded when first needed and stored as soon as known, which keeps few in registers at a time."""
        sizes = step.input_sizes + step.output_sizes
        slots = [self._slot(index) for index in range(len(sizes))]
        places = [(slot, position) for slot, size in zip(slots, sizes, strict=True) for position in range(size)]
        inputs = [Expression("input", *place) for place in places[: sum(step.input_sizes)]]
        seen: set[Expression] = set()
        known: dict[Expression, ir.Value] = {}
        for output, (slot, position) in zip(step.trace(inputs), places[len(inputs) :], strict=True):
            for node in in_order([output], seen):
                known[node] = self._operation(node, known)
            self.builder.store(self._known(output, known), self.builder.gep(slot, [_I32(position)]))
        self.builder.ret_void()
        return len(sizes)

    def load_tile(self) -> int:
        rows, mask = self._tile()
        blank = self.vector(None)
        loaded = [self._call("masked.load", self.vector, row, _I32(self.itemsize), mask, blank) for row in rows]
        for index, column in enumerate(self._transposed(loaded), start=3):
            self.builder.store(column, self._slot(index))
        self.builder.ret_void()
        return 3 + self.lanes

    def store_tile(self) -> int:
        rows, mask = self._tile()
        columns = [self.builder.load(self._slot(3 + lane)) for lane in range(self.lanes)]
        for row, values in zip(rows, self._transposed(columns), strict=True):
            self._call("masked.store", ir.VoidType(), values, row, _I32(self.itemsize), mask)
        self.builder.ret_void()
        return 3 + self.lanes

    def _tile(self) -> tuple[list[ir.Value], ir.Value]:
        """Each row's address, and the columns that exist. Lanes beyond the batch repeat its last sample."""
        b = self.builder
        entry = b.gep(self.tensors, [b.mul(self._integer(0), _I64(2))])
        start = b.add(b.load(entry), b.mul(self._integer(1), _I64(self.itemsize)))
        stride = b.load(b.gep(entry, [_I64(1)]))
        address, end = (b.add(start, b.mul(sample, stride)) for sample in (self.first, self.last))
        rows = []
        for _ in range(self.lanes):
            rows.append(b.inttoptr(address, self.vector.as_pointer()))
            self._prefetch(b.add(address, b.mul(stride, _I64(self.lanes))))
            address = b.add(address, stride)
            address = b.select(b.icmp_unsigned("<", address, end), address, end)
        counting = self._indices(range(self.lanes))
        width = b.insert_element(counting, b.trunc(self._integer(2), _I32), _I32(0))
        return rows, b.icmp_signed("<", counting, b.shuffle_vector(width, width, self._indices([0] * self.lanes)))

    def _prefetch(self, address: ir.Value) -> None:
        """Ask for the next block's row: the processor does not foresee so many streams."""
        arguments = [self.builder.inttoptr(address, _I8.as_pointer()), _I32(0), _I32(2), _I32(1)]
        signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        self.builder.call(get_or_insert_function(self.module, signature, "llvm.prefetch.p0"), arguments)

    def _transposed(self, rows: list[ir.Value]) -> list[ir.Value]:
        """log₂(lanes) perfect shuffles transpose a square."""
        half = self.lanes // 2
        zips = [self._indices(start + i // 2 + i % 2 * self.lanes for i in range(self.lanes)) for start in (0, half)]
        for _ in range(half.bit_length()):
            rows = [self.builder.shuffle_vector(rows[i], rows[i + half], order) for i in range(half) for order in zips]
        return rows

    def _operation(self, node: Expression, known: dict[Expression, ir.Value]) -> ir.Value:
        b = self.builder
        if node.operation == "input":
            return b.load(b.gep(node.arguments[0], [_I32(node.arguments[1])]))
        arguments = [self._known(argument, known) for argument in node.arguments]
        if node.operation in _ARITHMETIC:
            # Fused multiply-adds, but no other liberties: NaN and infinity keep their meaning.
            return getattr(b, _ARITHMETIC[node.operation])(*arguments, flags=["contract"])
        if node.operation == "less":
            return b.fcmp_ordered("<", *arguments)
        return (
            b.select(*arguments) if node.operation == "select" else self._call(node.operation, self.vector, *arguments)
        )

    def _known(self, node: Any, known: dict[Expression, ir.Value]) -> ir.Value:
        return known[node] if isinstance(node, Expression) else self.vector([float(node)] * self.lanes)

    def _call(self, intrinsic: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
        name = f"llvm.{intrinsic}.{self.suffix}" + (".p0" if intrinsic.startswith("masked") else "")
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        return self.builder.call(get_or_insert_function(self.module, signature, name), arguments)

    def _integer(self, index: int) -> ir.Value:
        return self.builder.sext(self.builder.load(self.builder.gep(self.integers, [_I32(index)])), _I64)

    def _slot(self, index: int) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(self.workspace, [self._integer(index)]), self.vector.as_pointer())

    def _indices(self, indices: Any) -> ir.Value:
        return ir.VectorType(_I32, self.lanes)(list(indices))

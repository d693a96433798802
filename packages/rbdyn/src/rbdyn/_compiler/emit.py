"""Routines as LLVM's intermediate language, on SIMD vectors with one sample to a lane.

Each routine takes its instruction, the workspace, the table of tensors, and its block's first and the batch's last
sample. It ends by jumping to the next instruction's routine.
"""

import itertools
import math
import struct
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from rbdyn._compiler.expression import Expression, in_order, rewrite
from rbdyn._compiler.formula import Formula


class Tile(NamedTuple):
    stores: bool
    width: int


STOP, SKIP, DRIVER = "stop", "skip", "driver"
Routine = Formula | Tile | str
Places = dict[Expression, tuple[int, int]]  # Which of an instruction's values holds each input, and at which entry.
NAME = "@routine"
TABLE_HEADER = 3  # The code's address, the loop's, and the count of samples. Then each tensor's address and stride.

_PARAMETERS = "ptr noalias %code, ptr noalias %workspace, ptr noalias %table, i64 %first, i64 %last"
_ARITHMETIC = {"add": "fadd", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}
_TURN_HEAD, _TURN_TAIL = 6.28125, 0.001935307179586476925  # 2π, split so that whole turns subtract exactly.

# Threads claim `share` samples at a time from `next`, until all are done. What is shared runs before the first claim.
_DRIVER = """define void @routine(ptr %table, ptr %workspace, ptr %next, i64 %share) nounwind {{
entry:
  %header = load <3 x i64>, ptr %table, align 8
  %code = load ptr, ptr %table
  %loop_address = extractelement <3 x i64> %header, i32 1
  %loop = inttoptr i64 %loop_address to ptr
  %count = extractelement <3 x i64> %header, i32 2
  %last = sub i64 %count, 1
  %tensors = getelementptr i64, ptr %table, i64 3
  %once = load ptr, ptr %code, align 4
  %repeated = load ptr, ptr %loop, align 4
  call void %once(ptr %code, ptr %workspace, ptr %tensors, i64 0, i64 0)
  br label %claim
claim:
  %start = atomicrmw add ptr %next, i64 %share monotonic
  %end = add i64 %start, %share
  %is_left = icmp slt i64 %start, %count
  br i1 %is_left, label %block, label %done
block:
  %first = phi i64 [%start, %claim], [%following, %block]
  call void %repeated(ptr %loop, ptr %workspace, ptr %tensors, i64 %first, i64 %last)
  %following = add i64 %first, {lanes}
  %in_share = icmp slt i64 %following, %end
  %in_batch = icmp slt i64 %following, %count
  %goes_on = and i1 %in_share, %in_batch
  br i1 %goes_on, label %block, label %claim
done:
  {epilogue}
  ret void
}}
{declarations}"""


def source(routine: Routine, itemsize: int, lanes: int, has_avx: bool) -> str:
    """A module that defines one function, called `NAME`."""
    if routine == DRIVER:  # Routines leave the vector registers' upper halves in use, which would slow older code.
        clear = "void @llvm.x86.avx.vzeroupper()"
        return _DRIVER.format(
            lanes=lanes, epilogue=f"call {clear}" * has_avx, declarations=f"declare {clear}" * has_avx
        )
    emitter = _Emitter(itemsize, lanes)
    if isinstance(routine, Formula):
        emitter.formula(routine)
    elif isinstance(routine, Tile):
        (emitter.store_tile if routine.stores else emitter.load_tile)(routine.width)
        emitter.jump(3 + routine.width)
    elif routine == SKIP:
        emitter.jump(emitter.skip())
    declarations = f"declare {emitter.vector} @llvm.sqrt.{emitter.suffix}({emitter.vector})"
    declarations += "\ndeclare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
    return "\n".join([f"define void {NAME}({_PARAMETERS}) nounwind {{", *emitter.lines, "ret void\n}", declarations])


def _stored_outputs(formula: Formula, itemsize: int) -> dict[tuple[int, int], Any]:
    """By their places. What a pattern says is never read from the workspace, and so is left out."""
    lowered: dict[Any, Any] = {}
    if any(node.operation in ("sine", "versine") for node in formula.nodes):
        rewrite(formula.nodes, lowered, _trigonometry(itemsize))
    return {
        (len(formula.inputs) + index, entry): lowered.get(output, output)
        for index, (part, (_, pattern)) in enumerate(zip(formula.outputs, formula.output_forms, strict=True))
        for entry, output in enumerate(part)
        if pattern is None or pattern[entry] is None
    }


def _idle_condition(outputs: Sequence[Any], inputs: Places) -> Expression | None:
    """The condition under which every output selects an input or a number, if they share one."""
    if not all(isinstance(x, Expression) and x.operation == "select" for x in outputs):
        return None
    conditions, chosen = {x.arguments[0] for x in outputs}, [x.arguments[1] for x in outputs]
    is_free = all(x in inputs or not isinstance(x, Expression) for x in chosen)
    return conditions.pop() if is_free and len(conditions) == 1 else None


def _trigonometry(itemsize: int) -> dict[str, Any]:
    """The sine and the versine as series, exact to round-off. The C library's would take one lane at a time."""
    terms, rounder = (7, 1.5 * 2**23) if itemsize == 4 else (12, 1.5 * 2**52)

    @cache
    def of_half(angle: Expression) -> list[Any]:
        turns = (angle / math.tau + rounder) - rounder
        half = (angle - turns * _TURN_HEAD - turns * _TURN_TAIL) / 2
        squared, series = half * half, [0.0, 0.0]
        for k in reversed(range(terms)):
            series = [x * squared + (-1) ** k / math.factorial(start + 2 * k) for start, x in enumerate(series)]
        return [half * series[1], series[0]]

    return {"sine": lambda x: 2 * of_half(x)[0] * of_half(x)[1], "versine": lambda x: 2 * of_half(x)[0] * of_half(x)[0]}


class _Emitter:
    def __init__(self, itemsize: int, lanes: int) -> None:
        self.itemsize, self.lanes, self.number = itemsize, lanes, "float" if itemsize == 4 else "double"
        self.vector, self.suffix = f"<{lanes} x {self.number}>", f"v{lanes}f{8 * itemsize}"
        self.chunk = 16 // itemsize  # Shuffles within 16 bytes are the cheap ones.
        self.lines: list[str] = []
        self._named: dict[str, str] = {}

    def formula(self, formula: Formula) -> None:
        """If one condition makes it hand back what it was given, a block that meets it in every lane does only that."""
        places = {x: (index, entry) for index, part in enumerate(formula.inputs) for entry, x in enumerate(part)}
        outputs = _stored_outputs(formula, self.itemsize)
        known: dict[Any, str] = {}
        integers = len(formula.inputs) + len(formula.outputs)
        if condition := _idle_condition(list(outputs.values()), places):
            bits = self._bits(self._computed(condition, places, known))
            self.lines += [f"br i1 {self._value(f'icmp eq {bits}, -1')}, label %idle, label %busy", "idle:"]
            named_before, known_when_idle = dict(self._named), dict(known)
            for place, output in outputs.items():
                self._store(self._computed(output.arguments[1], places, known_when_idle), *place)
            self.jump(integers)
            self.lines += ["ret void", "busy:"]
            self._named = named_before
        for place, output in outputs.items():
            self._store(self._computed(output, places, known), *place)
        self.jump(integers)

    def load_tile(self, width: int) -> None:
        rows = self._rows()
        for start in range(0, width, self.chunk):
            count = min(self.chunk, width - start)
            loaded = [
                self._value(f"load <{count} x {self.number}>, ptr {self._at(row, start)}, align 4") for row in rows
            ]
            chunks = [self._shuffle(x, x, count, (min(i, count - 1) for i in range(self.chunk))) for x in loaded]
            columns = self._transposed([self._joined(chunks[row :: self.chunk]) for row in range(self.chunk)])
            for index, column in enumerate(columns[:count], start=3 + start):
                self._store(column, index)

    def store_tile(self, width: int) -> None:
        rows = self._rows()
        for start in range(0, width, self.chunk):
            count = min(self.chunk, width - start)
            vectors = self._transposed([self._load(3 + start + min(i, count - 1)) for i in range(self.chunk)])
            for lane, row in enumerate(rows):
                vector, first = vectors[lane % self.chunk], lane - lane % self.chunk
                chunk = self._shuffle(vector, vector, self.lanes, range(first, first + count))
                self.lines.append(f"store <{count} x {self.number}> {chunk}, ptr {self._at(row, start)}, align 4")

    def skip(self) -> str:
        """How many integers to pass over: its own two, or as many as the second says if the guard is all zeros."""
        lanes = self._value(f"fcmp une {self.vector} {self._load(0)}, zeroinitializer")
        is_needed = self._value(f"icmp ne {self._bits(lanes)}, 0")
        return self._value(f"select i1 {is_needed}, i64 2, i64 {self._integer(1)}")

    def jump(self, integers: int | str) -> None:
        following = self._value(f"getelementptr i32, ptr %code, i64 {self._value(f'add i64 2, {integers}')}")
        routine = self._value(f"load ptr, ptr {following}, align 4")
        self.lines.append(f"musttail call void {routine}({_PARAMETERS.replace('%code', following)})")

    def _computed(self, root: Any, places: Places, known: dict[Any, str]) -> str:
        """Numbers are loaded when first needed and stored as soon as known, which keeps few in registers at a time."""
        for node in in_order([root], set(), known):
            known[node] = self._load(*places[node]) if node in places else self._operation(node, known)
        return known.get(root) or self._constant(root)

    def _bits(self, conditions: str) -> str:
        """One integer, with its type, that has a bit for each lane."""
        return f"i{self.lanes} " + self._value(f"bitcast <{self.lanes} x i1> {conditions} to i{self.lanes}")

    def _rows(self) -> list[str]:
        """Each lane's address in the tensor. Lanes beyond the batch repeat its last sample."""
        entry = self._value(f"getelementptr [2 x i64], ptr %table, i64 {self._integer(0)}")
        start = self._value(f"getelementptr i8, ptr {self._value(f'load ptr, ptr {entry}')}, i64 {self._integer(1)}")
        stride = self._value(f"load i64, ptr {self._value(f'getelementptr i64, ptr {entry}, i64 1')}")
        offsets = [self._value(f"mul i64 {stride}, {sample}") for sample in ("%first", "%last")]
        row, end = (self._value(f"getelementptr i8, ptr {start}, i64 {offset}") for offset in offsets)
        rows = []
        for _ in range(self.lanes):
            rows.append(row)
            ahead = self._value(f"getelementptr i8, ptr {row}, i64 {self._integer(2)}")
            # The processor's own prefetcher does not follow so many streams.
            self.lines.append(f"call void @llvm.prefetch.p0(ptr {ahead}, i32 0, i32 2, i32 1)")
            row = self._value(f"getelementptr i8, ptr {row}, i64 {stride}")
            row = self._value(f"select i1 {self._value(f'icmp ult ptr {row}, {end}')}, ptr {row}, ptr {end}")
        return rows

    def _joined(self, chunks: Sequence[str]) -> str:
        length = self.chunk
        while len(chunks) > 1:
            pairs = zip(chunks[::2], chunks[1::2], strict=True)
            chunks, length = [self._shuffle(a, b, length, range(2 * length)) for a, b in pairs], 2 * length
        return chunks[0]

    def _transposed(self, vectors: list[str]) -> list[str]:
        """Perfect shuffles transpose the squares that lie side by side in these vectors."""
        half, squares = self.chunk // 2, range(0, self.lanes, self.chunk)
        places = list(itertools.product(squares, range(self.chunk)))
        zips = [[square + start + i // 2 + i % 2 * self.lanes for square, i in places] for start in (0, half)]
        for _ in range(half.bit_length()):
            vectors = [self._shuffle(vectors[i], vectors[i + half], self.lanes, x) for i in range(half) for x in zips]
        return vectors

    def _shuffle(self, a: str, b: str, length: int, order: Iterable[int]) -> str:
        vector, indices = f"<{length} x {self.number}>", [f"i32 {index}" for index in order]
        return self._value(f"shufflevector {vector} {a}, {vector} {b}, <{len(indices)} x i32> <{', '.join(indices)}>")

    def _operation(self, node: Expression, known: dict[Any, str]) -> str:
        arguments = [known.get(argument) or self._constant(argument) for argument in node.arguments]
        if node.operation in _ARITHMETIC:
            # Fused multiply-adds, but no other liberties: NaN and infinity keep their meaning.
            return self._value(f"{_ARITHMETIC[node.operation]} contract {self.vector} {', '.join(arguments)}")
        if node.operation == "less":
            return self._value(f"fcmp olt {self.vector} {', '.join(arguments)}")
        if node.operation == "select":
            return self._value(f"select <{self.lanes} x i1> " + f", {self.vector} ".join(arguments))
        return self._value(f"call {self.vector} @llvm.sqrt.{self.suffix}({self.vector} {arguments[0]})")

    def _constant(self, number: float) -> str:
        (rounded,) = struct.unpack("f", struct.pack("f", number)) if self.itemsize == 4 else (number,)
        return "<" + ", ".join([f"{self.number} 0x{struct.pack('>d', rounded).hex()}"] * self.lanes) + ">"

    def _load(self, index: int, entry: int = 0) -> str:
        """Invariant, so that LLVM reads it again rather than spill it."""
        return self._value(f"load {self.vector}, ptr {self._slot(index, entry)}, !invariant.load !{{}}")

    def _store(self, value: str, index: int, entry: int = 0) -> None:
        self.lines.append(f"store {self.vector} {value}, ptr {self._slot(index, entry)}")

    def _slot(self, index: int, entry: int) -> str:
        return self._at(
            self._value(f"getelementptr i8, ptr %workspace, i64 {self._integer(index)}"), entry * self.lanes
        )

    def _at(self, address: str, numbers: int) -> str:
        return self._value(f"getelementptr {self.number}, ptr {address}, i64 {numbers}")

    def _integer(self, index: int) -> str:
        address = self._value(f"getelementptr i32, ptr %code, i64 {2 + index}")
        return self._value(f"zext i32 {self._value(f'load i32, ptr {address}')} to i64")

    def _value(self, text: str) -> str:
        """No routine reads what it writes, so the same text always has the same value."""
        if text not in self._named:
            self._named[text] = f"%v{len(self.lines)}"
            self.lines.append(f"{self._named[text]} = {text}")
        return self._named[text]

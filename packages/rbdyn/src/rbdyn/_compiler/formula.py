"""Formulas, which map a few short lists of numbers to a few others, and the record that is kept of their use.

Every use is simplified for the zeros and ones among its inputs, and later for the outputs that nobody reads.
So one general step serves a hinge about z, a joint at rest or a gradient to one argument at the cost of that case.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from rbdyn._compiler.expression import Expression, in_order, pull_back, push_forward, rewrite

Pattern = tuple[float | None, ...] | None  # The entries that are known to be 0, 1 or -1, if any are.
_serials = itertools.count()


class Value:
    """Stands for `size` numbers per sample while an algorithm is recorded: a call's result, an input or a constant.

    If it has a `guard`, it matters only to the samples in which that is not zero.
    """

    __slots__ = ("call", "guard", "numbers", "pattern", "size")

    def __init__(self, size: int, call: "Call | None" = None, pattern: Pattern = None) -> None:
        self.size, self.call, self.pattern = size, call, pattern
        self.numbers: np.ndarray | None = None
        self.guard: Value | None = None


class Call:
    """One use of a formula. Sorted by `serial`, calls come after those that they depend on."""

    __slots__ = ("formula", "inputs", "outputs", "serial")

    def __init__(self, formula: "Formula", inputs: Sequence[Value]) -> None:
        self.formula, self.inputs, self.serial = formula, inputs, next(_serials)
        self.outputs = [Value(size, self, pattern) for size, pattern in formula.output_forms]


def constant(numbers: Any) -> Value:
    return _constant((np.asarray(numbers, dtype=np.float64) + 0.0).tobytes())


@lru_cache(maxsize=256)
def zeros(size: int) -> Value:
    return _constant(bytes(8 * size))


@lru_cache(maxsize=4096)
def _constant(data: bytes) -> Value:
    value = Value(len(data) // 8, pattern=_pattern(np.frombuffer(data).tolist()))
    value.numbers = np.frombuffer(data)
    return value


def _pattern(entries: Sequence[Any]) -> Pattern:
    pattern = tuple(entry if entry in (0, 1, -1) else None for entry in entries)
    return pattern if set(pattern) != {None} else None


def symbols(sizes: Iterable[int]) -> list[list[Expression]]:
    return [[Expression("input") for _ in range(size)] for size in sizes]


class Formula:
    """`outputs` are numbers, and expressions of the symbols in `inputs`."""

    def __init__(self, inputs: Sequence[list[Expression]], outputs: Sequence[list[Any]]) -> None:
        self.inputs, self.outputs = inputs, outputs
        self._simplified: dict[tuple[Pattern, ...], tuple[Formula, list[int], list[int | Value]]] = {}
        self._pruned: dict[tuple[bool, ...], tuple[Formula, list[int]]] = {}

    def __call__(self, inputs: Sequence[Value]) -> list[Value]:
        """Record a use. An output that turns out to be a constant, or one of the inputs, is just that."""
        patterns = tuple([value.pattern for value in inputs])
        if patterns not in self._simplified:
            self._simplified[patterns] = self._simplify(patterns)
        formula, taken, sources = self._simplified[patterns]
        known = [*inputs, *Call(formula, [inputs[index] for index in taken]).outputs]
        return [known[source] if isinstance(source, int) else source for source in sources]

    def keeping(self, wanted: tuple[bool, ...]) -> tuple["Formula", list[int]]:
        """The formula of just these outputs, and the inputs that it takes."""
        if all(wanted):
            return self, list(range(len(self.inputs)))
        if wanted not in self._pruned:
            self._pruned[wanted] = self._with_outputs(list(itertools.compress(self.outputs, wanted)))
        return self._pruned[wanted]

    @cached_property
    def nodes(self) -> list[Expression]:
        return in_order(itertools.chain(*self.outputs), set())

    @cached_property
    def output_forms(self) -> list[tuple[int, Pattern]]:
        return [(len(output), _pattern(output)) for output in self.outputs]

    @cached_property
    def adjoint(self) -> "Formula":
        """Takes the inputs, the outputs' gradients and the inputs' gradients so far, and adds to the last."""
        gradients, so_far = symbols(map(len, self.outputs)), symbols(map(len, self.inputs))
        totals: dict[Any, Any] = dict(zip(itertools.chain(*self.inputs), itertools.chain(*so_far), strict=True))
        for output, gradient in zip(itertools.chain(*self.outputs), itertools.chain(*gradients), strict=True):
            totals[output] = totals.get(output, 0.0) + gradient
        pull_back(self.nodes, totals)
        return Formula([*self.inputs, *gradients, *so_far], [[totals[x] for x in part] for part in self.inputs])

    @cached_property
    def tangent(self) -> "Formula":
        """Takes the inputs and their tangents, and gives those of the outputs."""
        seeds = symbols(map(len, self.inputs))
        tangents: dict[Any, Any] = dict(zip(itertools.chain(*self.inputs), itertools.chain(*seeds), strict=True))
        push_forward(self.nodes, tangents)
        return Formula([*self.inputs, *seeds], [[tangents.get(x, 0.0) for x in part] for part in self.outputs])

    def _simplify(self, patterns: tuple[Pattern, ...]) -> tuple["Formula", list[int], list[int | Value]]:
        """What is left to compute, the inputs that it takes, and each output: a constant, or an index into the
        inputs followed by what is computed."""
        known: dict[Any, Any] = {}
        for part, pattern in zip(self.inputs, patterns, strict=True):
            known |= {x: number for x, number in zip(part, pattern or (), strict=False) if number is not None}
        if known:
            rewrite(self.nodes, known)
        inputs = [[known.get(x, x) for x in part] for part in self.inputs]
        computed: list[list[Any]] = []
        sources: list[int | Value] = []
        for output in ([known.get(x, x) for x in part] for part in self.outputs):
            if not any(isinstance(x, Expression) for x in output):
                sources.append(constant(output))
                continue
            if output not in (candidates := [*inputs, *computed]):
                computed.append(output)
            sources.append([*candidates, output].index(output))
        return *self._with_outputs(computed), sources

    def _with_outputs(self, outputs: Sequence[list[Any]]) -> tuple["Formula", list[int]]:
        needed: set[Expression] = set()
        nodes = in_order(itertools.chain(*outputs), needed)
        taken = [index for index, part in enumerate(self.inputs) if not needed.isdisjoint(part)]
        formula = Formula([self.inputs[index] for index in taken], outputs)
        formula.nodes = nodes
        return formula, taken

"""The graph that an algorithm leaves between its operands and its results, and the graphs of its derivatives."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rbdyn._compiler.formula import Call, Value, zeros
from rbdyn._compiler.tracing import add


class Array:
    """One sample of a tensor. `parts` pairs each value that is read or written with its flat indices."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.indices = np.arange(math.prod(shape)).reshape(shape)
        self.parts: list[tuple[np.ndarray, Value]] = []


class Operand(Array):
    """An input, whose parts must be equal or disjoint. One that was not given reads as zeros."""

    def __init__(self, shape: tuple[int, ...], given: bool = True) -> None:
        super().__init__(shape)
        self.given = given
        self._values: dict[bytes, Value] = {}

    def __getitem__(self, index: Any) -> Value:
        return self.take(self.indices[index].ravel())

    def take(self, indices: np.ndarray) -> Value:
        if not self.given:
            return zeros(len(indices))
        if (key := indices.tobytes()) not in self._values:
            self._values[key] = Value(len(indices))
            self.parts.append((indices, self._values[key]))
        return self._values[key]


class Result(Array):
    """An output, each entry of which is written at most once. The others are zero."""

    def __setitem__(self, index: Any, value: Value) -> None:
        self.parts.append((self.indices[index].ravel(), value))


class Operands:
    """Every quantity that has a shape, as an attribute."""

    def __init__(
        self, shapes: Mapping[str, tuple[int, ...]], given: Sequence[str], differentiated: bool = False
    ) -> None:
        self._shapes, self._given, self.differentiated = shapes, given, differentiated

    def __getattr__(self, name: str) -> Operand:
        operand = self.__dict__[name] = Operand(self._shapes[name], name in self._given)
        return operand


def values_in(arrays: Iterable[Array]) -> list[Value]:
    return [value for array in arrays for _, value in array.parts]


def calls_behind(values: Iterable[Value], held: Collection[Value] = ()) -> list[Call]:
    """The calls that the values depend on, other than through those `held`, in an order that can be run."""
    calls: set[Call] = set()
    pending = list(values)
    while pending:
        value = pending.pop()
        if value.call is not None and value.call not in calls and value not in held:
            calls.add(value.call)
            pending += value.call.inputs
    return sorted(calls, key=lambda call: call.serial)


def record_tangents(calls: Sequence[Call], seeds: Mapping[Value, Value]) -> dict[Value, Value]:
    """From the tangents of some values, record those of all that the calls compute from them."""
    tangents = dict(seeds)
    for call in calls:
        if not tangents.keys().isdisjoint(call.inputs):
            found = call.formula.tangent([*call.inputs, *[tangents.get(x) or zeros(x.size) for x in call.inputs]])
            tangents |= {
                x: tangent for x, tangent in zip(call.outputs, found, strict=True) if tangent is not zeros(x.size)
            }
    return tangents


def forward_pass(results: Sequence[Result], moving: Sequence[tuple[Operand, Operand]]) -> list[Result]:
    """The tangents of the results. Each moving operand comes with its own."""
    seeds = {value: tangent.take(indices) for operand, tangent in moving for indices, value in operand.parts}
    return _gathered(results, record_tangents(calls_behind(values_in(results)), seeds))


def backward_pass(results: Sequence[tuple[Result, Operand]], wanted: Sequence[Operand]) -> list[Result]:
    """The gradients of the wanted operands. Each result comes with its own."""
    calls, active = calls_behind(values_in(result for result, _ in results)), set(values_in(wanted))
    for call in calls:
        if not active.isdisjoint(call.inputs):
            active.update(call.outputs)

    totals: dict[Value, Value] = {}

    def accumulate(value: Value, share: Value) -> None:
        if value in active:
            totals[value] = add(totals[value], share) if value in totals else share

    for result, gradient in results:
        for indices, value in result.parts:
            accumulate(value, gradient.take(indices))
    for call in reversed(calls):
        if any(value in totals for value in call.outputs):
            gradients = [totals.pop(value, zeros(value.size)) for value in (*call.outputs, *call.inputs)]
            for value, share in zip(call.inputs, call.formula.adjoint([*call.inputs, *gradients]), strict=True):
                accumulate(value, share)
    return _gathered(wanted, totals)


def _gathered(arrays: Sequence[Array], derivatives: Mapping[Value, Value]) -> list[Result]:
    results = [Result(array.indices.shape) for array in arrays]
    for array, result in zip(arrays, results, strict=True):
        result.parts = [(indices, derivatives[value]) for indices, value in array.parts if value in derivatives]
    return results

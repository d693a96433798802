"""The graph that an algorithm leaves between its operands and its results, and that graph reversed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rbdyn._compiler.steps import Call, Value, add, zeros


class Array:
    """One sample of a tensor. `parts` pairs each value that is read or written with its flat indices."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.indices = np.arange(math.prod(shape)).reshape(shape)
        self.parts: list[tuple[np.ndarray, Value]] = []


class Operand(Array):
    """An input, whose parts must be equal or disjoint. One that was not given reads as zeros."""

    def __init__(self, shape: tuple[int, ...], given: bool) -> None:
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

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], given: Sequence[str]) -> None:
        self._shapes, self._given = shapes, given

    def __getattr__(self, name: str) -> Operand:
        operand = self.__dict__[name] = Operand(self._shapes[name], name in self._given)
        return operand


def calls_behind(results: Iterable[Result]) -> list[Call]:
    """The calls that the results depend on, in an order that can be run."""
    calls: set[Call] = set()
    pending = [value for result in results for _, value in result.parts]
    while pending:
        call = pending.pop().call
        if call is not None and call not in calls:
            calls.add(call)
            pending += call.inputs
    return sorted(calls, key=lambda call: call.serial)


def differentiate(results: Sequence[tuple[Result, Operand]], wanted: Sequence[tuple[Operand, Result]]) -> None:
    """Record the backward pass. Each result comes with its gradient, and each wanted operand with the place for its."""
    calls = calls_behind(result for result, _ in results)
    active = {value for operand, _ in wanted for _, value in operand.parts}
    for call in calls:
        if not active.isdisjoint(call.inputs):
            active.update(call.outputs)

    totals: dict[Value, Value] = {}

    def accumulate(value: Value, share: Value) -> None:
        if value in active:
            totals[value] = add(totals[value], share) if value in totals else share

    for result, gradient in results:
        for indices, value in result.parts if gradient.given else ():
            accumulate(value, gradient.take(indices))
    for call in reversed(calls):
        if any(value in totals for value in call.outputs):
            assert call.step.adjoint is not None, f"{call.step.name} has no adjoint."
            gradients = [totals.pop(value, zeros(value.size)) for value in (*call.outputs, *call.inputs)]
            shares = Call(call.step.adjoint, [*call.inputs, *gradients]).outputs
            for value, share in zip(call.inputs, shares, strict=True):
                accumulate(value, share)
    for operand, place in wanted:
        place.parts = [(indices, totals[value]) for indices, value in operand.parts if value in totals]

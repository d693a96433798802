"""Symbolic scalars and their derivatives. NumPy arrays of them give vectors and matrices."""

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np


class Expression:
    """An operation on numbers and other expressions. Zeros and ones fold away, so sparse matrices cost nothing."""

    __slots__ = ("arguments", "operation")

    def __init__(self, operation: str, *arguments: Any) -> None:
        self.operation, self.arguments = operation, arguments

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return self if other == 0 else Expression("add", self, other)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if other == 0:
            return 0.0
        return self if other == 1 else -self if other == -1 else Expression("multiply", self, other)

    def __truediv__(self, other: Any) -> Any:
        return _divide(self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _divide(other, self)

    def __neg__(self) -> Any:
        return self.arguments[0] if self.operation == "negate" else Expression("negate", self)

    def __lt__(self, other: Any) -> Any:
        return Expression("less", self, other)

    def __gt__(self, other: Any) -> Any:
        return Expression("less", other, self)

    __radd__, __rmul__ = __add__, __mul__


def sqrt(x: Any) -> Any:
    return Expression("sqrt", x) if isinstance(x, Expression) else math.sqrt(x) if x >= 0 else math.nan


def sine(x: Any) -> Any:
    return Expression("sine", x) if isinstance(x, Expression) else math.sin(x)


def versine(x: Any) -> Any:
    """1 - cos x."""
    return Expression("versine", x) if isinstance(x, Expression) else 1 - math.cos(x)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Both branches are computed and differentiated, so the one that is not taken must be finite too."""
    return np.frompyfunc(lambda a, b: _select(condition, a, b), 2, 1)(if_true, if_false)


def _select(condition: Any, if_true: Any, if_false: Any) -> Any:
    if not isinstance(condition, Expression):
        return if_true if condition else if_false
    return if_true if if_true == if_false else Expression("select", condition, if_true, if_false)


def _divide(a: Any, b: Any) -> Any:
    if isinstance(b, Expression):
        return 0.0 if a == 0 else Expression("divide", a, b)
    return a * (1 / b if b else math.inf)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "negate": operator.neg,
    "less": operator.lt,
    "divide": _divide,
    "select": _select,
    "sqrt": sqrt,
    "sine": sine,
    "versine": versine,
}


def in_order(roots: Iterable[Any], seen: set[Expression], done: Container[Any] = ()) -> list[Expression]:
    """What the roots need and is neither `seen` nor `done`, arguments first. Adds it to `seen`."""
    order: list[Expression] = []
    pending: list[tuple[Any, Iterator[Any]]] = [(None, iter(roots))]
    while pending:
        for node in pending[-1][1]:
            if type(node) is Expression and node not in seen and node not in done:
                seen.add(node)
                pending.append((node, iter(node.arguments)))
                break
        else:
            order.append(pending.pop()[0])
    return order[:-1]


def rewrite(
    nodes: Sequence[Expression], known: dict[Any, Any], operations: Mapping[str, Callable[..., Any]] | None = None
) -> None:
    """Build the ordered nodes again from `known` replacements and other `operations`, and add them to `known`."""
    operations = operations or {}
    for node in nodes:
        arguments = tuple([known.get(argument, argument) for argument in node.arguments])
        if node.operation in operations:
            known[node] = operations[node.operation](*arguments)
        elif arguments != node.arguments:
            known[node] = _OPERATIONS[node.operation](*arguments)


def pull_back(nodes: Sequence[Expression], totals: dict[Any, Any]) -> None:
    """The chain rule, in reverse: pass the gradients in `totals` on to everything that the ordered nodes depend on."""
    for node in reversed(nodes):
        if totals.get(node, 0.0) != 0:
            for argument, scaled in _partials(node):
                totals[argument] = totals.get(argument, 0.0) + scaled(totals[node])


def push_forward(nodes: Sequence[Expression], tangents: dict[Any, Any]) -> None:
    """The chain rule, forwards: from those of the inputs, add the tangents of the ordered nodes."""
    for node in nodes:
        if node.operation == "select":
            tangents[node] = _select(node.arguments[0], *(tangents.get(x, 0.0) for x in node.arguments[1:]))
        elif node.operation != "input":
            tangents[node] = sum((scaled(tangents.get(argument, 0.0)) for argument, scaled in _partials(node)), 0.0)


def _partials(node: Expression) -> list[tuple[Expression, Callable[[Any], Any]]]:
    """Each variable argument, with a function that multiplies by the node's derivative with respect to it."""
    scalings: list[Any]
    match node.operation, *node.arguments:
        case "add", _, _:
            scalings = [lambda x: x, lambda x: x]
        case "negate", _:
            scalings = [operator.neg]
        case "multiply", a, b:
            scalings = [lambda x: x * b, lambda x: x * a]
        case "divide", _, b:
            scalings = [lambda x: x / b, lambda x: -(x / b) * node]
        case "sqrt", _:
            scalings = [lambda x: 0.5 * x / node]
        case "sine", angle:
            scalings = [lambda x: x * (1 - versine(angle))]
        case "versine", angle:
            scalings = [lambda x: x * sine(angle)]
        case "select", condition, _, _:
            scalings = [None, lambda x: _select(condition, x, 0.0), lambda x: _select(condition, 0.0, x)]
        case _:
            return []
    pairs = zip(node.arguments, scalings, strict=True)
    return [(argument, scaled) for argument, scaled in pairs if scaled and isinstance(argument, Expression)]

"""Symbolic scalars and their derivatives. NumPy arrays of them give vectors and matrices."""

from collections.abc import Sequence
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
        return Expression("divide", self, other) if isinstance(other, Expression) else self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if other == 0 else Expression("divide", other, self)

    def __neg__(self) -> Any:
        return self.arguments[0] if self.operation == "negate" else Expression("negate", self)

    def __lt__(self, other: Any) -> Any:
        return Expression("less", self, other)

    __radd__, __rmul__ = __add__, __mul__


def sqrt(x: Any) -> Any:
    return Expression("sqrt", x)


def nearest_integer(x: Any) -> Any:
    return Expression("rint", x)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Both branches are computed and differentiated, so the one that is not taken must be finite too."""
    return np.frompyfunc(lambda a, b: Expression("select", condition, a, b), 2, 1)(if_true, if_false)


def in_order(roots: Sequence[Any], seen: set[Expression]) -> list[Expression]:
    """What the roots need and `seen` lacks, arguments first. Adds it to `seen`."""
    order: list[Expression] = []
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        node, ready = pending.pop()
        if ready:
            order.append(node)
        elif isinstance(node, Expression) and node not in seen:
            seen.add(node)
            pending += [(node, True), *((argument, False) for argument in reversed(node.arguments))]
    return order


def pull_back(outputs: Sequence[Any], gradients: Sequence[Any], totals: dict[Expression, Any]) -> None:
    """The chain rule, in reverse: add to `totals` the gradient of everything that the outputs depend on."""

    def accumulate(nodes: Sequence[Any], shares: Sequence[Any]) -> None:
        for node, share in zip(nodes, shares, strict=True):
            if isinstance(node, Expression):
                totals[node] = totals.get(node, 0.0) + share

    accumulate(outputs, gradients)
    for node in reversed(in_order(outputs, set())):
        if totals.get(node, 0.0) != 0 and node.operation not in ("input", "rint", "less"):
            accumulate(node.arguments, _shares(node, totals[node]))


def _shares(node: Expression, gradient: Any) -> tuple[Any, ...]:
    match node.operation, *node.arguments:
        case "add", _, _:
            return gradient, gradient
        case "negate", _:
            return (-gradient,)
        case "multiply", a, b:
            return gradient * b, gradient * a
        case "divide", _, b:
            quotient = gradient / b
            return quotient, -quotient * node
        case "sqrt", _:
            return (0.5 * gradient / node,)
        case "select", condition, _, _:
            return 0.0, where(condition, gradient, 0.0), where(condition, 0.0, gradient)
    raise NotImplementedError(node.operation)

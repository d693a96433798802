"""Steps: small functions of vectors and matrices, which are compiled once and called by algorithms."""

import hashlib
import inspect
import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from rbdyn._compiler.expression import Expression, pull_back


def _symmetric(size: int) -> np.ndarray:
    upper = np.zeros((size, size), dtype=int)
    upper[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(upper, upper.T)


# A step's annotations say which stored number each entry of an argument or a result is.
Scalar = Annotated[Any, np.array(0)]
Vector = Annotated[Any, np.arange(3)]
Quaternion = Annotated[Any, np.arange(4)]
Matrix = Annotated[Any, np.arange(9).reshape(3, 3)]
Symmetric = Annotated[Any, _symmetric(3)]
SpatialInertia = Annotated[Any, _symmetric(6)]

STEPS: list["Step"] = []
# Read on import, so that it describes the code that is running even if the package is upgraded underneath.
_SOURCES = [path for name in ("_compiler", "_kernels") for path in (Path(__file__).parents[1] / name).glob("*.py")]
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_SOURCES))).hexdigest()[:12]
_serials = itertools.count()


class Value:
    """Stands for `size` numbers per sample while an algorithm is recorded: a call's result, an input or a constant."""

    __slots__ = ("call", "numbers", "size")

    def __init__(self, size: int, call: "Call | None" = None, numbers: np.ndarray | None = None) -> None:
        self.size, self.call, self.numbers = size, call, numbers


class Call:
    """One use of a step. Sorted by `serial`, calls come after those that they depend on."""

    __slots__ = ("inputs", "outputs", "serial", "step")

    def __init__(self, step: "Step", inputs: Sequence[Value]) -> None:
        self.step, self.inputs, self.serial = step, inputs, next(_serials)
        self.outputs = [Value(size, self) for size in step.output_sizes]


class Step:
    """`trace` maps the stored numbers of all inputs, in one list, to those of all outputs."""

    def __init__(
        self, name: str, trace: Callable[[list[Any]], list[Any]], input_sizes: list[int], output_sizes: list[int]
    ) -> None:
        self.name, self.trace, self.input_sizes, self.output_sizes = name, trace, input_sizes, output_sizes
        self.adjoint: Step | None = None
        self.is_adjoint, self.opcode = False, len(STEPS)
        STEPS.append(self)

    def __call__(self, *inputs: Value) -> Any:
        # Compiled code checks nothing, so a wrong size must stop here.
        if [value.size for value in inputs] != self.input_sizes:
            raise TypeError(f"{self.name} takes sizes {self.input_sizes}, not {[value.size for value in inputs]}.")
        outputs = Call(self, inputs).outputs
        return outputs[0] if len(outputs) == 1 else outputs


def constant(numbers: Any) -> Value:
    return _constant(np.asarray(numbers, dtype=np.float64).tobytes())


@lru_cache(maxsize=4096)
def _constant(data: bytes) -> Value:
    return Value(len(data) // 8, numbers=np.frombuffer(data))


def zeros(size: int) -> Value:
    return _constant(bytes(8 * size))


def forward_step(function: Callable[..., Any]) -> Step:
    """A step that is never differentiated."""
    signature = inspect.signature(function)
    returned = signature.return_annotation
    inputs = [parameter.annotation for parameter in signature.parameters.values()]
    return _from_function(function, inputs, get_args(returned) if get_origin(returned) is tuple else [returned])


def step(function: Callable[..., Any]) -> Step:
    """A step with an adjoint."""
    return _with_adjoint(forward_step(function))


def step_with_forms(function: Callable[..., Any], inputs: Sequence[Any], outputs: Sequence[Any]) -> Step:
    """A step with an adjoint, from a function that serves several forms."""
    return _with_adjoint(_from_function(function, inputs, outputs))


def elementwise(*forms: Any, outputs: int = 1) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A step for each of these forms, which all its arguments and results share."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        count = len(inspect.signature(function).parameters)
        steps = [step_with_forms(function, [form] * count, [form] * outputs) for form in forms]
        by_size = {each.input_sizes[0]: each for each in steps}
        return lambda *inputs: by_size[inputs[0].size](*inputs)

    return decorate


def _from_function(function: Callable[..., Any], inputs: Sequence[Any], outputs: Sequence[Any]) -> Step:
    input_forms, output_forms = ([form.__metadata__[0] for form in forms] for forms in (inputs, outputs))
    input_sizes, output_sizes = ([int(form.max()) + 1 for form in forms] for forms in (input_forms, output_forms))

    def trace(numbers: list[Any]) -> list[Any]:
        stored = np.split(np.array(numbers, dtype=object), np.cumsum(input_sizes)[:-1])
        results = function(*(part[form[()]] for part, form in zip(stored, input_forms, strict=True)))
        return [
            number
            for result, form in zip(results if len(outputs) > 1 else [results], output_forms, strict=True)
            for number in np.reshape(result, form.size)[np.unique(form, return_index=True)[1]]
        ]

    return Step(function.__name__, trace, input_sizes, output_sizes)


def _with_adjoint(forward: Step) -> Step:
    """The adjoint takes the inputs, the outputs' gradients and the inputs' gradients so far, and adds to the last."""
    count = sum(forward.input_sizes)

    def trace(numbers: list[Any]) -> list[Any]:
        inputs, gradients, so_far = numbers[:count], numbers[count:-count], numbers[-count:]
        totals: dict[Expression, Any] = dict(zip(inputs, so_far, strict=True))
        pull_back(forward.trace(inputs), gradients, totals)
        return [totals[number] for number in inputs]

    sizes = forward.input_sizes
    forward.adjoint = Step(f"{forward.name}_adjoint", trace, sizes + forward.output_sizes + sizes, sizes)
    forward.adjoint.is_adjoint = True
    return forward


@elementwise(Scalar, Vector, Quaternion, Matrix, Symmetric, SpatialInertia)
def add(a: Any, b: Any) -> Any:
    return a + b

"""Steps: small functions of vectors and matrices, which algorithms call and which are traced into formulas."""

import inspect
import math
from collections.abc import Callable
from functools import cache, wraps
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from rbdyn._compiler.expression import where
from rbdyn._compiler.formula import Formula, Value, symbols


def _symmetric(size: int) -> np.ndarray:
    rows = math.isqrt(2 * size)
    upper = np.zeros((rows, rows), dtype=int)
    upper[np.triu_indices(rows)] = np.arange(rows * (rows + 1) // 2)
    return np.maximum(upper, upper.T)


# A step's annotations say, from a value's size, which stored number each entry of an argument or a result is.
Scalar = Annotated[Any, lambda size: np.array(0)]
Vector = Annotated[Any, lambda size: np.arange(3)]
Quaternion = Annotated[Any, lambda size: np.arange(4)]
Matrix = Annotated[Any, lambda size: np.arange(9).reshape(3, 3)]
Numbers = Annotated[Any, np.arange]  # Any count.
Columns = Annotated[Any, lambda size: np.arange(size).reshape(3, -1)]  # Any count of vectors.
Symmetric = Annotated[Any, _symmetric]  # Of any size. Only the upper triangle is stored.


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function of arrays into one of values, which records its use. It is traced once for each set of sizes."""

    @cache
    def formula(sizes: tuple[int, ...]) -> tuple[Formula, bool]:
        return _trace(function, sizes)

    @wraps(function)
    def record(*inputs: Value) -> Any:
        traced, is_tuple = formula(tuple([value.size for value in inputs]))
        return traced(inputs) if is_tuple else traced(inputs)[0]

    return record


def _trace(function: Callable[..., Any], sizes: tuple[int, ...]) -> tuple[Formula, bool]:
    """The formula, and whether the function returns a tuple. The last annotation serves all further entries."""
    signature, inputs, arguments = inspect.signature(function), symbols(sizes), []
    forms = [parameter.annotation for parameter in signature.parameters.values()]
    for index, part in enumerate(inputs):
        entries = forms[min(index, len(forms) - 1)].__metadata__[0](len(part))
        if entries.max() + 1 != len(part):  # Compiled code checks nothing, so a wrong size must stop here.
            raise TypeError(f"Argument {index} of {function.__name__} cannot have {len(part)} numbers.")
        arguments.append(np.array(part, dtype=object)[entries[()]])

    returned, outputs = signature.return_annotation, []
    is_tuple = get_origin(returned) is tuple
    forms = [form for form in get_args(returned) if form is not ...] if is_tuple else [returned]
    for index, result in enumerate(function(*arguments) if is_tuple else [function(*arguments)]):
        is_symmetric = forms[min(index, len(forms) - 1)] is Symmetric
        outputs.append((result[np.triu_indices(len(result))] if is_symmetric else np.ravel(result)).tolist())
    return Formula(inputs, outputs), is_tuple


@step
def add(a: Numbers, b: Numbers) -> Numbers:
    return a + b


def shortcut(is_needed: Value, late: Value, early: Value) -> Value:
    """`late` where `is_needed` is 1, and `early` where it is 0. Nothing else may read `late`.

    A block of samples of which none needs `late` skips the calls that serve it alone.
    """
    if late.call is not None and is_needed.call is not None:
        late.guard = is_needed
    return _choose(is_needed, late, early)


@step
def _choose(flag: Scalar, if_set: Numbers, otherwise: Numbers) -> Numbers:
    return where(flag > 0.0, if_set, otherwise)

"""How the `python -m` tools end on bad input."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from dnd_data.errors import InputError

_Arguments = ParamSpec("_Arguments")


def reports_input_errors(main: Callable[_Arguments, int]) -> Callable[_Arguments, int]:
    """Turns an `InputError` into its one line on standard error, and the status 1."""

    @wraps(main)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> int:
        try:
            return main(*args, **kwargs)
        except InputError as error:
            print(error, file=sys.stderr)
            return 1

    return guarded

"""The Numba function that follows a program. There is one for each dtype, with or without the adjoint steps."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from rbdyn._compiler.emit import emit_instructions
from rbdyn._compiler.steps import SOURCE_DIGEST, STEPS

_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES  # type: ignore[attr-defined]
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32


@cache
def compiled(itemsize: int, adjoints: bool) -> Callable[..., None]:
    """Compiles on first use, or reads Numba's cache."""
    lanes = VECTOR_BYTES // itemsize

    def run(code, loop_start, workspace, tensors, count, next_sample, share):  # type: ignore[no-untyped-def]
        """Threads claim `share` samples at a time from `next_sample`, until all `count` are done."""
        begin = 0
        while True:
            start = _fetch_and_add(next_sample, share)
            if start >= count:
                return
            for first in range(start, min(start + share, count), lanes):
                position, begin = begin, loop_start
                while position < code.size:
                    position += _execute(code, position, workspace, tensors, first, count - 1, itemsize, adjoints)

    # Numba watches only this file for changes. It names cache files after the function, so let the name watch the rest.
    run.__qualname__ = f"run_{lanes}x{8 * itemsize}_{'backward' if adjoints else 'forward'}_{SOURCE_DIGEST}"
    integer, integers = types.int64, types.int64[::1]
    signature = types.void(types.int32[::1], integer, integer, integers, integer, integers, integer)
    try:
        return numba.njit(signature, nogil=True, cache=True)(run)
    except (RuntimeError, OSError):  # There is nowhere to write the cache.
        return numba.njit(signature, nogil=True)(run)


@intrinsic
def _fetch_and_add(typing_context: Any, counter: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, arguments[1], "monotonic")

    return types.int64(counter, types.int64), generate


@intrinsic(prefer_literal=True)
def _execute(
    typing_context: Any,
    code: Any,
    at: Any,
    workspace: Any,
    tensors: Any,
    first: Any,
    last: Any,
    size: Any,
    adjoints: Any,
) -> Any:
    """Run the instruction at `code[at]`, and return its length."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        steps = [step for step in STEPS if adjoints.literal_value or not step.is_adjoint]
        dtype = np.dtype(f"f{size.literal_value}")
        instructions = emit_instructions(builder.module, steps, dtype, VECTOR_BYTES // dtype.itemsize)
        here = builder.gep(context.make_array(code)(context, builder, arguments[0]).data, [arguments[1]])
        passed = [
            builder.gep(here, [context.get_constant(types.int64, 1)]),
            builder.inttoptr(arguments[2], context.get_value_type(types.voidptr)),
            context.make_array(tensors)(context, builder, arguments[3]).data,
            *arguments[4:6],
        ]
        unknown, done = builder.append_basic_block(), builder.append_basic_block()
        switch = builder.switch(builder.load(here), unknown)
        builder.position_at_end(unknown)
        builder.unreachable()
        builder.position_at_end(done)
        length = builder.phi(context.get_value_type(types.int64))
        for opcode, (function, integers) in instructions.items():
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(opcode, builder.block)
            length.add_incoming(length.type(1 + integers), builder.block)
            builder.call(function, passed)
            builder.branch(done)
        builder.position_at_end(done)
        return length

    integer = types.int64
    return integer(code, integer, integer, tensors, integer, integer, size, adjoints), generate

"""Machine code for routines: compiled by LLVM on first use, kept on disk, and loaded into this process."""

import contextlib
import ctypes
import hashlib
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from rbdyn._compiler import store
from rbdyn._compiler.emit import DRIVER, NAME, Routine, source


def _processor() -> tuple[str, str]:
    """Its name and features. `RBDYN_CPU=generic` asks for code that any processor of this family can run."""
    if os.environ.get("RBDYN_CPU") != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system.
            return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return "generic", ""


_CPU, _FEATURES = _processor()
_HAS_AVX = "+avx" in _FEATURES.split(",")
TARGET = repr((llvm.get_process_triple(), _CPU, _FEATURES, llvm.llvm_version_info))
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32

_lock = threading.Lock()
_loaded: dict[str, int] = {}  # Each symbol's address, or zero until the engine has placed its code.
_symbols: dict[tuple[Routine, int], str] = {}


def symbol_of(routine: Routine, itemsize: int) -> str:
    """Hand a routine to the engine, and return its symbol: a digest of all that its code depends on."""
    with _lock:
        if (routine, itemsize) not in _symbols:
            text = source(routine, itemsize, VECTOR_BYTES // itemsize, _HAS_AVX)
            symbol = "rbdyn_" + hashlib.sha256((TARGET + text).encode()).hexdigest()[:32]
            if not _find(symbol):
                store.write(f"{symbol}.o", code := _compile(text.replace(NAME, f"@{symbol}")))
                _add(symbol, code)
            _symbols[routine, itemsize] = symbol
        return _symbols[routine, itemsize]


def are_compiled(symbols: Iterable[str]) -> bool:
    """Whether the engine has them all, or could fetch them from the disk."""
    with _lock:
        return all(map(_find, symbols))


def addresses(symbols: Sequence[str]) -> list[int]:
    with _lock:
        if waiting := [symbol for symbol in symbols if not _loaded[symbol]]:
            _engine().finalize_object()  # Once for all, so that they lie side by side in memory.
            _loaded.update({symbol: _engine().get_function_address(symbol) for symbol in waiting})
        return [_loaded[symbol] for symbol in symbols]


@cache
def driver(itemsize: int) -> Callable[..., None]:
    """`run(table, workspace, next_sample, share)`, which releases the GIL."""
    (address,) = addresses([symbol_of(DRIVER, itemsize)])
    counter = ctypes.POINTER(ctypes.c_int64)
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p, counter, ctypes.c_int64)(address)


def _find(symbol: str) -> bool:
    if symbol not in _loaded and (code := store.read(f"{symbol}.o")) is not None:
        _add(symbol, code)
    return symbol in _loaded


def _add(symbol: str, code: bytes) -> None:
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _loaded[symbol] = 0


def _compile(text: str) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = llvm.get_process_triple(), str(_compiler().target_data)
    module.verify()
    return _compiler().emit_object(module)


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = _FEATURES + ",-vzeroupper" * _HAS_AVX  # The driver does that once.
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(_CPU, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


_compiler = cache(_target_machine)


@cache
def _engine() -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))  # Threads may still run its code while Python shuts down.
    return engine


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)

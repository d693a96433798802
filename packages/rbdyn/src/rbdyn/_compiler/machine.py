"""Machine code for routines: compiled by LLVM on first use, kept on disk, and loaded into this process."""

import contextlib
import ctypes
import hashlib
import os
import struct
import threading
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from rbdyn._compiler.emit import DRIVER, NAME, Routine, source


def _processor() -> tuple[str, str]:
    """Its name and features. `RBDYN_CPU=generic` asks for code that any processor of this family can run."""
    if os.environ.get("RBDYN_CPU") != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system.
            return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return "generic", ""


_CPU, _FEATURES = _processor()
_HAS_AVX = "+avx" in _FEATURES.split(",")
_TARGET = repr((llvm.get_process_triple(), _CPU, _FEATURES, llvm.llvm_version_info))
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32

_lock = threading.Lock()
_loaded: dict[str, int] = {}  # By symbol, which routines with the same source share.
_addresses: dict[tuple[Routine, int], tuple[int, ...]] = {}


def addresses(routines: Collection[Routine], itemsize: int) -> dict[Routine, tuple[int, ...]]:
    """Where each routine's code is, as two 32-bit integers."""
    with _lock:
        symbols = {x: _add(x, itemsize) for x in routines if (x, itemsize) not in _addresses}
        if symbols:
            _engine().finalize_object()  # Once for all, so that they lie side by side in memory.
        for routine, symbol in symbols.items():
            _loaded[symbol] = _loaded[symbol] or _engine().get_function_address(symbol)
            _addresses[routine, itemsize] = struct.unpack("ii", struct.pack("Q", _loaded[symbol]))
        return {routine: _addresses[routine, itemsize] for routine in routines}


@cache
def driver(itemsize: int) -> Callable[..., None]:
    """`run(table, workspace, next_sample, share)`, which releases the GIL."""
    (address,) = struct.unpack("Q", struct.pack("ii", *addresses([DRIVER], itemsize)[DRIVER]))
    counter = ctypes.POINTER(ctypes.c_int64)
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p, counter, ctypes.c_int64)(address)


def _add(routine: Routine, itemsize: int) -> str:
    """Hand a routine to the engine, and return its symbol: a digest of all that its code depends on."""
    text = source(routine, itemsize, VECTOR_BYTES // itemsize, _HAS_AVX)
    symbol = "rbdyn_" + hashlib.sha256((_TARGET + text).encode()).hexdigest()[:32]
    if symbol not in _loaded:
        code = _read(symbol)
        if code is None:
            _write(symbol, code := _compile(text.replace(NAME, f"@{symbol}")))
        _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
        _loaded[symbol] = 0
    return symbol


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


def _cache_folders() -> list[Path]:
    if chosen := os.environ.get("RBDYN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    folders = [Path(__file__).parent / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # There may be no home.
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rbdyn")
    return folders


def _read(symbol: str) -> bytes | None:
    """A file starts with the digest of its code, so that a damaged one is compiled again and never run."""
    for folder in _cache_folders():
        with contextlib.suppress(OSError):
            data = (folder / f"{symbol}.o").read_bytes()
            if data[:32] == hashlib.sha256(data[32:]).digest():
                return data[32:]
    return None


def _write(symbol: str, code: bytes) -> None:
    for folder in _cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{symbol}.o").write_bytes(hashlib.sha256(code).digest() + code)
            return


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)

"""Reads pickle, joblib, torch and pickled `.npy` files as plain data, without running their code.

A pickle can call any function that it names. Here each known name stands for a small function of ours that checks its
arguments and makes an array or a container; any other name stops the reading. Not even NumPy's own unpickling runs.
Tensors, chumpy objects and sparse matrices all come back as dense NumPy arrays.
"""

import bz2
import gzip
import io
import lzma
import math
import pickle
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np

from dnd_data.errors import InputError
from dnd_data.limits import MAX_UNPACKED_BYTES

MAX_OBJECTS = 20_000_000
_LONGEST_KEY = 16

_TORCH_MAGIC = 0x1950A86A20F9469CFC6C
_STORAGE_TYPES = {
    "DoubleStorage": "<f8", "FloatStorage": "<f4", "HalfStorage": "<f2", "BFloat16Storage": "bfloat16",
    "LongStorage": "<i8", "IntStorage": "<i4", "ShortStorage": "<i2", "CharStorage": "i1", "ByteStorage": "u1",
    "BoolStorage": "?",
}  # fmt: skip
_OLD_MODULES = {"__builtin__": "builtins", "copy_reg": "copyreg"}
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x5d\x00\x00": lzma.open,
    b"\x78": lambda file: io.BufferedReader(_Inflater(file)),
}


def load(path: str | PathLike[str], *, max_bytes: int = MAX_UNPACKED_BYTES) -> Any:
    """The dictionaries, lists, numbers, text and arrays in a file, whose container is recognised by its content."""
    try:
        with Path(path).open("rb") as file:
            if Path(path).stat().st_size > max_bytes:
                raise _TooLargeError
            return _load_container(file, _Budget(max_bytes))
    except _TooLargeError:
        cause = f"it unpacks to more than the limit of {max_bytes / 1024**2:.0f} MiB or {MAX_OBJECTS:,} objects"
        raise InputError(path, cause, "Split the recording, or save it without its meshes") from None
    except _ForbiddenError as error:
        cause = f"it is not plain data: loading it would run {str(error)[:80]!r}"
        raise InputError(path, cause, "Save it again with only arrays, lists and dictionaries") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(path, f"it cannot be opened ({error.strerror})", "Check the path") from None
    except Exception as error:  # A damaged pickle can fail in nearly any way.
        cause = f"it is damaged, or no pickle, joblib or torch file ({type(error).__name__}: {str(error)[:80]})"
        raise InputError(path, cause, "Copy or download it again") from error


def looks_pickled(path: str | PathLike[str]) -> bool:
    """Whether a file starts like a binary pickle, a compressed one, a torch archive or a `.npy` file."""
    with Path(path).open("rb") as file:
        head = file.read(8)
        if head.startswith(b"PK"):
            try:
                return any(name.endswith("/data.pkl") for name in zipfile.ZipFile(file).namelist())
            except zipfile.BadZipFile:
                return False
        try:
            head = _decompressed(file, head).read(8)
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            return False
    return head.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"\x93NUMPY", b"(dp", b"}q"))


class _TooLargeError(Exception):
    pass


class _ForbiddenError(Exception):
    pass


class _Budget:
    """What a file may still unpack to. Everything is paid for before it is allocated."""

    def __init__(self, max_bytes: int) -> None:
        self.bytes, self.reads = max_bytes, 3 * MAX_OBJECTS

    def spend(self, size: int) -> None:
        self.bytes -= size
        self.reads -= 1
        if size < 0 or self.bytes < 0 or self.reads < 0:
            raise _TooLargeError


class _Metered:
    def __init__(self, file: IO[bytes], budget: _Budget) -> None:
        self.file, self.budget = file, budget

    def read(self, size: int) -> bytes:
        self.budget.spend(size)
        return self.file.read(size)

    def readline(self) -> bytes:
        line = self.file.readline(self.budget.bytes + 1)
        self.budget.spend(len(line))
        return line


class _Inflater(io.RawIOBase):
    """A bare zlib stream, which is joblib's default compression."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.stream = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.stream.eof:
            packed = self.stream.unconsumed_tail or self.file.read(1 << 16)
            if data := self.stream.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
            if not packed:
                break
        return 0


def _decompressed(file: IO[bytes], head: bytes) -> IO[bytes]:
    file.seek(0)
    return next((opener(file) for magic, opener in _COMPRESSIONS.items() if head.startswith(magic)), file)


def _load_container(file: IO[bytes], budget: _Budget) -> Any:
    head = file.read(8)
    if head.startswith(b"PK"):
        return _load_torch_archive(zipfile.ZipFile(file), budget)
    stream = _decompressed(file, head)
    if head.startswith(b"\x93NUMPY"):
        return _load_npy(stream, budget)
    return _load_stream(_Metered(stream, budget))


def _load_npy(file: IO[bytes], budget: _Budget) -> Any:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    stream = _Metered(file, budget)
    if not dtype.hasobject:
        return _array(stream.read(math.prod(shape) * dtype.itemsize), dtype, shape, "F" if fortran else "C")
    array = _Unpickler(stream).load()
    return array.item() if shape == () else array


def _load_torch_archive(archive: zipfile.ZipFile, budget: _Budget) -> Any:
    (index,) = (name for name in archive.namelist() if re.fullmatch(r"[^/]*/data\.pkl", name))
    if sum(entry.file_size for entry in archive.infolist()) > budget.bytes:
        raise _TooLargeError
    unpickler = _Unpickler(_Metered(archive.open(index), budget))
    content = unpickler.load()
    for key, (storage, code) in unpickler.storages.items():
        _fill(storage, code, archive.open(f"{index.removesuffix('data.pkl')}data/{key}"))
    return content


def _load_stream(stream: _Metered) -> Any:
    """One pickle, or torch's older format: five pickles, then the tensors' bytes."""
    first = _Unpickler(stream).load()
    if not (isinstance(first, int) and first == _TORCH_MAGIC):
        return first
    for _version_then_platform in range(2):
        _Unpickler(stream).load()
    unpickler = _Unpickler(stream)
    content = unpickler.load()
    for key in _Unpickler(stream).load():
        stream.read(8)
        _fill(*unpickler.storages.pop(key), stream.file)
    if unpickler.storages:
        raise ValueError("a tensor has no data")
    return content


def _fill(storage: np.ndarray, code: str, file: IO[bytes]) -> None:
    if code == "bfloat16":  # The upper half of a float32.
        halves = np.frombuffer(file.read(2 * len(storage)), "<u2", len(storage))
        storage[:] = (halves.astype(np.uint32) << 16).view(np.float32)
    else:
        storage[:] = np.frombuffer(file.read(storage.nbytes), code, len(storage))


def _array(data: Any, dtype: np.dtype, shape: tuple[int, ...], order: Any = "C", axes: Any = None) -> np.ndarray:
    if dtype.hasobject:
        flat = np.fromiter(list.__iter__(data), object, len(data))
    elif dtype.itemsize == 0:
        flat = np.array([""])
    else:
        flat = np.frombuffer(data.encode("latin1") if isinstance(data, str) else data, dtype)
    flat = flat.astype(flat.dtype.newbyteorder("="))
    return flat.reshape(shape, order=order) if axes is None else flat.reshape(shape).transpose(axes)


def _dtype(code: str, state: tuple[Any, ...]) -> np.dtype:
    if not re.fullmatch(r"[biufcSUO]\d{1,9}", code) or state[1] not in ("<", ">", "|", "="):
        raise _ForbiddenError(f"numpy.dtype({code})")
    return np.dtype(object if code[0] == "O" else state[1] + code)


class _Pending:
    """An object that the pickle has created, and whose state is still to come."""

    def __init__(self, finish: Callable[[Any], Any]) -> None:
        self.finish = finish
        self.value: Any = self


class _Memo(dict[int, Any]):
    def __getitem__(self, key: int) -> Any:
        item = super().__getitem__(key)
        return item.value if isinstance(item, _Pending) else item


def _check_keys(keys: Iterable[Any]) -> None:
    """Hashing nested tuples can take for ever, or overflow the interpreter's stack."""
    for key in keys:
        if isinstance(key, tuple | frozenset) and (
            len(key) > _LONGEST_KEY or any(isinstance(part, tuple | frozenset) for part in key)
        ):
            raise ValueError("a key is a nested or very long tuple")


def _checking_keys(opcode: bytes, keys: slice) -> Callable[[Any], None]:
    """Python's own handler of an opcode that hashes these items of the stack."""

    def load(unpickler: Any) -> None:
        _check_keys(unpickler.stack[keys])
        pickle._Unpickler.dispatch[opcode[0]](unpickler)

    return load


class _Unpickler(pickle._Unpickler):
    """Python's own implementation, since joblib puts raw bytes between the opcodes, where the C one reads ahead."""

    stack: list[Any]

    def __init__(self, stream: _Metered) -> None:
        super().__init__(stream, encoding="latin1")
        self.stream, self.spend = stream, stream.budget.spend
        self.memo = _Memo()
        self.copied: dict[int, Any] = {}
        self.storages: dict[str, tuple[np.ndarray, str]] = {}
        self.stand_ins: dict[str, Any] = {
            "builtins.object": None,
            "builtins.dict": lambda: {},
            "builtins.list": lambda: [],
            "builtins.set": self._listed,
            "builtins.frozenset": self._listed,
            "builtins.bytes": lambda: b"",
            "builtins.bytearray": lambda data=b"", _encoding=None: self._bytes(data),
            "_codecs.encode": lambda text, _encoding: self._bytes(text),
            "collections.OrderedDict": self._ordered_dict,
            "collections.defaultdict": lambda _factory=None: {},
            "copyreg._reconstructor": lambda stand_in, _base, _state: stand_in(),
            "numpy.ndarray": None,
            "numpy.dtype": lambda code, *_: _Pending(partial(_dtype, code)),
            "numpy.core.multiarray._reconstruct": lambda *_: _Pending(self._pickled_array),
            "numpy.core.multiarray.scalar": lambda dtype, data: self._paid_array(data, dtype, ())[()],
            "numpy.core.numeric._frombuffer": self._paid_array,
            "joblib.numpy_pickle.NumpyArrayWrapper": lambda: _Pending(self._joblib_array),
            "chumpy.ch.Ch": lambda: _Pending(lambda state: state["x"]),
            "chumpy.reordering.Select": lambda: _Pending(self._chumpy_selection),
            "scipy.sparse.csc.csc_matrix": lambda: _Pending(partial(self._dense, by_column=True)),
            "scipy.sparse.csr.csr_matrix": lambda: _Pending(partial(self._dense, by_column=False)),
            "torch.Size": lambda sizes: tuple(self._listed(sizes)),
            "torch.device": lambda *_: "cpu",
            "torch._utils._rebuild_tensor_v2": self._tensor,
            "torch._utils._rebuild_parameter": lambda tensor, *_: tensor,
            "torch.storage._load_from_bytes": lambda data: _load_stream(_Metered(io.BytesIO(data), stream.budget)),
            **{f"torch.{name}": code for name, code in _STORAGE_TYPES.items()},
        }

    def find_class(self, module: str, name: str) -> Any:
        module = _OLD_MODULES.get(module, module).replace("numpy._core", "numpy.core").replace("sparse._", "sparse.")
        if f"{module}.{name}" not in self.stand_ins:
            raise _ForbiddenError(f"{module}.{name}")
        return self.stand_ins[f"{module}.{name}"]

    def persistent_load(self, pid: Any) -> np.ndarray:
        _, code, key, _device, count = pid[:5]
        if not (isinstance(key, str) and isinstance(code, str)):
            raise ValueError("a tensor's storage has no name")
        if key not in self.storages:
            if code not in _STORAGE_TYPES.values():
                raise _ForbiddenError(f"storage of {code}")
            dtype = np.dtype("f4" if code == "bfloat16" else code)
            self.spend(int(count) * dtype.itemsize)
            self.storages[key] = np.zeros(count, dtype), code
        return self.storages[key][0]

    def _listed(self, items: Any = ()) -> list[Any]:
        self.spend(64 * len(items))
        return list(items)

    def _ordered_dict(self, items: Any = ()) -> dict[Any, Any]:
        _check_keys(key for key, _ in self._listed(items))
        return dict(items)

    def _bytes(self, data: str | bytes) -> bytes:
        self._pay_for_copy(data)
        return data.encode("latin1") if isinstance(data, str) else bytes(memoryview(data))

    def _paid_array(self, data: Any, *layout: Any) -> np.ndarray:
        self._pay_for_copy(data)
        return _array(data, *layout)

    def _pay_for_copy(self, data: Any) -> None:
        """Bytes were paid for when they were read, but a pickle may refer to them again and again."""
        self.spend(len(data) if id(data) in self.copied else 0)
        self.copied[id(data)] = data

    def _pickled_array(self, state: tuple[Any, ...]) -> np.ndarray:
        shape, dtype, fortran, data = state[-4:]
        return self._paid_array(data, dtype, shape, "F" if fortran and not dtype.hasobject else "C")

    def _joblib_array(self, state: dict[str, Any]) -> np.ndarray:
        dtype, shape = state["dtype"], state["shape"]
        if dtype.hasobject:
            return _Unpickler(self.stream).load()
        if state.get("numpy_array_alignment_bytes") is not None:
            self.stream.read(self.stream.read(1)[0])
        return _array(self.stream.read(math.prod(map(int, shape)) * dtype.itemsize), dtype, shape, state["order"])

    def _chumpy_selection(self, state: dict[str, Any]) -> np.ndarray:
        self.spend(state["idxs"].size * state["a"].itemsize)
        return state["a"].ravel()[state["idxs"]].reshape(state.get("preferred_shape") or -1)

    def _dense(self, state: dict[str, Any], by_column: bool) -> np.ndarray:
        rows, columns = map(int, state.get("_shape") or state["shape"])
        self.spend(8 * rows * columns)
        dense = np.zeros((rows, columns))
        outer = np.searchsorted(state["indptr"], np.arange(len(state["data"])), side="right") - 1
        np.add.at(dense.T if by_column else dense, (outer, state["indices"]), state["data"])
        return dense

    def _tensor(self, storage: np.ndarray, offset: int, shape: Any, strides: Any, *_: Any) -> np.ndarray:
        if storage.dtype.kind not in "biuf":
            raise ValueError("a tensor must hold numbers")
        size = storage.itemsize
        self.spend(max(0, math.prod(map(int, shape)) - storage.size) * size)
        # A view, since the bytes come later. NumPy checks that it stays inside the storage.
        return np.ndarray(shape, storage.dtype, storage, int(offset) * size, [int(step) * size for step in strides])

    def _load_build(self) -> None:
        state, target = self.stack.pop(), self.stack[-1]
        if isinstance(target, _Pending):
            target.value = self.stack[-1] = target.finish(state)
        elif not isinstance(target, dict):  # A state dict carries attributes that nobody needs.
            raise _ForbiddenError(f"{type(target).__name__}.__setstate__")

    def _load_newobj(self) -> None:
        arguments = self.stack.pop()
        self.stack[-1] = self.stack[-1](*arguments)

    def _load_bytearray8(self) -> None:
        read = self.read  # type: ignore[attr-defined]
        self.stack.append(read(struct.unpack("<Q", read(8))[0]))

    dispatch: ClassVar[dict[int, Any]] = {
        **pickle._Unpickler.dispatch,
        pickle.BUILD[0]: _load_build,
        pickle.NEWOBJ[0]: _load_newobj,
        pickle.BYTEARRAY8[0]: _load_bytearray8,
        pickle.SETITEM[0]: _checking_keys(pickle.SETITEM, slice(-2, -1)),
        **{code[0]: _checking_keys(code, slice(0, None, 2)) for code in (pickle.SETITEMS, pickle.DICT)},
        **{code[0]: _checking_keys(code, slice(None)) for code in (pickle.ADDITEMS, pickle.FROZENSET)},
    }

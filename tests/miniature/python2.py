"""Writes pickles as Python 2 did: text and array data as byte strings, and the module paths of the time."""

import pickle
import struct
from typing import ClassVar

OLD_MODULES = {
    "numpy._core.multiarray": "numpy.core.multiarray",
    "scipy.sparse._csc": "scipy.sparse.csc",
    "builtins": "__builtin__",
    "copyreg": "copy_reg",
}


class Ch:
    """Pickles as a chumpy array does."""

    def __init__(self, array):
        self.x, self._dirty_vars, self._itr, self._depends_on_deps = array, set(), None, False


class _Pickler(pickle._Pickler):
    def save_string(self, text):
        data = text.encode("latin1") if isinstance(text, str) else text
        self.write(pickle.BINSTRING + struct.pack("<i", len(data)) + data)
        self.memoize(text)

    def save_global(self, value, name=None):
        module = "chumpy.ch" if value is Ch else OLD_MODULES.get(value.__module__, value.__module__)
        self.write(pickle.GLOBAL + f"{module}\n{value.__name__}\n".encode())
        self.memoize(value)

    dispatch: ClassVar = {**pickle._Pickler.dispatch, str: save_string, bytes: save_string}


def dump(content, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        _Pickler(file, protocol=2).dump(content)

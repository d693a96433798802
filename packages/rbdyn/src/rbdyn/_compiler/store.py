"""The cache on disk. It holds machine code, so a file is used only if it is whole and nobody else can have written it.

A file starts with the digest of its name and data.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Taken at import, since the files may change while this process runs. Empty if the package is not a folder of source.
SOURCE_DIGESTS = b"".join(hashlib.sha256(path.read_bytes()).digest() for path in sorted(_PACKAGE.rglob("*.py")))
_NO_LINKS_OR_WAITING = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


def read(file_name: str, key: bytes = b"") -> bytes | None:
    """The data that was written under this name with this key."""
    for folder in _folders():
        with contextlib.suppress(OSError), open(folder / file_name, "rb", opener=_open_itself) as file:
            stored = file.read() if _is_trusted(os.fstat(file.fileno())) else b""
            if stored[:32] == _digest(file_name, key, stored[32:]):
                return stored[32:]
    return None


def write(file_name: str, data: bytes, key: bytes = b"") -> None:
    """Into the first folder that allows it, if any does."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            _replace(folder / file_name, _digest(file_name, key, data) + data)
            return


def _replace(path: Path, content: bytes) -> None:
    """With a new file, so that neither the old one's owner nor a link in its place matters."""
    descriptor, name = tempfile.mkstemp(prefix="rbdyn_", dir=path.parent)
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        draft.chmod(0o644)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _open_itself(path: str, flags: int) -> int:
    return os.open(path, flags | _NO_LINKS_OR_WAITING)


def _is_trusted(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows reports neither owners nor their rights.
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(file_name: str, key: bytes, data: bytes) -> bytes:
    return hashlib.sha256(file_name.encode() + key + data).digest()


def _folders() -> list[Path]:
    if chosen := os.environ.get("RBDYN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    folders = [Path(__file__).parent / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # There may be no home.
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rbdyn")
    return folders

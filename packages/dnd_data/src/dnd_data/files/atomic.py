"""Writing files so that Ctrl-C or a full disk leaves what was there before."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

_STAGING_PREFIX = ".partial-"


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same file name. It replaces `path` only if the block ends without an error."""
    path = Path(path)
    with atomic_files(path.parent) as staging:
        yield staging / path.name


@contextmanager
def atomic_files(folder: str | PathLike[str], *, remove: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty scratch folder, whose files all move into `folder` if the block ends without an error.

    The files of `folder` named in `remove` are deleted in the same step, unless they were written anew.
    After an error nothing is left behind, not even the folders that had to be made.
    """
    folder = Path(folder)
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    staging = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=folder))
        yield staging
        _publish(staging, folder, remove)
        made = []
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)
        _remove_while_empty(made)


def _publish(staging: Path, folder: Path, remove: Iterable[str]) -> None:
    names = sorted(file.name for file in staging.iterdir())
    for name in names:
        if (folder / name).is_dir():
            raise IsADirectoryError(21, "A folder has that name", str(folder / name))
        # Some file systems report a full disk only now.
        with (staging / name).open("rb+") as file:
            os.fsync(file.fileno())
    with _interrupts_deferred():
        for name in set(remove) - set(names):
            (folder / name).unlink(missing_ok=True)
        for name in names:
            (staging / name).replace(folder / name)


def _remove_while_empty(folders: list[Path]) -> None:
    for folder in folders:
        try:
            folder.rmdir()
        except OSError:
            return


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends, so that old and new files never mix."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Signals reach the main thread only.
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if received:
            signal.raise_signal(received[0])

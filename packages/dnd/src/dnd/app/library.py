"""The folder of results. Each recording has a folder in it, and the files there are all that the page remembers."""

import json
import os
import re
import secrets
import shutil
import threading
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dnd.jobs.plan import OUTPUT_FILES, check_destination
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write

FORMAT_VERSION = 1
NOTE_NAME = "entry.json"
Work = Literal["analyse", "choose", "overlay"]
_RESULT_FILES = frozenset(name for names in OUTPUT_FILES.values() for name in names)
_PORTRAIT = re.compile(r"person_\d+\.jpg")
_SUFFIX = re.compile(r"\.[a-z0-9]{1,8}(\.gz)?$")
_UPLOADING_PREFIX = ".uploading-"
_ABANDONED_AFTER_S = 24 * 3600


class Progress(NamedTuple):
    stage: str
    share: float | None = None


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One recording, and how far the work on it has come."""

    folder: Path
    title: str
    created: float
    """Seconds since 1970."""
    file_name: str | None = None
    """As it was uploaded. None for a result that `dnd run` wrote."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Fields of `Options`."""
    work: Work | None = None
    """What is waiting or running."""
    error: str | None = None
    description: str = ""
    is_video: bool = False
    people: dict[str, str] = field(default_factory=dict)
    """Where there are several: a description of each, by their number."""
    person: int | None = None
    """The one whose result lies in the folder itself."""
    wanted_person: int | None = None

    @property
    def source(self) -> Path:
        return self.folder / stored_name(self.file_name or "")

    def files(self) -> dict[str, Path]:
        """All that the page may fetch, by name. Links are left out, since they could lead anywhere."""
        with os.scandir(self.folder) as found:
            names = [file.name for file in found if file.is_file(follow_symlinks=False)]
        return {name: self.folder / name for name in names if name in _RESULT_FILES or _PORTRAIT.fullmatch(name)}


class Library:
    """A name from a request is only ever looked up among the folders that are there, and never joined to a path."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder.absolute(), threading.RLock()
        check_destination(self.folder)
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(folder, f"it cannot be made ({error.strerror})", "Give --out another folder") from None
        for left in self.folder.glob(f"{_UPLOADING_PREFIX}*"):
            if time.time() - left.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(left, ignore_errors=True)

    def entries(self) -> list[Entry]:
        """The newest first."""
        return sorted(filter(None, map(_read, self._folders().values())), key=lambda entry: -entry.created)

    def find(self, name: str) -> Entry | None:
        folder = self._folders().get(name)
        return None if folder is None else _read(folder)

    def staging(self) -> Path:
        """A new hidden folder for an upload, which `add` takes over once it is whole."""
        folder = self.folder / f"{_UPLOADING_PREFIX}{secrets.token_hex(8)}"
        folder.mkdir(parents=True)
        return folder

    def add(self, staging: Path, title: str, file_name: str, settings: dict[str, Any]) -> Entry:
        words = "-".join(re.findall(r"[^\W_]+", title))[:40].strip("-")
        folder = self.folder / "_".join(filter(None, (time.strftime("%Y-%m-%d"), words, secrets.token_hex(3))))
        entry = Entry(
            folder=staging, title=title, created=time.time(), file_name=file_name, settings=settings, work="analyse"
        )
        _write(entry)
        return replace(entry, folder=staging.rename(folder))

    def update(self, entry: Entry, **changes: Any) -> None:
        """Changes what is on disk now, if the entry is still there."""
        with self._lock:
            if (current := _read(entry.folder)) is not None:
                _write(replace(current, **changes))

    def delete(self, entry: Entry) -> None:
        with self._lock:
            shutil.rmtree(entry.folder)

    def _folders(self) -> dict[str, Path]:
        folders = (path for path in self.folder.glob("[!.]*") if path.is_dir() and not path.is_symlink())
        return {printable(path.name): path for path in folders}


def stored_name(file_name: str) -> str:
    """Of the user's name for a file, only the ending reaches the disk."""
    suffix = _SUFFIX.search(file_name.lower())
    return f"input{suffix[0] if suffix else ''}"


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text).strip()


def _read(folder: Path) -> Entry | None:
    try:
        note = json.loads((folder / NOTE_NAME).read_bytes())
        if note.pop("format_version") == FORMAT_VERSION:
            entry = Entry(folder=folder, **note)
            if isinstance(entry.created, int | float) and isinstance(entry.file_name, str):
                return entry
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        pass  # Without its note, a result can still be read.
    try:
        return Entry(folder=folder, title=printable(folder.name), created=(folder / "motion.npz").stat().st_mtime)
    except OSError:
        return None


def _write(entry: Entry) -> None:
    note = {"format_version": FORMAT_VERSION, **asdict(entry)}
    del note["folder"]
    with atomic_write(entry.folder / NOTE_NAME) as scratch:
        scratch.write_text(json.dumps(note, indent=1), encoding="utf-8")

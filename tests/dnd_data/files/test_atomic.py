import signal
from pathlib import Path

import pytest

from dnd_data.files.atomic import atomic_files, atomic_write


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_keeps_the_old_file(tmp_path, error):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(type(error)), atomic_write(tmp_path / "a.txt") as scratch:
        scratch.write_text("half")
        raise error
    assert contents(tmp_path) == {"a.txt": "old"}


def test_a_failed_write_leaves_no_folder(tmp_path):
    with pytest.raises(ValueError), atomic_write(tmp_path / "new" / "deeper" / "a.txt"):
        raise ValueError
    assert not list(tmp_path.iterdir())


def test_only_the_named_files_are_removed(tmp_path):
    for name in ("a", "stale", "mine"):
        (tmp_path / name).write_text("old")
    with atomic_files(tmp_path, remove=["a", "stale", "absent"]) as staging:
        (staging / "a").write_text("new")
    assert contents(tmp_path) == {"a": "new", "mine": "old"}


def test_ctrl_c_between_two_renames_waits_for_both(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell job ignores it.
    try:
        with pytest.raises(KeyboardInterrupt), atomic_files(tmp_path) as staging:
            (staging / "a").write_text("new")
            (staging / "b").write_text("new")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert contents(tmp_path) == {"a": "new", "b": "new"}

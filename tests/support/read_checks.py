"""Reading generated files, however they were saved."""

import gzip
import tempfile
from pathlib import Path

import pytest
from hypothesis import strategies as st

from dnd.inputs import read_tracks
from dnd_data.body import load_body
from dnd_data.errors import InputError


def read_all(content, static=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        for name, data in (("take", content), ("static", static or "")):
            Path(folder, name).write_bytes(data.encode() if isinstance(data, str) else data)
        static_trial = Path(folder, "static") if static else None
        return read_tracks(Path(folder, "take"), body=load_body(), static_trial=static_trial, **options)


def read(content, **options):
    (track,) = read_all(content, **options)
    return track


def assert_refused(content, cause, **options):
    with pytest.raises(InputError, match=cause) as refusal:
        read_all(content, **options)
    assert "take" in str(refusal.value)
    assert "\n" not in str(refusal.value)


@st.composite
def savers(draw):
    """A way to turn text into a file that changes nothing of its meaning."""
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r", " \n", "\n\n", "\r\r\n"]))
    ending, is_packed = draw(st.sampled_from(["", "\n", "\n\n\n"])), draw(st.booleans())

    def save(text):
        data = (text.rstrip("\n") + ending).replace("\n", line_end).encode(encoding)
        return gzip.compress(data, 1) if is_packed else data

    return save

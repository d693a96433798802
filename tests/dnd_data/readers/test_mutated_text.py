"""Whatever befalls a text file, its reader gives a usable result or one line of refusal, soon and in little memory."""

import numpy as np
import pytest
from hypothesis import given, settings
from support.captured import bvh_text, csv_rows, csv_text, keypoints, long_rows, markers, trc_text
from support.force_files import mot_text
from support.mutations import mutated, result_within_caps
from support.read_checks import read_all

from dnd_data.readers.marker_map import read_marker_map
from dnd_data.readers.measured_forces import read_mot_forces

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
JUNK = [x.encode() for x in ("", *'\n\t ,;:"{}#-.09\0é', "a\t", "1\n", "nan", "1e999", "1e300", "1e-300", "#DIV/0!")]
ROWS = slice(25, 33)
TRC, CSV = trc_text(markers(frames=ROWS)), csv_text(csv_rows(keypoints()[:8]))
# Each with the end of its header.
TRACKS = {
    "bvh": (bvh_text(frames=ROWS), "Frame Time"),
    "trc": (TRC, "\n1\t"),
    "csv": (CSV, "\n"),
    "long csv": (csv_text(long_rows(keypoints()[:4])), "\n"),
}


def check_tracks(content):
    for track in result_within_caps(lambda: read_all(content)) or ():
        values = track.points if hasattr(track, "points") else track.rotations
        assert np.isfinite(values).any() and not np.isinf(values).any()
        assert 9.9 <= track.fps <= 243


@pytest.mark.parametrize("name", TRACKS)
def test_a_mutated_recording(name):
    text, header_end = TRACKS[name]
    assert read_all(text)
    settings(max_examples=70)(given(mutated(text.encode(), JUNK, text.index(header_end) + 20))(check_tracks))()


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_marker_map, "# Ours\nleft_knee_lateral = LGENOU\nsacrum: S2\nleft_thigh = A, B, C\n"),
        (read_mot_forces, mot_text(np.arange(6) / 100, np.full((6, 2, 3), 300.0), np.ones((6, 2, 3)))),
    ],
    ids=["marker map", "forces"],
)
def test_a_mutated_companion_file(read, text, tmp_path):
    @given(mutated(text.encode(), JUNK))
    @settings(max_examples=50)
    def check(content):
        (tmp_path / "file").write_bytes(content)
        result_within_caps(lambda: read(tmp_path / "file"))

    check()


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace("0.0333,", "9" * 100_000 + "x,"),
        trc_text({"a" * 100_000 + "_" + label: point for label, point in [*markers(frames=ROWS).items()][:2]}),
        TRC[: TRC.index("\n1\t")].replace("LASI", "a\t" * 20_000) + "".join(f"\n{n}\t0" for n in range(20_000)),
    ],
    ids=["endless number", "endless labels", "many labels and empty rows"],
)
def test_what_is_far_too_long(text):
    check_tracks(text)

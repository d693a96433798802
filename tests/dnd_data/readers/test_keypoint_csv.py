import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.captured import FPS, Y_UP, csv_rows, csv_text, in_camera, keypoints, long_rows
from support.read_checks import assert_refused, read, savers

from dnd_data.names import KEYPOINT_NAMES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
POINTS = keypoints()
ROWS = csv_rows(POINTS)
CLEAN = csv_text(ROWS)


def assert_reads(content, expected=POINTS, **options):
    track = read(content, **options)
    assert track.fps == FPS
    np.testing.assert_allclose(track.points, expected, atol=1e-5)
    return track


@given(
    pattern=st.sampled_from(["{name}_{axis}", "{name}.{axis}", "{axis}_{name}", "{name}{axis}", " {name} {axis} "]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    scale=st.sampled_from([1, 100, 1000]),
    axes=st.sampled_from(["z up", "y up", "camera"]),
    blank=st.sampled_from(["", "NaN", "NA", "0"]),
    order=st.permutations(range(len(ROWS[0]))),
    title=st.sampled_from(["", "Séance 3\n\n", "# walk, left to right\n"]),
    is_quoted=st.booleans(),
    save=savers(),
)
@settings(max_examples=40)
def test_every_dialect_gives_the_same_points(pattern, case, marks, scale, axes, blank, order, title, is_quoted, save):
    expected = in_camera(POINTS) if axes == "camera" else POINTS.copy()
    expected[4:7, 9] = np.nan
    rows = csv_rows(scale * (expected @ Y_UP.T if axes == "y up" else expected), pattern, blank)
    rows = [[case(cell) for cell in rows[0]], *([cell.replace(".", marks[1]) for cell in row] for row in rows[1:])]
    rows = [[f'"{row[column]}"' if is_quoted else row[column] for column in order] for row in rows]
    track = assert_reads(save(title + csv_text(rows, marks[0])), expected)
    assert track.frame == ("camera" if axes == "camera" else "world")


def test_names_may_stand_above_axes():
    names = ["time", *(cell for name in KEYPOINT_NAMES for cell in (name, "", ""))]
    assert_reads(csv_text([names, ["", *"XYZ" * len(KEYPOINT_NAMES)], *ROWS[1:]]))


def test_a_row_of_units_is_obeyed():
    header, *rows = csv_rows(40 * POINTS, times=1000 * np.arange(len(POINTS)) / FPS)
    assert_reads(csv_text([header, ["ms"] + ["cm"] * (len(header) - 1), *rows]), 0.4 * POINTS)


@pytest.mark.parametrize("fps", [None, FPS])
def test_skipped_rows_become_gaps(fps):
    expected = POINTS.copy()
    expected[10:13] = np.nan
    assert_reads(csv_text(ROWS[:11] + ROWS[14:]), expected, fps=fps)


def test_the_rate_can_replace_the_times():
    assert_refused(csv_text(row[1:] for row in ROWS), "--fps")
    assert_reads(csv_text(row[1:] for row in ROWS), fps=FPS)
    assert_reads(csv_text([ROWS[0], *(["noon", *row[1:]] for row in ROWS[1:])]), fps=FPS)


@pytest.mark.parametrize(("per_second", "start"), [(1e3, 0), (1e6, 5e8), (1e9, 1.7e18)])
def test_freemocaps_prefixes_and_timestamps(per_second, start):
    header, *rows = csv_rows(POINTS, "body_{name}_{axis}", times=start + per_second * np.arange(len(POINTS)) / FPS)
    others = ["face_nose_x", "face_nose_y", "face_nose_z", "left_hand_wrist_x"]
    track = assert_reads(csv_text([["timestamp", *others, *header[1:]], *([x[0], *"1234", *x[1:]] for x in rows)]))
    assert "Times were taken as" in track.notices[0]


def test_a_long_table_may_be_in_any_order_and_leave_points_out():
    header, *rows = long_rows(POINTS)
    expected = POINTS.copy()
    expected[0, 3] = np.nan
    rows[3][2] = "mediapipe_face"
    assert_reads(csv_text([header, *rows[::-1]]), expected)
    assert_reads(csv_text([row[0], *row[3:]] for row in long_rows(POINTS)), fps=FPS)
    assert_reads(csv_text(row[1:] for row in long_rows(POINTS)))
    assert_refused(csv_text([*long_rows(POINTS), rows[40]]), "one person")


@pytest.mark.parametrize("row", [1, 17, 40])
@pytest.mark.parametrize("cell", ["", "#DIV/0!", "#N/A"])
def test_a_row_without_its_time_keeps_its_place(row, cell):
    assert_reads(csv_text([*ROWS[:row], [cell, *ROWS[row][1:]], *ROWS[row + 1 :]]))


@pytest.mark.parametrize("note", ["#DIV/0!", '"trips,\nsays ""ouch""\n\n# and walks on"', '5" box'])
@pytest.mark.parametrize("is_first", [False, True])
def test_what_an_ignored_column_holds_does_not_matter(note, is_first):
    notes = ['"the\nnote"', *(note if index in (5, 9) else "" for index in range(len(POINTS)))]
    assert_reads(csv_text([cell, *row] if is_first else [*row, cell] for cell, row in zip(notes, ROWS, strict=True)))


def test_stray_quotes_swallow_no_rows():
    notes = ["note", *({5: '"from', 9: 'to"'}.get(index, "") for index in range(len(POINTS)))]
    assert_reads(csv_text([*row, cell] for cell, row in zip(notes, ROWS, strict=True)))


def test_uneven_times_are_resampled():
    times = (np.arange(40) + 0.2 * np.sin(np.arange(40) * np.pi * 20 / 39)) / FPS
    track = read(csv_text(csv_rows(POINTS[0] + times[:, None, None] * [1, 0, 0], times=times)))
    np.testing.assert_allclose(track.points[:, 0, 0] - POINTS[0, 0, 0], np.arange(40) / track.fps, atol=2e-4)
    assert any("uneven" in notice for notice in track.notices)


def test_thousands_separators_are_never_read_as_decimals():
    rows = [ROWS[0][1:], *([f"{1000 * x:,.0f}" for x in row.ravel()] for row in POINTS)]
    assert_refused(csv_text(rows, ";"), "thousands", fps=FPS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN[: len(CLEAN) // 2], "values for 76 columns"),
        (csv_text(ROWS[:1]), "no frames"),
        (CLEAN.replace("left_knee", "tail"), "left_knee"),
        (CLEAN.replace("_z", "_score"), "image points alone"),
        (CLEAN.replace(ROWS[3][5], "#DIV/0!"), "line 4 has '#DIV/0!'"),
        (CLEAN.replace("left_hip", "a_left_hip").replace("left_ear", "b_left_hip"), "several left hips"),
        (csv_text(ROWS + ROWS[1:]), "one person to a file"),
        (csv_text(csv_rows(POINTS / 0.0254)), "not clearly in metres"),
        (csv_text(csv_rows(POINTS - POINTS[:, :2].mean(1, keepdims=True))), "hip-centred"),
        (csv_text(csv_rows(POINTS[..., [0, 2, 1]])), "left-handed"),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_refusals_name_the_cause(text, cause):
    assert_refused(text, cause)

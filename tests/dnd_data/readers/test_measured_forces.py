import gzip

import numpy as np
import pytest
from support.force_files import Y_UP, mot_text, write_c3d

from dnd_data.errors import InputError
from dnd_data.readers.measured_forces import read_c3d_plates, read_mot_forces

RNG = np.random.default_rng(0)
TIME = 2 + np.arange(20) / 1000
FORCES = RNG.normal([0, 0, 400], 40, (20, 2, 3))
POINTS = RNG.uniform(-0.1, 0.1, (20, 2, 3)) * [1, 1, 0] + [[1, 0.2, 0], [1.5, -0.2, 0]]
CLEAN = mot_text(TIME, FORCES, POINTS)


def read(tmp_path, content):
    (tmp_path / "forces.mot").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_mot_forces(tmp_path / "forces.mot")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\t\t\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\t", "   "),
        CLEAN.replace("\t", ","),
        CLEAN.replace("\t", ";").replace(".", ","),
        CLEAN.replace("1_ground", "ground"),
        CLEAN[CLEAN.index("time") :].upper(),
        mot_text(TIME, FORCES, 1000 * POINTS),
    ],
    ids=range(10),
)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, content):
    recording = read(tmp_path, content)
    np.testing.assert_allclose(recording.time, TIME)
    np.testing.assert_allclose(recording.force @ Y_UP, FORCES, atol=1e-5)
    np.testing.assert_allclose(recording.center_of_pressure @ Y_UP, POINTS, atol=1e-5)
    assert recording.sides == (None, None)


def test_names_tell_the_sides_and_what_is_no_foot(tmp_path):
    assert read(tmp_path, mot_text(TIME, FORCES, POINTS, ("R_ground_force_", "calcn_l_force_"))).sides == (1, 0)
    assert read(tmp_path, mot_text(TIME, FORCES, POINTS, ("hand_l_force_", "ground_force_2_"))).sides == (None,)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row of names"),
        (b"\x00\xff" * 300, "no row of names"),
        (CLEAN[:-30], "cut short"),
        (CLEAN[: CLEAN.index("2.015")], "announces 20 rows but holds 15"),
        (CLEAN.replace("2.005", "2.001"), "does not increase"),
        (CLEAN.replace("2.005000", "soon"), "where a number belongs"),
        ("endheader\ntime\thip_flexion_r\n0\t20\n0.1\t25\n", "no columns of force"),
        (mot_text(TIME, FORCES / 700, POINTS), "no force above 20 N"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"forces\.mot: .*{cause}"):
        read(tmp_path, content)


def test_a_c3d_file_gives_the_force_on_the_person_and_its_place(tmp_path):
    recording = read_c3d_plates(write_c3d(tmp_path / "walk.c3d", FORCES, POINTS, [[1, 0.2], [1.5, -0.2]]))
    np.testing.assert_allclose(recording.time[::5], np.arange(20) / 100)
    np.testing.assert_allclose(recording.force[::5], FORCES, atol=1e-3)
    np.testing.assert_allclose(recording.center_of_pressure[::5], POINTS, atol=1e-5)
    np.testing.assert_allclose(np.ptp(recording.corners, axis=1), [[0.4, 0.6, 0]] * 2, atol=1e-6)

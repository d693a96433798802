"""The plates read a known amount more than the motion's own forces, so every error is known."""

import numpy as np
import pytest
from support.force_files import mot_text, write_c3d
from support.known_movements import COUNTERMOVEMENT_JUMP, WEIGHT, jumper, moved, squatter, stepper

from dnd.analysis.findings import findings_of
from dnd.analysis.gait import foot_forces
from dnd.analysis.plates.synchrony import frame_means
from dnd.inputs.force_plates import plates_for
from dnd_data.errors import InputError

GAIN = 1.05


def under_feet(motion):
    return GAIN * foot_forces(motion), motion.contact_points[:, :4].reshape(-1, 2, 2, 3).mean(2) * [1, 1, 0]


def against(tmp_path, motion, *columns, source="walk.mp4"):
    (tmp_path / "forces.mot").write_text(mot_text(*columns))
    return findings_of(motion, plates_for(tmp_path / source, tmp_path / "forces.mot")).agreement


@pytest.fixture(scope="module")
def walk():
    return stepper(left_load=0.8)


@pytest.mark.parametrize("is_same_world", [True, False])
def test_each_plate_finds_its_foot_and_steps_beside_the_plates_do_not_count(tmp_path, walk, is_same_world):
    forces, points = (values[:, ::-1].copy() for values in under_feet(walk))
    forces[(walk.time < 0.8) | (walk.time > 1.6), 0] = forces[(walk.time < 1.35) | (walk.time > 2.1), 1] = 0
    agreement = against(tmp_path, walk if is_same_world else moved(walk, 1.0, (9, 9, 0)), walk.time, forces, points)
    assert agreement.figures["left_vertical_error_percent"] == pytest.approx(0.8 * 5, abs=0.25)
    assert agreement.figures["right_vertical_error_percent"] == pytest.approx(5, abs=0.25)
    assert np.isfinite(agreement.figures["horizontal_error_percent"]) == is_same_world
    np.testing.assert_allclose(agreement.feet[[120, 180], [1, 0], 2], GAIN * WEIGHT * np.array([1, 0.8]))
    assert np.isnan(agreement.feet[[60, 230], [0, 1], 2]).all()


def test_places_decide_the_sides_even_where_our_forces_have_them_wrong(tmp_path):
    ours = squatter([0.3], left_share=0.6)
    agreement = against(tmp_path, ours, ours.time, *under_feet(squatter([0.3], left_share=0.4)))
    assert agreement.figures["left_vertical_error_percent"] == pytest.approx(60 - 40 * GAIN, abs=0.1)


def test_two_feet_on_one_plate_are_compared_by_their_sum(tmp_path):
    motion = squatter([0.3])
    forces, points = under_feet(motion)
    agreement = against(tmp_path, motion, motion.time, forces.sum(1)[:, None], points.mean(1)[:, None], ["force_"])
    assert agreement.figures["sum_error_percent"] == pytest.approx(5, abs=0.1)
    assert np.isnan(agreement.figures["vertical_error_percent"])


@pytest.mark.parametrize("start_s", [0.0, 0.37, 12.5])
def test_a_clock_that_started_at_another_time_is_found_and_said(tmp_path, start_s):
    motion = jumper(COUNTERMOVEMENT_JUMP, 100.0, left_share=0.6)
    agreement = against(tmp_path, motion, motion.time + start_s, *under_feet(motion))
    assert agreement.figures["vertical_error_percent"] < 3.2
    assert [f"{start_s:.2f} s" in notice for notice in agreement.notices if "first frame" in notice] == [True] * bool(
        start_s
    )


def test_a_trc_file_s_own_clock_is_that_of_its_forces(tmp_path):
    (tmp_path / "cut.trc").write_text(
        "PathFileType\t4\nDataRate\n30\nFrame#\tTime\tA\n\t\tX1\tY1\tZ1\n\n91\t3.0\t1\t2\t3\n"
    )
    motion = squatter([0.3])
    agreement = against(tmp_path, motion, motion.time + 3, *under_feet(motion), source="cut.trc")
    assert agreement.figures["compared_s"] == pytest.approx(4) and len(agreement.notices) == 1


def test_a_wrong_mass_is_named(tmp_path, walk):
    forces, points = under_feet(walk)
    assert "suits 56 kg, not 70" in against(tmp_path, walk, walk.time, 0.8 / GAIN * forces, points).notices[-1]


def test_a_c3d_input_brings_its_own_plates_and_a_foot_over_an_edge_is_left_out(tmp_path, walk):
    forces, points = under_feet(walk)
    forces[(walk.time < 1.35) | (walk.time > 2.1), 0] = forces[(walk.time < 0.8) | (walk.time > 1.6), 1] = 0
    centres = [points[180, 0, :2], points[120, 1, :2] - [0.15, 0]]
    plates = plates_for(write_c3d(tmp_path / "walk.c3d", forces, points, centres), None)
    figures = findings_of(walk, plates).agreement.figures
    assert figures["left_vertical_error_percent"] == pytest.approx(0.8 * 5, abs=0.25)
    assert np.isnan(figures["right_vertical_error_percent"])


def test_only_forces_that_were_asked_for_can_stop_the_work(tmp_path, walk):
    path = write_c3d(tmp_path / "walk.c3d", *under_feet(walk), [[0, 0], [1, 0]])
    path.write_bytes(path.read_bytes()[:9000])
    assert "could not be read" in findings_of(walk, plates_for(path, None)).agreement.notices[0]
    for forces, cause in ((path, "cut short"), (tmp_path / "none.mot", "no such file"), (tmp_path, "not a regular")):
        with pytest.raises(InputError, match=cause):
            plates_for(tmp_path / "walk.mp4", forces)


def test_an_impact_between_two_frames_keeps_its_impulse():
    time, force = np.arange(1000) / 1000, np.zeros(1000)
    force[512:517], force[800] = 1000, np.nan
    means = frame_means(time, force, np.arange(33) / 30, 30.0)
    assert np.nansum(means) / 30 == pytest.approx(5)
    assert np.flatnonzero(np.isnan(means)).tolist() == [24, 30, 31, 32]


def test_real_plates_give_the_error_that_the_data_set_s_own_assignment_does(shared_data):
    import dnd

    trial = shared_data / "forceplate" / "opencap_s4"
    motion, truth = dnd.run(trial / "walking2.trc", mass=62.6), np.load(trial / "walking2_truth.npz")
    feet = findings_of(motion, plates_for(trial / "walking2.trc", trial / "walking2_grf.mot")).agreement.feet
    assert np.isfinite(feet[truth["scored"]]).mean() > 0.9
    assert np.nanmean(np.abs(feet - truth["force"])[truth["scored"]]) < 3

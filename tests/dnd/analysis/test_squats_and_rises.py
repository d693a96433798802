import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.known_motion import MASS, posed, standing, with_absence
from support.known_movements import WEIGHT, moved, sitter, squatter, with_contact

from dnd.analysis.measures import measure
from dnd_data.geometry.signals import smooth_noise

# A half cosine is within 5% of its end for this share of its time.
EASING = np.arccos(0.9) / np.pi


def counts(measures):
    return {kind: len(group.events) for kind, group in measures.groups.items() if group.events}


@given(
    depths=st.lists(st.floats(0.15, 0.5), min_size=1, max_size=4), turn=st.floats(-3.1, 3.1), seed=st.integers(0, 99)
)
def test_squats_are_counted_and_their_depths_found_through_noise(depths, turn, seed):
    motion = moved(squatter(depths), turn)
    motion.joints_world[:, 1:3, 2] += 0.003 * smooth_noise(np.random.default_rng(seed), (1, len(motion), 1), 3)[0]
    measures = measure(motion)
    assert counts(measures) == {"squats": len(depths)}
    np.testing.assert_allclose([s.figures["depth_m"] for s in measures.groups["squats"].events], depths, atol=0.02)


def test_a_squat_has_its_times_its_lean_and_each_leg_s_effort():
    motion = squatter(fps=100.0, left_share=0.4, lean=0.5)
    motion.joint_torques[:, [3, 4], 0] = [-MASS, -2 * MASS]
    summary = measure(motion).groups["squats"].summary()
    assert summary["duration_s"] == pytest.approx(2 - 2 * EASING, abs=0.02)
    assert summary["total_time_s"] == pytest.approx(8 - 2 * EASING, abs=0.02)
    assert summary["left_load_share_percent"] == pytest.approx(40)
    assert summary["right_peak_knee_extension_moment_Nm_per_kg"] == pytest.approx(2, rel=0.02)
    assert summary["peak_knee_extension_moment_symmetry_percent"] == pytest.approx(-200 / 3, abs=1)
    trunk = (motion.joints_world[200, 16:18] - motion.joints_world[200, 1:3]).mean(0)
    assert 15 < summary["peak_trunk_lean_deg"] == pytest.approx(np.degrees(np.arctan(trunk[0] / trunk[2])), abs=0.1)


def test_a_slight_bend_and_a_squat_that_is_not_seen_whole_are_none():
    assert counts(measure(squatter([0.05]))) == {}
    assert counts(measure(with_absence(squatter([0.3, 0.3]), 55, 90))) == {"squats": 1}


@pytest.mark.parametrize("with_seat", [True, False])
@pytest.mark.parametrize("fps", [15.0, 100.0])
def test_rises_are_found_with_the_seat_s_force_and_without_it(with_seat, fps):
    measures = measure(moved(sitter(3, fps, with_seat=with_seat), 2.0))
    assert counts(measures) == {"sit_to_stand": 3}
    for number, rise in enumerate(measures.groups["sit_to_stand"].events):
        assert (rise.start_s, rise.end_s) == pytest.approx(4 * number + np.array([0.5, 2 - EASING]), abs=0.08)
        assert rise.instants["seat_off_s"] == pytest.approx(4 * number + 1, abs=0.05 if with_seat else 0.22)
        assert rise.figures["depth_m"] == pytest.approx(0.38, abs=0.005)
        assert rise.figures["left_load_share_percent"] == pytest.approx(40)


def test_the_seat_s_force_tells_a_perch_over_the_feet_from_a_squat():
    motion = squatter([0.3, 0.3])
    is_low = motion.com[:, 2] < motion.com[:, 2].min() + 0.02
    perched = with_contact(motion, "seat", motion.com - [0, 0, 0.1], np.outer(is_low, [0, 0, WEIGHT / 2]))
    assert counts(measure(perched)) == {"sit_to_stand": 2}


def test_an_attempt_that_falls_back_is_no_rise():
    motion = sitter(1)
    rows = np.r_[0:42, 42:20:-1, 20:120]
    timed = {f.name: getattr(motion, f.name) for f in dataclasses.fields(motion)}
    timed = {name: x[rows] for name, x in timed.items() if isinstance(x, np.ndarray) and len(x) == len(motion)}
    (rise,) = measure(dataclasses.replace(motion, **timed)).groups["sit_to_stand"].events
    assert rise.start_s > 1.8


@pytest.mark.parametrize("frames", [1, 2, 5])
def test_the_briefest_results_and_empty_ones_have_no_events(frames):
    motion = posed(standing(frames), grf=np.full((frames, 4, 3), 170.0))
    assert counts(measure(motion)) == counts(measure(with_absence(squatter([0.3]), 0, 999))) == {}

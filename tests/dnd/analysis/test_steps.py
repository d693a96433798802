import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.known_motion import MASS, SPEED, STANCE_S, STRIDE_S, walker, with_absence
from support.known_movements import STANDING_M, WIDTH_M, moved, placed, smooth_step, stepper

from dnd.analysis.measures import measure
from dnd_data.names import GRAVITY


def steps_of(motion):
    return measure(motion).groups["steps"]


@pytest.mark.parametrize("fps", [10, 30, 240])
def test_a_walk_gives_its_known_figures_at_any_rate(fps):
    measures = measure(walker(8.2, fps, left_load=0.9))
    summary = measures.groups["steps"].summary()
    assert summary["count"] == 15
    assert summary["cadence_per_min"] == pytest.approx(120 / STRIDE_S, rel=0.02)
    assert summary["speed_m_per_s"] == pytest.approx(SPEED)
    assert summary["stance_time_s"] == pytest.approx(STANCE_S, abs=max(0.03, 1 / fps))
    assert summary["peak_vertical_force_symmetry_percent"] == pytest.approx(-10.5, abs=2)
    assert summary["right_peak_braking_force_bw"] == pytest.approx(0.2, abs=0.02)
    assert summary["right_peak_ankle_plantarflexion_moment_Nm_per_kg"] == pytest.approx(0.12 * 1.025 * 9.81, rel=0.03)
    assert summary["peak_knee_flexion_deg"] - summary["loading_knee_flexion_deg"] == pytest.approx(57, abs=3)
    assert measures.overall["distance_m"] == pytest.approx(8.2 * SPEED, rel=0.02)
    assert measures.overall["left_load_share_percent"] == pytest.approx(90 / 1.9, abs=max(0.5, 10 / fps))
    assert not any(measures.groups[kind].events for kind in ("jumps", "squats", "sit_to_stand"))


@given(
    left=st.floats(0.3, 0.55),
    right=st.floats(0.3, 0.55),
    step_s=st.floats(0.45, 0.8),
    turn=st.floats(-3.1, 3.1),
    rise=st.sampled_from([0.0, 0.12]),
)
def test_each_side_has_its_own_step_in_any_direction_and_on_stairs(left, right, step_s, turn, rise):
    walk = stepper(6, 50.0, (left, right), step_s, 1.2 * step_s, rise)
    steps = steps_of(moved(walk, turn, (3.0, -2.0, 0.0)))
    summary = steps.summary()
    assert [step.labels["side"] for step in steps.events] == ["left", "right"] * 3
    np.testing.assert_allclose([step.start_s for step in steps.events], 0.3 + step_s * np.arange(6), atol=0.02)
    assert (summary["left_step_length_m"], summary["right_step_length_m"]) == pytest.approx((left, right), abs=0.003)
    assert summary["step_length_symmetry_percent"] == pytest.approx(200 * (left - right) / (left + right), abs=1)
    assert summary["stride_length_m"] == pytest.approx(left + right, abs=0.003)
    assert summary["step_width_m"] == pytest.approx(WIDTH_M, abs=0.003)
    assert summary["step_rise_m"] == pytest.approx(rise, abs=0.003)
    assert summary["stance_percent"] == pytest.approx(60, abs=1.5)
    assert summary["double_support_percent"] == pytest.approx(20, abs=3)
    assert summary["speed_m_per_s"] == pytest.approx((left + right) / 2 / step_s, rel=0.01)


def test_a_run_has_flights_and_no_jumps():
    measures = measure(stepper(step_s=0.45, stance_s=0.22))
    summary = measures.groups["steps"].summary()
    assert (summary["count"], summary["double_support_s"], measures.groups["jumps"].events) == (8, 0, [])
    assert summary["flight_time_s"] == pytest.approx(0.23, abs=0.01)


def test_the_steps_that_start_and_stop_a_walk_are_listed_but_not_averaged():
    time = np.arange(500) / 100
    swings = [(0, 1.0, 0.3), (1, 1.6, 0.8), (0, 2.2, 1.0), (1, 2.8, 0.5)]  # Side, start and length.
    soles, loads = np.zeros((500, 2, 2)), np.full((500, 2), 0.5)
    for side, start, length in swings:
        soles[:, side, 0] += length * smooth_step((time - start) / 0.45)
        loads[(time >= start) & (time < start + 0.45), side] = 0
    pelvis = np.column_stack([soles[..., 0].mean(1), np.full(500, STANDING_M - 0.08)])
    steps = steps_of(placed(pelvis, soles, loads, 100.0))
    np.testing.assert_allclose([step.figures["step_length_m"] for step in steps.events], [0.3, 0.5, 0.5, 0], atol=0.003)
    assert [step.labels["steady"] for step in steps.events] == [False, True, True, False]
    assert steps.summary()["step_length_symmetry_percent"] == pytest.approx(0, abs=1)


def test_an_absence_is_neither_a_step_nor_a_jump():
    measures = measure(with_absence(walker(8), 100, 130))
    summary = measures.groups["steps"].summary()
    assert (summary["count"], measures.groups["jumps"].events) == (13, [])
    assert summary["cadence_per_min"] == pytest.approx(120 / STRIDE_S, rel=0.02)
    assert summary["stride_length_m"] == pytest.approx(SPEED * STRIDE_S, rel=0.03)
    assert measures.overall["distance_m"] == pytest.approx(7 * SPEED, rel=0.03)


def test_standing_before_a_jump_is_no_part_of_the_stance_time():
    motion = walker(6)
    motion.grf[123:] = [0, 0, MASS * GRAVITY / 4]  # From the right foot's landing on, both stay down.
    motion.grf[150:162] = 0
    stance = steps_of(motion).mean("stance_time_s")
    assert (stance.left.value, stance.right.value) == pytest.approx((STANCE_S, STANCE_S), abs=0.04)


def test_steps_in_unreliable_frames_are_marked_and_left_out_of_the_means():
    motion = stepper()
    motion.grf[210:230] *= 5
    motion.reliable[210:230] = False
    steps = steps_of(motion)
    assert [step.reliable for step in steps.events] == [True] * 3 + [False] * 2 + [True] * 3
    assert steps.events[3].figures["peak_vertical_force_bw"] == pytest.approx(5)
    assert steps.summary()["peak_vertical_force_bw"] == pytest.approx(1)

    measures = measure(dataclasses.replace(motion, reliable=np.zeros(len(motion), bool)))
    assert measures.groups["steps"].summary() == {"count": 8, "reliable_count": 0}
    assert np.isnan(
        [measures.overall[f"left_{name}"] for name in ("peak_vertical_force_bw", "load_share_percent")]
    ).all()

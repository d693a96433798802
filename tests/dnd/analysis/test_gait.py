import dataclasses

import numpy as np
import pytest
from support.known_motion import MASS, SPEED, STANCE_S, STRIDE_S, posed, standing, walker, with_absence

from dnd.analysis.gait import summarize_gait
from dnd_data.names import GRAVITY


@pytest.mark.parametrize("fps", [10, 30, 240])
def test_a_walk_gives_its_known_figures(fps):
    gait = summarize_gait(walker(8.2, fps, left_load=0.9))
    assert gait.steps == 15
    assert gait.cadence_per_min == pytest.approx(120 / STRIDE_S, rel=0.02)
    assert gait.speed_m_s == pytest.approx(SPEED)
    assert gait.distance_m == pytest.approx(8.2 * SPEED, rel=0.02)
    assert gait.contact_time_s == pytest.approx((STANCE_S, STANCE_S), abs=max(0.03, 1 / fps))
    assert gait.left_share == pytest.approx(0.9 / 1.9, abs=max(0.005, 0.1 / fps))
    assert gait.peak_force_body_weights.left / gait.peak_force_body_weights.right == pytest.approx(0.9, abs=0.02)
    assert gait.flight_times_s == ()
    for strides, count in zip(gait.strides, (7, 6), strict=True):
        np.testing.assert_allclose(np.diff(strides) / fps, [[STRIDE_S]] * count, atol=1 / fps)


def test_an_absence_is_neither_a_step_nor_a_jump():
    gait = summarize_gait(with_absence(walker(8), 100, 130))
    assert gait.steps == 13
    assert gait.cadence_per_min == pytest.approx(120 / STRIDE_S, rel=0.02)
    assert gait.distance_m == pytest.approx(7 * SPEED, rel=0.03)
    assert gait.flight_times_s == ()


def test_standing_before_a_jump_is_no_part_of_the_contact_time():
    motion = walker(6)
    motion.grf[123:] = [0, 0, MASS * GRAVITY / 4]  # From the right foot's landing on, both stay down.
    motion.grf[150:162] = 0
    gait = summarize_gait(motion)
    assert gait.contact_time_s == pytest.approx((STANCE_S, STANCE_S), abs=0.03)


def test_a_jump_on_the_spot_has_a_flight_and_no_steps():
    grf, pelvis = np.zeros((90, 4, 3)), np.zeros((90, 3))
    grf[..., 2] = MASS * GRAVITY * np.array([0.3, 0.3, 0.2, 0.2])
    grf[30:45], pelvis[30:45, 2] = 0, 0.3
    grf[70] = 0  # A flicker.
    gait = summarize_gait(posed(standing(90), pelvis, grf=grf))
    assert (gait.steps, gait.cadence_per_min, gait.contact_time_s) == (0, None, None)
    assert gait.flight_times_s == (0.5,)
    assert gait.left_share == pytest.approx(0.6)


def test_unreliable_frames_give_no_figures_of_force():
    motion = walker(3)
    gait = summarize_gait(dataclasses.replace(motion, reliable=np.zeros(len(motion), bool)))
    assert (gait.steps, gait.peak_force_body_weights, gait.left_share) == (0, None, None)

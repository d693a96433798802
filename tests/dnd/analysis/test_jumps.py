import numpy as np
import pytest
from support import known_movements as known
from support.known_movements import COUNTERMOVEMENT_JUMP, FLIGHT, FLIGHT_S, LANDING, PUSH, RECOVERY, hanger, jumper

from dnd.analysis.measures import measure
from dnd_data.names import GRAVITY

HEIGHT_M = 2.0**2 / (2 * GRAVITY)


def only_jumps(motion):
    groups = measure(motion).groups
    assert not any(groups[kind].events for kind in ("steps", "squats", "sit_to_stand"))
    return groups["jumps"].events


def test_a_countermovement_jump_gives_the_figures_of_its_equations():
    (jump,) = only_jumps(jumper(COUNTERMOVEMENT_JUMP, 240.0, left_share=0.6))
    expected = {
        "height_from_flight_m": HEIGHT_M,
        "height_from_impulse_m": HEIGHT_M,
        "flight_time_s": FLIGHT_S,
        "depth_m": 0.2,
        "time_to_take_off_s": 0.6,
        "modified_reactive_strength_m_per_s": HEIGHT_M / 0.6,
        "peak_power_W_per_kg": (GRAVITY + 10) * 2.0,
        "peak_landing_force_bw": 1 + 10 / GRAVITY,
        "left_peak_landing_force_bw": 0.6 * (1 + 10 / GRAVITY),
        "left_load_share_percent": 60,
    }
    assert {name: jump.figures[name] for name in expected} == pytest.approx(expected, rel=0.04)
    assert list(jump.instants.values()) == pytest.approx([1.1, 1.1 + FLIGHT_S], abs=0.005)
    assert (jump.labels["kind"], jump.reliable) == ("countermovement", True)
    assert np.isnan([jump.figures[name] for name in ("contact_time_s", "drop_height_m", "peak_contact_force_bw")]).all()


def test_the_height_from_impulse_follows_the_force_and_that_from_flight_does_not():
    motion = jumper(COUNTERMOVEMENT_JUMP)
    motion.grf[185:215] *= 1.1
    (jump,) = only_jumps(motion)
    gain = 0.1 * (GRAVITY + 10) * 30 / motion.fps
    assert jump.figures["take_off_speed_m_per_s"] == pytest.approx(2.0 + gain, abs=0.05)
    assert jump.figures["height_from_flight_m"] == pytest.approx(HEIGHT_M, rel=0.04)


def test_a_drop_and_its_rebound_are_one_jump():
    fall_s = np.sqrt(2 * 0.3 / GRAVITY)
    braking_s = GRAVITY * fall_s / (GRAVITY * 0.3 / 0.2)
    drop = [(0.5, 0), (fall_s, -GRAVITY), (braking_s, GRAVITY * 0.3 / 0.2)]
    (jump,) = only_jumps(jumper(drop + PUSH + FLIGHT + LANDING + RECOVERY, 240.0, box_m=0.3))
    assert jump.labels["kind"] == "drop jump"
    assert jump.figures["drop_height_m"] == pytest.approx(0.3, abs=0.02)
    assert jump.figures["peak_contact_force_bw"] == pytest.approx(1 + 0.3 / 0.2, abs=0.01)
    assert jump.figures["contact_time_s"] == pytest.approx(braking_s + 0.2, abs=0.01)
    assert jump.figures["reactive_strength_m_per_s"] == pytest.approx(HEIGHT_M / (braking_s + 0.2), rel=0.06)

    (landing,) = only_jumps(jumper(drop + RECOVERY, box_m=0.3))
    assert landing.labels["kind"] == "drop landing"
    assert np.isnan([landing.figures["height_from_flight_m"], landing.figures["height_from_impulse_m"]]).all()


@pytest.mark.parametrize(
    ("phases", "left_share", "kinds"),
    [
        (known.DIP + PUSH + FLIGHT + LANDING + PUSH + FLIGHT + LANDING + RECOVERY, 0.5, ["countermovement", "rebound"]),
        ([*known.DIP, (1.0, 0), *PUSH, *FLIGHT, *LANDING, *RECOVERY], 0.5, ["squat jump"]),
        (COUNTERMOVEMENT_JUMP, 1.0, ["one leg"]),
        (COUNTERMOVEMENT_JUMP * 2, 0.5, ["countermovement"] * 2),
    ],
)
def test_jumps_are_told_apart(phases, left_share, kinds):
    assert [jump.labels["kind"] for jump in only_jumps(jumper(phases, 60.0, left_share))] == kinds


def test_neither_a_flicker_nor_hanging_from_a_bar_is_a_jump():
    motion = jumper([(1.0, 0)], 30.0)
    motion.grf[15] = 0
    assert only_jumps(motion) == only_jumps(hanger()) == []

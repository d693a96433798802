"""The ground under each foot."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from dnd_models.planning.footholds import find_ground

STEP = 18


def walk(levels, noise=0.0, drift=0.0, seed=0):
    """Sole heights and contacts, each (1, T, 4), of a walk with one foothold on each level."""
    frames, rng = STEP * (len(levels) + 1), np.random.default_rng(seed)
    heights, contact = np.zeros((frames, 2)), np.zeros((frames, 2))
    for index, level in enumerate(levels):
        rows = slice(index * STEP, index * STEP + STEP + 4)
        heights[rows, index % 2], contact[rows, index % 2] = level + 1.3 + rng.normal(0, noise) + drift * index, 1
    return [torch.from_numpy(x.repeat(2, 1))[None] for x in (heights, contact)]


def levels_found(levels, in_world, uneven, **errors):
    heights, contact = walk(levels, **errors)
    ground = find_ground(heights, contact, torch.full_like(heights[..., 0], uneven), 30.0, in_world)[0].numpy()
    return np.array([ground[index * STEP + 9, index % 2] for index in range(len(levels))])


@pytest.mark.parametrize("in_world", [True, False])
def test_stairs_keep_their_rise(in_world):
    stairs = [0.68, 0.68, 0.51, 0.34, 0.17, 0, 0]
    np.testing.assert_allclose(levels_found(stairs, in_world, uneven=1.0), stairs, atol=1e-9)


def test_ten_minutes_on_a_level_floor_stay_on_it_however_the_camera_drifts():
    assert not levels_found([0.0] * 1000, False, uneven=0.0, noise=0.03, drift=0.02).any()


@given(st.integers(0, 2**31))
def test_a_way_over_a_box_ends_on_the_floor_where_it_began(seed):
    found = levels_found([0, 0, 0.3, 0.3, 0, 0], False, uneven=1.0, noise=0.008, seed=seed)
    assert found[0] == pytest.approx(found[-1], abs=1e-9)
    assert found[2] - found[0] == pytest.approx(0.3, abs=0.05)


def test_motion_capture_is_flat_but_for_a_real_ramp():
    assert not levels_found([0.0] * 9, True, uneven=1.0, noise=0.008).any()
    ramp = [0, 0, 0, 0.05, 0.1, 0.15]
    np.testing.assert_allclose(levels_found(ramp, True, uneven=0.0), ramp, atol=1e-9)


def hop(take_off, landing, drop):
    frames = torch.arange(70)[None, :, None].expand(1, 70, 4)
    heights, contact = drop * (frames < landing), ((frames < take_off) | (frames >= landing)).float()
    return find_ground(heights, contact, torch.zeros(1, 70), 30.0, in_world=False)[0]


def test_a_jump_down_from_a_box_has_two_levels_even_if_the_network_does_not_say_so():
    torch.testing.assert_close(hop(30, 40, 0.3)[[0, 29, 40, 69]], torch.tensor([[0.3] * 2] * 2 + [[0.0] * 2] * 2))


@pytest.mark.parametrize(("take_off", "landing"), [(30, 32), (60, 65)], ids=["a blink", "while leaving"])
def test_a_doubtful_flight_changes_no_level(take_off, landing):
    assert hop(take_off, landing, 0.3).abs().max() == 0

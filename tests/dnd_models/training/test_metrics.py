"""Each metric on a case whose answer can be worked out by hand."""

import math

import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from dnd_models.training import metrics

X, Y, Z = torch.eye(3, dtype=torch.float64)
UPRIGHT = roma.rotvec_to_rotmat(X * math.pi / 2)
CROSS = torch.stack([X, -X, Y, -Y])


def cloud(frames, joints=6, seed=0):
    return torch.randn(frames, joints, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def clock(frames):
    return torch.arange(frames, dtype=torch.float64)[:, None, None]


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def test_mpjpe_centres_on_the_mid_hip():
    true = cloud(3)
    predicted = true + 7 * Z
    predicted[:, 5] += 0.03 * X + 0.04 * Y
    assert metrics.mpjpe(predicted, true) == approx(0.05 / 6)
    assert metrics.mpjpe(predicted, true, hips=(5,)) == approx(0.05 * 5 / 6)


def test_pa_mpjpe_of_a_stretched_cross():
    # Arms of 2 and 1 against 1 and 1: the best scale is 3/5, which leaves 0.2 and 0.4.
    assert metrics.pa_mpjpe((CROSS * tensor([2, 1, 1]))[None], CROSS[None]) == approx(0.3)


@given(st.integers(0, 1000), st.floats(0.2, 5))
def test_pa_mpjpe_forgives_a_similarity_but_not_a_mirror(seed, scale):
    true = cloud(2, 12, seed)
    turn = roma.rotvec_to_rotmat(true[:, 0])
    assert metrics.pa_mpjpe(scale * true @ turn + X, true) < 1e-9
    assert metrics.pa_mpjpe(true * tensor([-1, 1, 1]), true) > 0.1


def test_pve_removes_each_mid_hip():
    true, origin = cloud(2), torch.zeros(2, 1, 3)
    assert metrics.pve(true + X + 0.02 * Y, true, origin + X, origin) == approx(0.02)


def test_accel_of_one_accelerating_joint():
    true = cloud(8)
    predicted = true + clock(8) ** 2 * Z  # The whole body's acceleration does not count.
    predicted[:, 4:5] += 0.5 * 0.012 * clock(8) ** 2 * X
    assert metrics.accel(predicted, true) == approx(0.012 / 6)


def test_foot_skate_counts_vertices_grounded_in_both_frames():
    vertices = tensor([[[0, 0, 0], [0, 0, -0.1]], [[0.03, 0.04, -0.2], [5, 0, 0.1]], [[9, 0, 1], [9, 0, -1]]])
    assert metrics.foot_skate(vertices) == approx((0.05 + 0) / 2)


def test_ground_penetration_averages_over_sunken_vertices_then_frames():
    heights = tensor([[-0.01, -0.03, 1], [0, 1, 1]])
    assert metrics.ground_penetration(heights[..., None] * Z) == approx((0.02 + 0) / 2)


@pytest.mark.parametrize("bow", [0.0, math.pi / 2])
@pytest.mark.parametrize(("window", "drift"), [(None, 0.045), (5, 0.02)])
def test_g_mpjpe_removes_heading_and_position_at_each_window_start(window, drift, bow):
    true = cloud(10)
    root = (roma.rotvec_to_rotmat(bow * X) @ UPRIGHT).expand(10, 3, 3)
    turn = roma.rotvec_to_rotmat(2.5 * Z)
    predicted = (true + 0.01 * clock(10) * X) @ turn.T + 3 * Y
    error = metrics.g_mpjpe(predicted, true, (turn @ root, predicted[:, 0]), (root, true[:, 0]), window)
    assert error == approx(drift)


def test_g_mpjpe_keeps_height():
    true, root = cloud(4), UPRIGHT.expand(4, 3, 3)
    assert metrics.g_mpjpe(true + 0.1 * Z, true, (root, true[:, 0] + 0.1 * Z), (root, true[:, 0])) == approx(0.1)


def test_w_mpjpe_fits_two_frames_of_each_chunk_and_keeps_a_short_last_one():
    true = cloud(150)
    predicted = true.clone()
    predicted[2:100] += 0.3 * X
    predicted[100:] = 2 * predicted[100:] + Y
    assert metrics.w_mpjpe(predicted, true) == approx(0.3 * 98 / 150)


def test_wa_mpjpe_fits_the_whole_chunk():
    # Crosses of size 2 then 1, against size 1: the same fit as the stretched cross.
    assert metrics.wa_mpjpe(torch.stack([2 * CROSS, CROSS]), CROSS.expand(2, 4, 3)) == approx(0.3)


def test_rte_does_not_forgive_scale():
    square = torch.stack([X, Y, -X, -Y])
    assert metrics.rte(1.1 * square @ UPRIGHT + Z, square) == approx(100 * 0.1 / (3 * math.sqrt(2)))
    assert metrics.rte(square, 0 * square).isnan()


def test_jitter_of_a_constant_jerk():
    assert metrics.jitter(50 / 6 * (clock(9) / 30) ** 3 * X, fps=30) == approx(5.0)


def test_sliding_counts_only_truly_planted_points():
    true = tensor([0, 0.005, 0.5])[:, None, None] * X
    predicted = tensor([0, 0.02, 9])[:, None, None] * Z
    assert metrics.sliding(predicted, true) == approx(0.02)


def test_penetration_and_floating_follow_the_lowest_point():
    points = tensor([[-0.03, -0.01], [0.04, 0.2], [0.5, 0.6]])[..., None] * Z
    assert metrics.penetration(points) == approx(0.03 / 3)
    assert metrics.floating(points, tensor([[1, 0], [0, 1], [0, 0]])) == approx(0.04 / 2)


def test_contact_f1_is_per_foot():
    true = tensor([[1, 0, 0, 0], [1, 1, 0, 1], [0, 0, 0, 0]])
    probability = tensor([[0.1, 0.9, 0, 0], [0.6, 0.6, 0.4, 0.4], [0.7, 0, 0.7, 0]])
    assert metrics.contact_f1(probability, true).item() == approx(4 / 7)  # Two hits, one miss, two false alarms.


def test_gravity_error_is_in_degrees():
    assert metrics.gravity_error(torch.stack([9.81 * Y, Y + Z]), torch.stack([Y, Y])) == approx(22.5)


def test_force_error_skips_unloaded_feet_and_unscored_frames():
    true = tensor([[1.0, 0.0], [0.5, 0.0], [1.0, 0.0]])[..., None] * Z
    predicted = tensor([[0.9, 0.04], [0.5, 0.2], [0.0, 0.0]])[..., None] * Z + X
    assert metrics.force_error(predicted, true, torch.tensor([True, True, False])) == approx((10 + 0 + 20) / 3)


def test_moment_error():
    assert metrics.moment_error(tensor([10, -30]), tensor([0, 0]), weight_n=500, height_m=2) == approx(2.0)

"""Reaching with a limb, and the points that are not on the feet."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from dnd_data.body import load_body, pose_joints
from dnd_data.body.limbs import reach_for
from dnd_data.body.points import force_from_center_of_mass, support_points


@given(st.integers(0, 2**31), st.floats(0.25, 1.2))
def test_a_limb_reaches_its_target_or_points_at_it_and_bends_only_at_its_hinge(seed, distance):
    rng = np.random.default_rng(seed)
    frame, flexion = Rotation.random(rng=rng).as_matrix(), rng.uniform(-0.1, 2.5)
    upper, lower = frame @ [0, -0.4, 0], frame @ Rotation.from_euler("x", flexion).apply([0, -0.42, 0])
    root, way = rng.normal(size=3), Rotation.random(rng=rng).apply([1, 0, 0])
    first, second = reach_for(root, root + upper, root + upper + lower, frame[:, 0], root + distance * way)
    np.testing.assert_allclose(first @ upper + second @ lower, min(distance, 0.82) * way, atol=1e-4)
    np.testing.assert_allclose(first @ frame[:, 0], second @ frame[:, 0], atol=1e-9)
    assert np.cross(first @ upper, second @ lower) @ first @ frame[:, 0] > 0


def test_the_seat_palms_and_kneecaps_lie_near_the_skin():
    body, betas = load_body(), torch.randn(4, 10, generator=torch.Generator().manual_seed(0))
    skeleton = body.skeleton(betas)
    rest = pose_joints(skeleton.rest_joints[:, None], torch.eye(3).expand(4, 1, 24, 3, 3), skeleton.rest_joints[:, :1])
    points = support_points(skeleton, *rest)[:, 0]
    assert torch.cdist(points, body.rest_vertices(betas)).amin(-1).max() < 0.035
    assert (points[:, 3:, 2] > skeleton.rest_joints[:, 4:6, 2] + 0.03).all()


def test_a_thrown_body_needs_no_force_and_a_still_one_its_weight():
    time = torch.arange(10.0, dtype=torch.float64)[:, None] / 30
    thrown = time * torch.tensor([1.0, 2.0, 3.0]) - time**2 * torch.tensor([0, 0, 9.81 / 2])
    force = force_from_center_of_mass(torch.stack([thrown, 0 * thrown]), 30.0)
    np.testing.assert_allclose(force, np.broadcast_to([[[0, 0, 0]], [[0, 0, 1]]], (2, 10, 3)), atol=1e-6)

"""Forces from markers that are faster than the networks."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from support.estimated import acted, assert_physical, in_world, run, weights

from dnd_data.names import GRAVITY, KEYPOINT_NAMES

FPS, MIDDLE = 100.0, slice(30, -30)


def test_a_quick_bounce_keeps_its_force():
    points = acted("stand", 2.0, FPS)[1].copy()
    rate = 2 * np.pi * 4.0
    bounce = 0.004 * np.sin(rate * np.arange(len(points)) / FPS)
    follows = [0.0 if any(part in name for part in ("ankle", "heel", "foot")) else 1.0 for name in KEYPOINT_NAMES]
    points[..., 2] += bounce[:, None] * follows
    motion = run(in_world(points, FPS))
    assert_physical(motion)
    expected = -(rate**2) * bounce[MIDDLE] / GRAVITY
    assert 0.65 < np.polyfit(expected, weights(motion)[MIDDLE], 1)[0] < 1.05


def test_the_noise_of_poor_markers_does_not_become_force():
    points = acted("stand", 2.0, FPS)[1]
    noise = gaussian_filter1d(np.random.default_rng(0).standard_normal(points.shape), 4.0, axis=0)
    assert weights(run(in_world(points + 0.008 * noise / noise.std(), FPS)))[MIDDLE].std() < 0.05

"""The error bands widen where less is known."""

from dataclasses import replace

import numpy as np
import pytest
from support.estimated import MASS, acted, body, filmed, in_world, run
from support.independent_physics import G

from dnd.analysis.gait import foot_forces
from dnd_data.labels.takes import make_take
from dnd_data.names import KEYPOINT_NAMES

LEGS = np.array([any(part in name for part in ("hip", "knee", "ankle", "heel", "foot")) for name in KEYPOINT_NAMES])


@pytest.fixture(scope="module")
def clean():
    return run(in_world(acted("walk_and_jump", 6.0)[1]))


@pytest.fixture(scope="module")
def noisy():
    return run(filmed("walk_and_jump", 6.0))


def test_noise_widens_every_band(clean, noisy):
    for name in ("foot_force_std", "leg_angle_std", "leg_moment_std"):
        assert getattr(noisy, name).mean() > 1.05 * getattr(clean, name).mean(), name


def test_the_band_of_the_force_holds_most_of_the_truth(noisy):
    truth = make_take(acted("walk_and_jump", 6.0)[0], body(), 30.0).force[..., 2].unflatten(1, (2, 2)).sum(2).numpy()
    error, band = np.abs(foot_forces(noisy)[..., 2] - MASS * G * truth), 1.645 * noisy.foot_force_std[..., 2]
    assert (error < band)[truth > 0.05].mean() > 0.75
    assert np.median(band[truth > 0.05]) < 0.3 * MASS * G


def test_a_hidden_leg_has_a_wider_band(noisy):
    track = filmed("walk_and_jump", 6.0)
    points = track.points.copy()
    points[50:75, LEGS & np.char.startswith(KEYPOINT_NAMES, "left") & ~np.char.endswith(KEYPOINT_NAMES, "hip")] = np.nan
    assert (
        run(replace(track, points=points)).leg_angle_std[55:70, 0].mean() > 1.3 * noisy.leg_angle_std[55:70, 0].mean()
    )


def test_legs_alone_give_the_forces_with_a_wider_band_and_say_so(clean):
    motion = run(in_world(np.where(LEGS[:, None], acted("walk_and_jump", 6.0)[1], np.nan)))
    assert np.abs(foot_forces(motion) - foot_forces(clean))[..., 2].mean() < 0.08 * MASS * G
    assert motion.foot_force_std.mean() > clean.foot_force_std.mean()
    assert any("Never saw the shoulders, elbows, wrists" in notice for notice in motion.notices)

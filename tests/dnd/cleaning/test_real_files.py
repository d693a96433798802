"""Files from other programs, damaged or unusual, from the file to the result."""

import numpy as np
import pytest

import dnd
from dnd.analysis.anatomy import leg_moments

MASS = 62.6


@pytest.fixture
def run(shared_data):
    return lambda name, **options: dnd.run(shared_data / name, mass=MASS, **options)


def moments(motion):
    """(3, 2, T): of the hip, the knee and the ankle."""
    return np.stack([leg_moments(motion, side) for side in ("left", "right")], axis=1)


def says(motion, *words):
    return any(all(word in notice for word in words) for notice in motion.notices)


def speed(motion):
    return np.linalg.norm(motion.com[-1, :2] - motion.com[0, :2]) / motion.time[-1]


def test_a_stray_marker_leaves_the_moments_as_they_were(run):
    sound = moments(run("forceplate/opencap_s4/walking1.trc"))
    for name in ("marker_spike", "marker_spike_long"):
        motion = run(f"cases/{name}.trc.gz")
        assert np.abs(moments(motion) - sound).max() < 0.15 * MASS
        assert says(motion, "jumped away and back")


def test_an_estimators_swapped_legs_give_a_walks_moments(run):
    motion = run("cases/4dhumans_leg_swap.pkl", fps=30)
    assert 1.1 < np.abs(moments(motion)).max() / MASS < 1.7
    assert says(motion, "legs were swapped") and motion.reliable.mean() > 0.9


def test_a_drifting_tennis_court_is_flat(run):
    motion = run("cases/gvhmr_tennis.npz", fps=30)
    assert np.percentile(np.abs(motion.contact_points[:, :4, 2][motion.contact[:, :4] > 0.9]), 95) < 0.04
    assert says(motion, "drifts in height") and motion.reliable.mean() > 0.75


def test_a_squat_in_a_tilted_world_has_a_level_ones_ankle_moment(run):
    motion = run("cases/tilted.npz")
    assert np.percentile(moments(motion)[2], [0, 100]) == pytest.approx([-28, -10], abs=6)
    assert says(motion, "levelled")


def test_a_file_without_depth_is_refused(run):
    with pytest.raises(dnd.InputError, match="no depth"):
        run("cases/no_depth.trc")


def test_freemocaps_table_is_a_walk(run):
    assert speed(run("cases/freemocap.csv")) == pytest.approx(1.28, abs=0.05)


def test_slow_motion_is_timed_by_its_tag_or_named(run):
    tagged, untagged = run("cases/slow_tagged.mp4"), run("cases/slow_untagged.mp4")
    assert speed(tagged) == pytest.approx(1.57, abs=0.15) and says(tagged, "metadata", "slow motion")
    assert not untagged.reliable.any() and says(untagged, "slow motion", "--fps 60")


@pytest.mark.slow
def test_a_slowed_jog_before_a_carried_camera_is_named(run):
    motion = run("video/handheld/track_slow_motion.mp4")
    assert not motion.reliable.any() and says(motion, "slow motion", "--fps 120")

"""Seats, bars, stairs and carried loads, against the scripts that made the motion."""

import numpy as np
import pytest
from support.estimated import MASS, acted, assert_physical, body, filmed, in_world, run, weights
from support.independent_physics import G

from dnd.benchmark.simulated import film_keypoints, given_keypoints
from dnd.benchmark.terrain import rise
from dnd.options import Load
from dnd_data.corpus.gather import performed_take
from dnd_data.corpus.terrain import warp_walk
from dnd_data.labels.takes import make_take
from dnd_data.names import JOINT_NAMES


def seen(points, source):
    return in_world(points) if source == "markers" else film_keypoints(points, np.random.default_rng(0))[0]


def feet_by_script(activity, seconds):
    return performed_take(acted(activity, seconds)[0], body()).force[..., 2].sum(1).numpy()


@pytest.mark.parametrize("source", ["markers", "camera"])
def test_a_seat_takes_the_weight_off_the_feet(source):
    truth, motion = feet_by_script("sit", 8.0), run(seen(acted("sit", 8.0)[1], source))
    assert_physical(motion, unexplained=0.1)
    assert "seat" in motion.contact_names
    assert weights(motion)[truth < 0.4].mean() < 0.45
    assert np.abs(weights(motion) - truth).mean() < 0.12
    assert motion.reliable.mean() > 0.8


@pytest.mark.parametrize("source", ["markers", "camera"])
def test_hands_carry_someone_who_hangs(source):
    hanging, motion = feet_by_script("hang", 8.0) == 0, run(seen(acted("hang", 8.0)[1], source))
    hands = [name.endswith("hand") for name in motion.contact_names]
    assert weights(motion)[hanging].mean() < 0.2
    assert motion.grf[hanging][:, hands, 2].sum(1).mean() / (MASS * G) == pytest.approx(1, abs=0.25)


def test_a_squat_has_no_seat():
    assert len(run(filmed("squat", 4.0)).contact_names) == 4


@pytest.mark.parametrize(("terrain", "source"), [("stairs up", "markers"), ("stairs down", "camera")])
def test_stairs_keep_their_rise(terrain, source):
    walk = make_take(acted("walk_and_jump", 9.0)[0], body(), 30.0).window(20, 130)
    points = given_keypoints(warp_walk(walk, body(), 30.0, terrain, np.random.default_rng(1)), body())
    motion = run(seen(points, source))
    assert abs(rise(points, 30.0)) > 0.3
    assert rise(motion.joints_world[:, 1:3], 30.0) == pytest.approx(rise(points, 30.0), rel=0.2)
    assert motion.reliable.mean() > 0.9


@pytest.fixture(scope="module")
def standing():
    return in_world(acted("stand", 4.0)[1])


@pytest.mark.parametrize("place", ["hands", "back", "shoulders"])
def test_a_load_adds_its_weight_while_it_is_held(standing, place):
    motion = run(standing, load=Load(14.0, place, (1.5, 3.0)))
    assert_physical(motion, unexplained=0.15)
    assert weights(motion)[52:82].mean() == pytest.approx(1.2, abs=0.02)
    assert weights(motion)[:35].mean() == pytest.approx(1.0, abs=0.02)


def test_a_load_in_the_hands_bends_the_elbows_by_its_lever(standing):
    loaded, free = run(standing, load=Load(14.0)), run(standing)
    elbow, hand = JOINT_NAMES.index("left_elbow"), loaded.contact_names.index("left_hand_load")
    lever = np.linalg.norm((loaded.contact_points[:, hand] - loaded.joints_world[:, elbow])[:, :2], axis=-1)
    added = np.linalg.norm((loaded.joint_torques - free.joint_torques)[:, elbow - 1], axis=-1)
    assert added.mean() == pytest.approx(7.0 * G * lever.mean(), rel=0.1)

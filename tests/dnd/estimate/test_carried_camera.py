"""The camera's travel: its scale, what it adds, what contradicts it, and the world that it gives everybody."""

from dataclasses import replace

import numpy as np
import pytest
from support.estimated import acted, body, run

from dnd.estimate import estimate_together
from dnd_data.geometry.observation import stack_observation
from dnd_data.records import KeypointTrack
from dnd_data.simulate.cameras import to_camera
from dnd_data.simulate.carried import carried_camera
from dnd_data.simulate.noise import scoring_noise


def walk():
    return acted("walk_and_jump", 9.0)[1][20:150]


def carried(way):
    return carried_camera(walk()[:, :2].mean(1), way, np.random.default_rng(0), 30.0)


def seen_by(camera, points, unit_m=1.0):
    rotation, position = camera.rotation[0], camera.position[0]
    return KeypointTrack(
        source="carried",
        fps=30.0,
        points=scoring_noise(to_camera(points[None], camera), np.random.default_rng(0))[0],
        camera_rotation=rotation[0].T @ rotation,
        camera_position=(position - position[0]) @ rotation[0] / unit_m,
    )


def distance(path):
    return np.linalg.norm(path[-1] - path[0])


@pytest.mark.parametrize(("way", "unit_m"), [("behind", 0.01), ("alongside", 40.0)])
def test_the_person_gives_the_cameras_travel_its_size(way, unit_m):
    camera = carried(way)
    motion = run(seen_by(camera, walk(), unit_m))
    assert distance(motion.camera_position) == pytest.approx(distance(camera.position[0]), rel=0.12)
    assert distance(motion.joints_world[:, 1]) == pytest.approx(distance(walk()[:, 0]), rel=0.12)
    assert motion.reliable.mean() > 0.9
    assert not any("Nothing measured" in notice for notice in motion.notices)


def test_a_video_from_behind_is_doubted_where_nothing_measures_the_distance():
    track = seen_by(carried("behind"), walk())
    motion = run(replace(track, camera_position=None, rays=stack_observation(track.points)[..., 3:]))
    assert motion.reliable.mean() < 0.3
    assert any("Nothing measured the camera's travel" in notice for notice in motion.notices)


def test_a_camera_path_that_leaps_is_not_believed():
    track = seen_by(carried("alongside"), walk())
    leap = np.linspace(-4, 4, len(track)).clip(-0.5, 0.5)[:, None] * [0.0, -2.0, 0.0]
    motion = run(replace(track, camera_position=track.camera_position + leap))
    is_level = np.ptp(motion.com[:, 2]) < 0.15
    assert is_level or not motion.reliable[len(track) // 2]


def test_two_people_share_one_world():
    camera, aside = carried("alongside"), np.array([0.9, 1.2, 0.0])
    tracks = [seen_by(camera, points) for points in (walk(), walk() + aside)]
    first, second = estimate_together(tracks, [0, 1], body=body()).values()
    apart = second.com - first.com
    assert np.linalg.norm(apart, axis=-1).mean() == pytest.approx(1.5, rel=0.08)
    assert abs(apart[:, 2].mean()) < 0.03
    np.testing.assert_allclose(first.camera_position, second.camera_position)

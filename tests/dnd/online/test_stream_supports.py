"""A stream under a model that knows seats, stairs and its own errors, whatever the shipped one knows."""

from dataclasses import replace

import numpy as np
import pytest
from support.estimated import acted
from support.independent_physics import newton_error
from support.known_motion import body

import dnd
from dnd.benchmark.simulated import film_keypoints, given_keypoints
from dnd.benchmark.streaming import joined
from dnd.benchmark.terrain import rise
from dnd_data.corpus.terrain import warp_walk
from dnd_data.labels.takes import make_take
from dnd_data.names import CONTACT_NAMES, KEYPOINT_NAMES
from dnd_models.inference import Model
from dnd_models.planning import trajectory
from dnd_models.planning.footholds import find_ground
from dnd_models.weights import SHIPPED, copy_weights, load_model, save_weights

FRAMES = 40


def streamed(folder, points, *, is_seated=False, is_uneven=False, **settings):
    """The windows from a model that is sure whether there is a seat, and whether the ground is uneven."""
    shipped = load_model()
    model = Model(replace(shipped.architecture, version=2), shipped.method, shipped.fps).requires_grad_(False)
    copy_weights(SHIPPED, model)
    heads, seat = model.network.dynet.heads, list(model.network.contacts.owners).index("seat")
    heads["contact"].weight[4:], heads["contact"].bias[4:] = 0.0, -9.0
    heads["contact"].bias[seat] = 9.0 if is_seated else -9.0
    heads["force"].weight[12:], heads["force"].bias[12:] = 0.0, 0.0
    heads["uneven"].weight[:], heads["uneven"].bias[:] = 0.0, 9.0 if is_uneven else -9.0
    save_weights(model, body().name, folder / "model.safetensors")

    filmed = film_keypoints(points, np.random.default_rng(0))[0]
    stream = dnd.Stream(KEYPOINT_NAMES, checkpoint=folder / "model.safetensors", **settings)
    return [window for window in (*map(stream.push, filmed.points, filmed.camera_rotation), stream.finish()) if window]


@pytest.mark.parametrize("is_seated", [False, True])
def test_windows_keep_the_feets_columns_and_bands_and_a_loaded_seat_makes_them_unreliable(tmp_path, is_seated):
    windows = streamed(tmp_path, acted("stand", 4.0)[1][:FRAMES], is_seated=is_seated, mass=70)
    whole = joined(windows)
    assert whole.contact_names == CONTACT_NAMES and newton_error(whole) < 0.01
    for band in (whole.foot_force_std, whole.leg_angle_std, whole.leg_moment_std):
        assert band.shape == (FRAMES, 2, 3) and (band > 0).all()
    assert [any("the seat" in notice for notice in window.notices) for window in windows] == [is_seated] * 2
    assert whole.reliable.any() != is_seated


def test_stairs_rise_as_they_do_offline_though_each_step_is_noticed_late(tmp_path, monkeypatch):
    def blind_at_the_end(*arguments):
        ground = find_ground(*arguments)
        ground[:, -10:] = ground[:, -11:-10]
        return ground

    monkeypatch.setattr(trajectory, "find_ground", blind_at_the_end)
    walk = make_take(acted("walk_and_jump", 9.0)[0], body(), 30.0).window(20, 110)
    points = given_keypoints(warp_walk(walk, body(), 30.0, "stairs down", np.random.default_rng(1)), body())
    live = joined(streamed(tmp_path, points, is_uneven=True, window=10, look_ahead=8))
    (at_once,) = streamed(tmp_path, points, is_uneven=True, window=len(points))
    live_m, at_once_m = (rise(motion.joints_world[:, 1:3], 30.0) for motion in (live, at_once))
    assert at_once_m < -0.25 and live_m == pytest.approx(at_once_m, rel=0.15)
    assert newton_error(live) < 0.01


def test_a_child_who_is_not_weighed_gets_a_childs_mass(tmp_path):
    (window,) = streamed(tmp_path, acted("stand", 4.0)[1][:20], height=1.2)
    assert 18 < window.mass < 28

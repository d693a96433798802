"""A stream under a model that knows seats and its own errors, whatever the shipped one knows."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.independent_physics import newton_error
from support.known_motion import body
from support.supported import performance

import dnd
from dnd.benchmark.simulated import film_keypoints
from dnd.benchmark.streaming import joined
from dnd_data.body.points import body_keypoints
from dnd_data.names import CONTACT_NAMES, KEYPOINT_NAMES
from dnd_models.inference import Model
from dnd_models.weights import SHIPPED, copy_weights, load_model, save_weights

FRAMES = 40


def streamed(folder, *, is_seated):
    """The windows of a standing person, from a model that is sure of a seat under them, or sure of none."""
    shipped = load_model()
    model = Model(replace(shipped.architecture, version=2), shipped.method, shipped.fps).requires_grad_(False)
    copy_weights(SHIPPED, model)
    heads, seat = model.network.dynet.heads, list(model.network.contacts.owners).index("seat")
    heads["contact"].weight[4:], heads["contact"].bias[4:] = 0.0, -9.0
    heads["contact"].bias[seat] = 9.0 if is_seated else -9.0
    heads["force"].weight[12:], heads["force"].bias[12:] = 0.0, 0.0
    save_weights(model, body().name, folder / "model.safetensors")

    track = performance("stand", 0)
    points = body_keypoints(body(), *(torch.from_numpy(x) for x in (track.betas, track.rotations, track.pelvis)))
    filmed = film_keypoints(points[:FRAMES].numpy(), np.random.default_rng(0))[0]
    stream = dnd.Stream(KEYPOINT_NAMES, mass=70, checkpoint=folder / "model.safetensors")
    return [window for window in (*map(stream.push, filmed.points, filmed.camera_rotation), stream.finish()) if window]


@pytest.mark.parametrize("is_seated", [False, True])
def test_windows_keep_the_feets_columns_and_bands_and_a_loaded_seat_makes_them_unreliable(tmp_path, is_seated):
    windows = streamed(tmp_path, is_seated=is_seated)
    whole = joined(windows)
    assert whole.contact_names == CONTACT_NAMES and newton_error(whole) < 0.01
    for band in (whole.foot_force_std, whole.leg_angle_std, whole.leg_moment_std):
        assert band.shape == (FRAMES, 2, 3) and (band > 0).all()
    assert [any("the seat" in notice for notice in window.notices) for window in windows] == [is_seated] * 2
    assert whole.reliable.any() != is_seated

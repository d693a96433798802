"""Seats, hands, knees and boxes: finding them from motion alone, and what they carry."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import binary_erosion
from support.supported import FPS, performance, performed, posed_take

from dnd_data.body import load_body
from dnd_data.geometry.directions import X, about
from dnd_data.labels.takes import make_supported_take

SEAT, HANDS, KNEES = [0], [1, 2], [3, 4]


def found(kind, seed):
    return make_supported_take(performance(kind, seed), load_body(), FPS)


def well_inside(mask, frames=12):
    inside = torch.from_numpy(binary_erosion(mask.numpy(), np.ones(2 * frames + 1)))
    assert inside.sum() > 5
    return inside


@pytest.mark.parametrize(("kind", "seed", "columns"), [("sit", 2, SEAT), ("hang", 6, HANDS), ("kneel", 1, KNEES)])
def test_supports_are_found_where_the_script_put_them(kind, seed, columns):
    take, truth = found(kind, seed), performed(kind, seed).support.bool()
    others = [column for column in range(5) if column not in columns]
    assert truth[:, columns].any(1).float().mean() > 0.15
    assert (take.support.bool() == truth)[:, columns].float().mean() > 0.85
    assert not take.support[:, others].any()
    assert take.force_known.float().mean() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_held_squat_has_no_seat_and_raised_hands_no_bar(seed):
    take = found("hold_pose", seed)
    assert not take.support.any() and take.force_known.all() and not take.ground.any()


def test_a_box_has_its_height():
    height = performance("drop_jump", 0).floor.max()
    np.testing.assert_allclose(found("drop_jump", 0).ground[[0, -1]], [[height] * 2, [0, 0]], atol=0.01)
    assert height > 0.15


def test_someone_who_sits_has_about_the_legs_weight_on_the_feet():
    take = performed("sit", 2)
    on_feet = take.force[well_inside(take.support[:, 0] > 0, 20), :, 2].sum(1)
    assert on_feet.min() > 0.05 and on_feet.max() < 0.25


def test_someone_who_hangs_has_nothing_on_the_feet():
    take = performed("hang", 6)
    hanging = well_inside(take.support[:, 1] > 0)
    assert take.force[hanging].abs().max() < 0.01 and not take.contact[hanging].any()
    assert take.support_force[hanging, 1:3, 2].mean(0).tolist() == pytest.approx([0.5, 0.5], abs=0.06)


@pytest.mark.parametrize(("kind", "seed"), [("sit", 3), ("hang", 13), ("kneel", 1), ("drop_jump", 0)])
def test_all_forces_together_give_the_motion_its_momentum(kind, seed):
    take = performed(kind, seed)
    velocity = posed_take(take).com.diff(dim=0) * FPS
    total = take.force.sum(1) + take.support_force.sum(1) - torch.tensor([0.0, 0.0, 1.0])
    gained = (total[1:-1] * 9.81 / FPS).unfold(0, 15, 1).sum(-1)
    assert (velocity[15:] - velocity[:-15] - gained).abs().mean() < 0.04
    assert not take.support_force[take.support == 0].any()


def test_a_body_that_floats_or_lies_has_no_known_forces():
    track = performance("hold_pose", 0)
    rising = np.clip(np.arange(len(track)) - 120, 0, None)[:, None] * [0.03, 0.0, 0.03]
    known = make_supported_take(replace(track, pelvis=track.pelvis + rising), load_body(), FPS).force_known
    assert known[:100].all() and not known[140:].any()

    rotations = np.tile(np.eye(3), (60, 24, 1, 1))
    rotations[:, 0] = about(X, 0.05)  # The rest pose's y is up, so in this world it lies on its back.
    lying = replace(track, rotations=rotations, pelvis=np.zeros((60, 3)))
    assert not make_supported_take(lying, load_body(), FPS).force_known.any()

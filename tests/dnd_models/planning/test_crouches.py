"""A seat that the heels leave no room for."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.estimated import acted
from support.filmed import body

from dnd.benchmark.simulated import film_keypoints
from dnd.estimate.run import inference_model
from dnd.estimate.stretches import prepare
from dnd_models.planning.crouches import find_crouches, without_seat
from dnd_models.planning.ground import support_from

SEAT = 4


@pytest.fixture(scope="module")
@torch.no_grad()
def seated():
    """The plan of somebody who sits down, and the frames in which they sit."""
    track = film_keypoints(acted("sit", 6.0)[1], np.random.default_rng(0))[0]
    stretch = prepare(track, slice(0, len(track)), 30.0)
    plan = inference_model(None).network(stretch.given, stretch.camera, body(), 30.0)
    return plan, plan.contact[0, :, SEAT] > 0.9


@pytest.mark.parametrize(("above_the_heel_m", "is_crouch"), [(0.45, False), (0.18, True), (0.02, False)])
def test_only_a_seat_just_over_the_heels_is_a_crouch(seated, above_the_heel_m, is_crouch):
    plan, sits = seated
    arms = plan.cues.arms.clone()
    arms[:, :, :4, 2] = arms[:, :, :1, 2]
    arms[:, :, SEAT] = arms[:, :, 0] + torch.tensor([0.0, 0.0, above_the_heel_m])
    assert sits.sum() > 20
    assert (find_crouches(replace(plan.cues, arms=arms), plan.contact, plan.contacts)[0, sits] == is_crouch).all()


def test_the_feet_take_over_all_that_the_seat_carried(seated):
    plan, sits = seated
    after = without_seat(plan.physics, torch.ones(1, len(sits)).double(), plan.contacts)
    before, after = (
        (physics.force * support_from(physics.contact_logits.sigmoid())[..., None])[0, sits, :, 2]
        for physics in (plan.physics, after)
    )
    assert before[:, SEAT].median() > 0.5 and not after[:, SEAT].any()
    assert (after.sum(-1) - before.sum(-1)).abs().median() < 0.03

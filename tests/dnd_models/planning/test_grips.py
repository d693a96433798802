import numpy as np
import pytest
import torch

from dnd_data.body.articulation import Contacts
from dnd_models.planning.grips import find_grips
from dnd_models.planning.trajectory import Cues

FPS, CONTACTS = 30.0, Contacts(supports=True)
TIME = np.arange(150) / FPS
STILL = np.zeros(len(TIME))


def lift(height, start=1.0, seconds=1.0, lowered_at=3.0):
    return height * np.interp(TIME, [start, start + seconds, lowered_at, lowered_at + 1], [0, 1, 1, 0])


def held(body, left, right, hands, seated=0.0):
    """For the heights by which each rises."""
    com = np.stack([STILL, STILL + 4, 1 + body], axis=-1)
    heights = np.stack([left, left, right, right, 0.9 + body, 2 + hands, 2 + hands, left + 0.5, right + 0.5], axis=-1)
    noise = 0.004 * np.random.default_rng(0).standard_normal((*heights.shape, 3))
    arms = torch.from_numpy((heights - com[:, 2:])[..., None] * [0, 0, 1] + noise)[None]
    com, contact = torch.from_numpy(com)[None], torch.zeros(arms.shape[:3])
    contact[..., 4] = seated
    cues = Cues(arms, com, torch.zeros_like(com), contact, com, torch.eye(3))
    return find_grips(cues, contact, CONTACTS, FPS)[0].numpy()


def test_a_pull_up_is_held_from_leaving_the_ground_to_coming_back():
    grip = held(lift(0.5), lift(0.5), lift(0.5), STILL)
    assert grip[(TIME > 1.2) & (TIME < 3.8)].min() > 0.99
    assert grip[(TIME < 0.95) | (TIME > 4.05)].max() < 0.01


@pytest.mark.parametrize(
    "motion",
    [
        pytest.param((lift(0.5), lift(0.5), lift(0.5), lift(0.5)), id="on to a box, hands and all"),
        pytest.param((lift(0.4), lift(0.4, seconds=0.5), lift(0.4, 1.6, 0.5), STILL), id="a step between two rails"),
        pytest.param((lift(0.05), lift(0.5), lift(0.5), STILL), id="legs raised while lying"),
        pytest.param((lift(0.2), lift(0.4), lift(0.4), STILL, 1.0), id="a hop on to a table"),
        pytest.param((lift(0.08), STILL, STILL, STILL), id="on tiptoe"),
    ],
)
def test_hands_that_need_not_carry_the_body_do_not(motion):
    assert not held(*motion).any()

"""Procedural motion through the shipped model, and the checks that every result has to pass."""

from functools import cache

import numpy as np
import torch

from dnd.benchmark.simulated import film_keypoints
from dnd.estimate import estimate
from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.body.points import body_keypoints
from dnd_data.records import KeypointTrack
from support.independent_physics import G, against_pinocchio, newton_error

MASS = 70.0
body = cache(load_body)


@cache
def acted(activity, seconds, fps=30.0):
    """A procedural motion, and its keypoints (T, K, 3) in the world."""
    track = getattr(procedural, activity)(body(), np.zeros(10), np.random.default_rng(1234), seconds=seconds, fps=fps)
    tensors = (torch.from_numpy(x).double() for x in (track.betas, track.rotations, track.pelvis))
    return track, body_keypoints(body(), *tensors).numpy()


def filmed(activity, seconds):
    return film_keypoints(acted(activity, seconds)[1], np.random.default_rng(0))[0]


def run(track, **options):
    return estimate(track, body=body(), mass=MASS, **options)


def in_world(points, fps=30.0):
    return KeypointTrack(source="markers", fps=fps, frame="world", points=points)


def weights(motion):
    """On the feet."""
    return motion.grf[:, :4, 2].sum(1) / (MASS * G)


def assert_physical(motion, unexplained=0.06):
    """`unexplained` bounds the mean moment that nothing gives, in N·m/kg."""
    assert newton_error(motion) < 1e-6
    torques, moment, com, residual = against_pinocchio(motion)
    assert torques < 0.01
    assert moment < 0.1
    assert com < 1e-6
    assert residual / motion.mass < unexplained
    assert motion.grf[:, :4, 2].min() >= 0
    assert np.linalg.norm(motion.residual[:, :3], axis=-1).mean() < 0.05 * MASS * G

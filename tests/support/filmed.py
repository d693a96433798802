"""Small batches of procedural motion, and a model small enough to differentiate in a test."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch

from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.labels.takes import make_take
from dnd_data.simulate.filming import crop, film
from dnd_models.config import Architecture, Method
from dnd_models.module import DnD

TINY = Architecture(lifter_width=16, lifter_dilations=(1,), width=16, dilations=(1,), controller_width=8, gru_size=4)
body = cache(load_body)


@cache
def take(activity):
    track = getattr(procedural, activity)(body(), np.zeros(10), np.random.default_rng(0), seconds=4.0, fps=30.0)
    return make_take(track, body(), 30.0)


def batch(frames=8, seed=1, **options):
    """Three windows, of which the first has a moving camera whose rotation the model is not told."""
    rng = np.random.default_rng(seed)
    windows = [crop(take(activity), frames, rng) for activity in ("walk_and_jump", "squat", "stand")]
    filmed = film(windows, body(), 30.0, rng, **options)
    filmed["rotation_is_known"][0] = filmed["camera_is_still"][0] = filmed["travel_is_known"][0] = False
    filmed["told_travel"][0] = 0
    return filmed


def tiny_module(losses=None, version=1, **method):
    torch.manual_seed(0)
    return DnD(replace(TINY, version=version), Method(**method), losses)

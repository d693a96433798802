"""Procedural takes with their labels, made once."""

from functools import cache

import numpy as np

from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.corpus.gather import performed_take
from dnd_data.labels.demand import demand_of

FPS = 30.0


@cache
def performance(kind, seed, seconds=8.0):
    rng = np.random.default_rng(seed)
    return getattr(procedural, kind)(load_body(), rng.standard_normal(10), rng, seconds=seconds, fps=FPS)


@cache
def performed(kind, seed, seconds=8.0):
    return performed_take(performance(kind, seed, seconds), load_body())


def posed_take(take):
    return demand_of(load_body().skeleton(take.betas), take.rotations, take.pelvis, FPS)

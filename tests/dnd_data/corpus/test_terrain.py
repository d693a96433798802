"""Level walks on stairs, boxes and ramps."""

from functools import cache

import numpy as np
import pytest
import torch
from support.supported import FPS, performance, performed, posed_take

from dnd_data.body import load_body
from dnd_data.corpus.terrain import TERRAINS, is_walk, warp_walk
from dnd_data.geometry.signals import runs
from dnd_data.labels.takes import make_take


@cache
def level():
    return make_take(performance("walk_and_jump", 0, 9.0), load_body(), FPS).window(0, 170)


@cache
def warped(terrain, seed):
    return warp_walk(level(), load_body(), FPS, terrain, np.random.default_rng(seed))


def footholds(take):
    """The balls of the feet in mid-stance, in the order of time."""
    toes = posed_take(take).soles[:, 1::2]
    middles = [(sum(span) // 2, foot) for foot in (0, 1) for span in runs(take.contact[:, 1 + 2 * foot].numpy() > 0)]
    return np.array([toes[row, foot].numpy() for row, foot in sorted(middles)])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("terrain", TERRAINS)
def test_loaded_feet_stand_still_on_their_ground(terrain, seed):
    take = warped(terrain, seed)
    soles, loaded = posed_take(take).soles, take.force[..., 2] > 0.25
    assert soles.diff(dim=0).norm(dim=-1)[loaded[1:] & loaded[:-1]].mean() < 0.002
    assert (soles[..., 2] - take.ground.repeat_interleave(2, 1))[loaded].abs().mean() < 0.015
    assert take.ground.min() == pytest.approx(0, abs=0.03) and take.ground.max() > 0.07
    assert take.force[..., 2].sum(1).mean() == pytest.approx(1, abs=0.02)
    assert 0.3 < take.force[..., 2].sum(1).min() < take.force[..., 2].sum(1).max() < 2.2


@pytest.mark.parametrize(("terrain", "sign"), [("stairs up", 1), ("stairs down", -1)])
def test_stairs_are_even_and_have_short_treads(terrain, sign):
    steps = np.diff(footholds(warped(terrain, 0)), axis=0)
    stairs = steps[np.abs(steps[:, 2]) > 0.04]
    assert len(stairs) >= 2 and np.ptp(stairs[:, 2]) < 0.01
    assert 0.07 < sign * stairs[0, 2] < 0.24 and stairs[:, 0].max() < 0.4


def test_a_foot_comes_down_a_stair_toes_first():
    take = warped("stairs down", 0)
    soles = posed_take(take).soles[..., 2]
    landings = [start for start, _ in runs(take.contact[:, :2].any(1).numpy()) if start]
    lower = [row for row in landings if take.ground[row, 0] < take.ground[row, 1] - 0.02]
    assert lower and all(soles[row, 0] > soles[row, 1] + 0.02 for row in lower)


def test_knees_bend_further_on_stairs_and_never_backwards():
    def flexion(take):
        return torch.atan2(take.rotations[:, 4:6, 2, 1], take.rotations[:, 4:6, 1, 1])

    assert flexion(warped("stairs up", 0)).max() > flexion(level()).max() + 0.1
    assert all(flexion(warped(terrain, 0)).min() > 0 for terrain in TERRAINS)


def test_standing_is_no_walk():
    standing = performed("hold_pose", 0)
    assert is_walk(level(), load_body()) and not is_walk(standing, load_body())
    with pytest.raises(ValueError, match="forward steps"):
        warp_walk(standing, load_body(), FPS, "box", np.random.default_rng(0))

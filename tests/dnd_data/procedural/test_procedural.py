"""Synthetic motion against Newton's and Euler's laws, summed here over the body's segments."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.ndimage import binary_erosion
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from support.captured import posed

from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.body.points import support_points
from dnd_data.names import CONTACT_JOINTS, GRAVITY

FPS = 30.0
ON_THE_FLOOR = ("jump", "squat", "stand", "walk_and_jump", "hold_pose")
TAKES = [(kind, seed) for kind in ON_THE_FLOOR for seed in range(3)]
SOLE = 0.04 * np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(8) * np.pi / 4])  # Around each point.


@cache
def make(kind, seed, seconds=6.0, fps=FPS):
    rng = np.random.default_rng(seed)
    return getattr(procedural, kind)(load_body(), rng.standard_normal(10), rng, seconds=seconds, fps=fps)


@cache
def mechanics(kind, seed):
    """For the inner frames: the floor's force and its moment about the origin, over body weight, and the soles."""
    track = make(kind, seed)
    skeleton = load_body().skeleton(torch.from_numpy(track.betas), 1.0)
    turns, joints = posed(track)
    mass = skeleton.segment_mass.numpy()
    centres = joints + np.einsum("tjab,jb->tja", turns, skeleton.segment_com)
    soles = joints[:, CONTACT_JOINTS] + np.einsum("tjab,jb->tja", turns[:, CONTACT_JOINTS], skeleton.contact_offsets)
    loads = np.diff(centres, 2, axis=0) * FPS**2 / GRAVITY + [0, 0, 1]
    rates = Rotation.from_matrix(turns[1:] @ turns[:-1].mT).as_rotvec() * FPS
    inertia = turns @ skeleton.segment_inertia.numpy() @ turns.mT
    spin = np.einsum("tjab,tjb->ta", (inertia[1:] + inertia[:-1]) / 2, rates)
    moment = mass @ np.cross(centres[1:-1], loads) + np.diff(spin, axis=0) * FPS / GRAVITY
    return SimpleNamespace(force=mass @ loads, moment=moment, soles=soles[1:-1], com=mass @ centres[1:-1])


@pytest.mark.parametrize(("kind", "seed"), TAKES)
def test_feet_neither_sink_nor_slide(kind, seed):
    soles = mechanics(kind, seed).soles
    down = soles[..., 2] < 1e-3
    steps = np.linalg.norm(np.diff(soles[..., :2], axis=0), axis=-1)[down[1:] & down[:-1]]
    assert soles[..., 2].min() > -1e-3
    assert down.any(1).mean() > 0.6
    assert steps.mean() < 1e-4 and steps.max() < 0.004


@pytest.mark.parametrize(("kind", "seed"), TAKES)
def test_the_floor_can_give_the_force(kind, seed):
    take = mechanics(kind, seed)
    loaded = take.force[:, 2] > 0.3
    assert take.force[:, 2].min() > -0.01
    assert (np.linalg.norm(take.force[loaded, :2], axis=1) < 0.4 * take.force[loaded, 2]).all()
    outside = []
    for force, moment, soles in zip(take.force[loaded], take.moment[loaded], take.soles[loaded], strict=True):
        if len(down := soles[soles[:, 2] < 0.015, :2]):
            edges = ConvexHull((down[:, None] + SOLE).reshape(-1, 2)).equations
            outside.append((edges @ [-moment[1] / force[2], moment[0] / force[2], 1]).max())
    assert np.quantile(outside, 1.0 if kind in ("stand", "squat") else 0.95) < 0.005


@pytest.mark.parametrize(("kind", "seed"), [take for take in TAKES if "jump" in take[0]])
def test_flight_is_ballistic_and_lands_as_people_do(kind, seed):
    take = mechanics(kind, seed)
    flying = np.convolve(take.soles[..., 2].min(1) > 0.01, np.ones(3), "same") == 3
    assert flying.sum() > 5
    assert np.abs(take.force[flying]).max() < 0.01
    assert np.linalg.norm((take.moment - np.cross(take.com, take.force))[flying], axis=1).mean() < 0.02
    assert 2 < take.force[:, 2].max() < 4.8


def test_squats_vary_and_standing_sways():
    depths = [np.ptp(make("squat", seed).pelvis[:, 2]) for seed in range(8)]
    assert 0.1 < min(depths) < 0.3 and 0.4 < max(depths) < 0.7
    assert all(0.002 < np.ptp(mechanics("stand", seed).com[:, :2], axis=0).max() < 0.35 for seed in range(3))


@pytest.mark.parametrize("kind", procedural.__all__)
def test_a_seed_fixes_the_motion_at_any_rate(kind):
    slow, fast = (make(kind, 5, seconds=1.5, fps=fps) for fps in (20.0, 60.0))
    assert (len(slow), len(fast), slow.frame) == (30, 90, "world")
    np.testing.assert_allclose(slow.rotations, fast.rotations[::3], atol=1e-9)


def outside_of(points, take, frames):
    """How far the centre of pressure lies outside the outline around `points` (T, P, 3), NaN for those not in use."""
    distances = []
    for force, moment, places in zip(take.force[frames], take.moment[frames], points[frames], strict=True):
        edges = ConvexHull((places[np.isfinite(places[:, 0]), None, :2] + SOLE).reshape(-1, 2)).equations
        distances.append((edges @ [-moment[1] / force[2], moment[0] / force[2], 1]).max())
    return np.array(distances)


@pytest.mark.parametrize(("kind", "seed"), [("sit", 0), ("sit", 1), ("sit", 2), ("kneel", 1), ("kneel", 3)])
def test_off_the_seat_or_the_knee_the_feet_alone_balance_the_body(kind, seed):
    take, free = mechanics(kind, seed), ~make(kind, seed).support[1:-1].any(1)
    assert 0.15 < free.mean() < 0.9
    if kind == "kneel":  # The script lets the knee brake the body for the last few frames before it is called down.
        free = binary_erosion(free, iterations=4)
    assert np.quantile(outside_of(np.where(take.soles[..., 2:] < 0.015, take.soles, np.nan), take, free), 0.95) < 0.01
    assert take.soles[..., 2].min() > -1e-3 and take.force[:, 2].min() > 0.3


@pytest.mark.parametrize(("kind", "seed"), [("sit", 3), ("kneel", 1), ("hang", 1), ("hang", 6), ("hang", 13)])
def test_a_support_stays_where_it_is(kind, seed):
    track = make(kind, seed)
    skeleton = load_body().skeleton(torch.from_numpy(track.betas))
    points = support_points(skeleton, *map(torch.from_numpy, posed(track))).numpy()
    held = track.support[1:] & track.support[:-1]
    assert held.sum() > 20
    assert np.linalg.norm(np.diff(points, axis=0), axis=-1)[held].mean() < 0.0015
    assert np.abs(points[:, 3:, 2][track.support[:, 3:]]).max(initial=0) < 0.03


@pytest.mark.parametrize("seed", [1, 6, 13])
def test_whoever_hangs_is_under_or_over_their_hands(seed):
    track, take = make("hang", seed), mechanics("hang", seed)
    hanging = track.support[1:-1, 1:3].all(1) & (take.soles[..., 2].min(1) > 0.04)
    hands = posed(track)[1][1:-1, 22:].mean(1)
    assert hanging.sum() > 30
    assert np.linalg.norm((take.com - hands)[hanging, :2], axis=1).max() < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_a_drop_jump_falls_freely_from_its_box(seed):
    take, floor = mechanics("drop_jump", seed), make("drop_jump", seed).floor[1:-1]
    clearance = take.soles[..., 2].min(1) - floor
    flying = np.convolve(clearance > 0.01, np.ones(3), "same") == 3
    assert floor.max() > 0.1 and floor[-1] == pytest.approx(0) and clearance.min() > -2e-3
    assert np.abs(take.force[flying]).max() < 0.02
    assert 2 < take.force[:, 2].max() < 5.5

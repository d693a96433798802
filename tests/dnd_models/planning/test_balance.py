"""Euler's law in the plan, the legs that keep the feet in place, and a carried load."""

from dataclasses import replace

import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.courses import angular_momentum, balanced_course, laid_course

from dnd_data.labels.forces import FRICTION
from dnd_data.names import GRAVITY
from dnd_models.planning.balance import REACH_M, balance
from dnd_models.planning.course import with_load
from dnd_models.planning.legs import move_feet


def unexplained(course):
    """N·m/kg, (T - 2,), from the segments' angular momentum, which the balance itself never computes."""
    motion = course.as_motion()
    applied = torch.linalg.cross(motion.points - motion.com[:, :, None], motion.force).sum(2)[0, 1:-1]
    gained = angular_momentum(course.skeleton, course.rotations, course.fps)[0].diff(dim=0) * course.fps
    return GRAVITY * (gained - applied).norm(dim=-1)


def soles(course):
    return course.com[:, :, None] + course.stature().arms[:, :, :4]


@pytest.mark.parametrize("activity", ["walk_and_jump", "squat"])
def test_the_moments_balance_by_small_changes(activity):
    before, after = laid_course(activity), balanced_course(activity)
    assert unexplained(after).mean() < min(0.04, 0.25 * unexplained(before).mean())
    assert (after.com - before.com).norm(dim=-1).mean() < 0.02
    assert (soles(after) - soles(before))[..., :2].norm(dim=-1).mean() < 0.003
    assert after.shift[:, :, :4].norm(dim=-1).max() <= REACH_M["heel"] + 1e-9
    assert (after.force[:, :, :4, :2].norm(dim=-1) <= FRICTION * after.force[:, :, :4, 2] + 1e-9).all()


def test_what_no_posture_can_balance_is_left_as_a_residual():
    course = laid_course("stand")
    forward = (soles(course)[:, :, 1::2] - soles(course)[:, :, ::2]).mean((1, 2)) * torch.tensor([1.0, 1.0, 0.0])
    move = (0.4 * forward / forward.norm()).expand(1, len(course), 2, 3)
    leaning = balance(replace(course, rotations=move_feet(course.skeleton, course.rotations, move, course.fps)))
    assert leaning.actuation[..., 3:].norm(dim=-1).mean() > 0.08
    assert (leaning.com - course.com).norm(dim=-1).max() < 0.1


@given(st.integers(0, 2**31))
def test_the_feet_go_where_they_are_moved(seed):
    course = laid_course("squat")
    course = course.rows(slice(deepest := int(course.com[0, :, 2].argmin()), deepest + 1))
    move = 0.015 * torch.randn(1, 1, 2, 3, generator=torch.Generator().manual_seed(seed)).double()
    moved = soles(replace(course, rotations=move_feet(course.skeleton, course.rotations, move, course.fps))) - soles(
        course
    )
    assert (moved - move.repeat_interleave(2, 2)).norm(dim=-1).max() < 0.25 * move.norm(dim=-1).max()


@pytest.mark.parametrize("place", ["hands", "back", "shoulders"])
def test_the_feet_carry_a_load_while_it_is_held(place):
    course = laid_course("stand")
    weight = 0.3 * (torch.arange(len(course)) >= 90).double()[None]
    on_feet = with_load(course, place, weight).force[0, :, :4, 2].sum(-1)
    assert [on_feet[:90].mean(), on_feet[90:].mean()] == pytest.approx([1.0, 1.3], abs=0.01)


def test_a_knee_that_straightens_at_a_fast_rate_gets_no_jolt():
    skeleton, time = laid_course("stand").skeleton, torch.arange(150).double() / 150
    rotations = torch.eye(3).double().repeat(1, 150, 24, 1, 1)
    bend = 0.4 * (2 * torch.pi * time).cos()
    rotations[0, :, 4] = roma.rotvec_to_rotmat(bend[:, None] * torch.tensor([1.0, 0.0, 0.0]))
    lift = torch.tensor([0.0, 0.01, 0.0]).double().expand(1, 150, 2, 3)

    def jolt(fps):
        knee = roma.rotmat_to_rotvec(move_feet(skeleton, rotations, lift, fps)[0, :, 4])[:, 0]
        return knee.diff(n=2).abs().max()

    assert jolt(150.0) < 0.4 * jolt(30.0)  # At the networks' own rate, nothing is smoothed.

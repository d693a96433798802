"""The rollout's physics, and the rows of the corrections table that concern the model."""

from dataclasses import replace

import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.courses import angular_momentum, balanced_course, laid_course
from support.filmed import batch, body, tiny_module

from dnd.estimate.reliability import departures
from dnd_data.body.articulation import FEET
from dnd_data.body.points import turn_root
from dnd_data.labels.forces import FRICTION
from dnd_data.names import GRAVITY
from dnd_models.config import Method
from dnd_models.inference import model_input
from dnd_models.networks.controller import attend
from dnd_models.networks.rotations import accumulate
from dnd_models.planning.ground import Sharing
from dnd_models.planning.legs import move_feet
from dnd_models.planning.orientation import levelled
from dnd_models.rollout.simulator import Simulator, roll_out
from dnd_models.training.losses import Truth, compute_losses
from dnd_models.weights import load_model

UP = torch.tensor([0.0, 0.0, 1.0], dtype=torch.float64)


@pytest.fixture(scope="module")
def filmed():
    return {key: x.double() if x.is_floating_point() else x for key, x in batch(frames=12).items()}


@pytest.fixture(scope="module")
def model():
    return load_model().in_double_precision()


@pytest.fixture(scope="module")
def plan(model, filmed):
    return model.network(*model_input(filmed), body(), 30.0)


@pytest.fixture(scope="module")
def course(model, plan):
    return model.settle(model.lay_course(plan))


@pytest.fixture(scope="module")
def motion(course):
    return roll_out(course, Method())


def test_nothing_but_the_reported_forces_moves_the_center_of_mass(motion):
    acceleration = motion.com.diff(n=2, dim=1) * 30**2 / GRAVITY
    torch.testing.assert_close(acceleration, (motion.force.sum(2) + motion.residual[..., :3] - UP)[:, 1:-1])


def test_nothing_but_the_reported_moments_turns_the_body():
    course = balanced_course("walk_and_jump")
    motion = roll_out(course, Method())
    applied = torch.linalg.cross(motion.points - motion.com[:, :, None], motion.force).sum(2) + motion.residual[..., 3:]
    gained = angular_momentum(course.skeleton, motion.rotations, course.fps).diff(dim=1) * course.fps
    assert (gained - applied[:, 1:-1]).norm(dim=-1).mean() < 0.15 * gained.norm(dim=-1).mean()
    assert motion.residual[..., 3:].norm(dim=-1).mean() * GRAVITY < 0.03


def test_angular_momentum_is_constant_in_flight():
    course = balanced_course("walk_and_jump")
    motion = roll_out(course, Method())
    airborne = motion.force[0].abs().sum((1, 2)) == 0
    assert airborne.sum() > 5
    before, after = (
        angular_momentum(course.skeleton, rotations, course.fps)[0].diff(dim=0)[airborne[1:-1]].norm(dim=-1).mean()
        for rotations in (laid_course("walk_and_jump").rotations, motion.rotations)
    )
    assert after * course.fps * GRAVITY < 0.03
    assert after < 0.25 * before


def test_without_contact_the_body_starts_to_fall(model, plan):
    lifted = replace(plan, physics=replace(plan.physics, contact_logits=plan.physics.contact_logits * 0 - 20))
    motion = roll_out(model.lay_course(lifted), Method())
    assert motion.force.abs().max() == 0
    assert (motion.com[:, :3, 2].diff(n=2) * 30**2 < -0.9 * GRAVITY).all()


def test_a_rollout_in_two_parts_has_no_seam(course, motion):
    simulator = Simulator(course, Method())
    _, state = simulator.run(simulator.planned_state(0), 0, 5)
    torch.testing.assert_close(simulator.run(state, 5, 11)[0].rotations, motion.rotations[:, 5:])


def test_euler_joints_follow_ball_joints(course, motion):
    euler = roll_out(course, Method(joints="euler"))
    assert roma.rotmat_geodesic_distance(euler.rotations, motion.rotations).mean() < 0.01


@pytest.mark.parametrize(("solver", "tolerance"), [("cvxpylayers", 1e-3), ("paper", 0.5)])
def test_the_convex_solvers_drive_the_rollout(course, motion, solver, tolerance):
    simulator = Simulator(course, Method(solver=solver))
    convex = simulator.run(simulator.planned_state(0), 0, 1)[0]
    assert (convex.rotations - motion.rotations[:, :2]).abs().max() < tolerance


def tumbling(frames):
    """A camera that is shaken hard about all axes, (1, T, 3, 3)."""
    time = torch.arange(frames, dtype=torch.float64)[:, None] / 30
    return roma.rotvec_to_rotmat(0.25 * (time * torch.tensor([5.0, 7.0, 4.0]) + torch.arange(3)).sin())[None]


def test_row_3_a_tumbling_camera_changes_nothing_in_the_world():
    course = balanced_course("walk_and_jump").rows(slice(40, 80))
    shaken = replace(course, camera_rotation=course.camera_rotation @ tumbling(len(course)))
    steady = roll_out(course, Method())

    def largest_difference(method):
        return roma.rotmat_geodesic_distance(roll_out(shaken, method).rotations, steady.rotations)[..., 0].max()

    assert largest_difference(Method()) < 0.015
    assert largest_difference(Method(inertial_forces=False)) > 0.05


def test_row_5_the_cameras_orientation_is_a_product_of_its_turns():
    true = tumbling(60)
    turns, sight = true[:, :-1].mT @ true[:, 1:], torch.tensor([1.0, 0.0, 0.0]).double().expand(1, 60, 3)
    ours = levelled(true[..., 2, :], turns, torch.zeros(1, 59, 3).double(), sight).world_from_camera
    torch.testing.assert_close(ours[:, :1].mT @ ours, true[:, :1].mT @ true)
    torch.testing.assert_close(accumulate(turns), true[:, :1].mT @ true)
    summed = roma.rotvec_to_rotmat(roma.rotmat_to_rotvec(turns).sum(1))
    assert roma.rotmat_geodesic_distance(summed, true[:, 0].mT @ true[:, -1]) > 0.05


def test_row_6_the_rollout_holds_a_planted_foot_in_the_world_while_the_camera_turns(model):
    course = balanced_course("stand").rows(slice(30))
    wobble = 0.005 * torch.arange(30.0).mul(0.6).sin()[None, :, None, None] * torch.tensor([[1.0, 0, 0], [-1.0, 0, 0]])
    course = replace(
        course,
        rotations=move_feet(course.skeleton, course.rotations, wobble.double(), course.fps),
        camera_rotation=course.camera_rotation @ tumbling(30),
    )

    def slide(motion):
        soles = motion.com[:, :, None] + replace(course, rotations=motion.rotations).stature().arms[:, :, :4]
        return soles.diff(dim=1).norm(dim=-1).mean()

    assert slide(course.as_motion()) > 0.0015
    assert slide(model.simulate(course)) < 0.6 * slide(course.as_motion())


def test_a_body_torn_from_an_impossible_course_takes_it_up_again_and_is_doubted():
    course = balanced_course("stand").rows(slice(40))
    leap = torch.zeros_like(course.com)
    leap[:, 13:18, 0] = 1.0
    impossible = replace(course, com=course.com + leap)
    motion = roll_out(impossible, Method())
    assert roma.rotmat_geodesic_distance(motion.rotations, course.rotations)[:, 30:].amax(-1).median() < 1.0
    (doubted,) = departures(impossible.rotations, motion, course.fps).values()
    assert doubted[15:20].all()
    assert not doubted[:8].any()


def test_the_untrained_model_already_tracks_its_input():
    module, given = tiny_module().eval(), batch(frames=16, as_poses=True)
    given["initial_rotations"], given["initial_pelvis"] = given["rotations"], given["pelvis"]
    assert module.losses(given)["mpjpe_mm"] < 40


def test_row_8_attention_averages_across_the_half_turn():
    angles = torch.tensor([3.0, -3.0, 3.0, -3.0, 3.0])
    rotations = roma.rotvec_to_rotmat(angles[:, None] * torch.tensor([0.0, 1.0, 0.0]))[None, :, None]
    mean = attend(rotations, torch.tensor([0.25, 0.5, 0.25]).expand(1, 5, 1, 3))[0, 2, 0]
    # The mean of the angles themselves is zero, which faces the other way.
    torch.testing.assert_close(mean, torch.diag(torch.tensor([-1.0, 1.0, -1.0])), atol=1e-5, rtol=0)


def test_row_10_the_whole_root_residual_is_reported_and_penalised(filmed, plan, course, motion):
    def penalty(motion):
        return compute_losses(plan, motion, Truth.of(filmed, body()), body())["regularization"]

    # Feet cannot twist a body up to such a spin, so the rest shows as a residual.
    spin = roma.rotvec_to_rotmat(0.04 * torch.arange(12.0)[:, None] ** 2 * UP)
    spun = roll_out(replace(course, rotations=turn_root(course.rotations, spin)), Method(solver="none"))
    assert spun.residual[..., 5].mean() > motion.residual[..., 5].mean() + 0.03
    for part in (slice(0, 3), slice(3, 6)):
        residual = motion.residual.clone()
        residual[..., part] += 1
        assert penalty(replace(motion, residual=residual)) > penalty(motion) + 1


@given(st.integers(0, 2**31))
def test_row_11_the_ground_only_pushes_inside_its_friction_cone(seed):
    generator = torch.Generator().manual_seed(seed)
    wanted, proposed = torch.randn(50, 3, generator=generator), torch.randn(50, 4, 3, generator=generator)
    proposed[..., 2].abs_()
    support = torch.rand(50, 4, generator=generator) * (torch.rand(50, 4, generator=generator) > 0.3)
    force = Sharing.of(proposed, support).forces(wanted, FEET)
    assert (force[..., :2].norm(dim=-1) <= FRICTION * force[..., 2] + 1e-5).all()
    assert (force[support == 0] == 0).all()

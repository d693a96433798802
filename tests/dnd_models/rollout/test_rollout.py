"""The rollout's physics, and the rows of the corrections table that concern the model."""

from dataclasses import replace

import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.filmed import batch, body, tiny_module

from dnd_data.labels.forces import FRICTION
from dnd_data.names import GRAVITY
from dnd_models.config import Method
from dnd_models.inference import model_input
from dnd_models.networks.controller import attend
from dnd_models.planning.ground import share_force
from dnd_models.rollout.simulator import Simulator, roll_out
from dnd_models.training.losses import Truth, compute_losses
from dnd_models.weights import load_model

UP = torch.tensor([0.0, 0.0, 1.0], dtype=torch.float64)


@pytest.fixture(scope="module")
def filmed():
    return {key: x.double() if x.is_floating_point() else x for key, x in batch(frames=12).items()}


@pytest.fixture(scope="module")
def plan(filmed):
    return load_model().in_double_precision().network(*model_input(filmed), body(), 30.0)


@pytest.fixture(scope="module")
def motion(plan):
    return roll_out(plan, Method(), sample=False)


def test_nothing_but_the_reported_forces_moves_the_center_of_mass(motion):
    acceleration = motion.com.diff(n=2, dim=1) * 30**2 / GRAVITY
    torch.testing.assert_close(acceleration, (motion.force.sum(2) + motion.residual[..., :3] - UP)[:, 1:-1])


def test_without_contact_the_body_starts_to_fall(plan):
    lifted = replace(plan, physics=replace(plan.physics, contact_logits=plan.physics.contact_logits * 0 - 20))
    motion = roll_out(lifted, Method(), sample=False)
    assert motion.force.abs().max() == 0
    assert (motion.com[:, :3, 2].diff(n=2) * 30**2 < -0.9 * GRAVITY).all()


def test_a_rollout_in_two_parts_has_no_seam(plan, motion):
    simulator = Simulator(plan, Method(), sample=False)
    _, state = simulator.run(simulator.planned_state(0), 0, 5)
    torch.testing.assert_close(simulator.run(state, 5, 11)[0].rotations, motion.rotations[:, 5:])


def test_euler_joints_follow_ball_joints(plan, motion):
    euler = roll_out(plan, Method(joints="euler"), sample=False)
    assert roma.rotmat_geodesic_distance(euler.rotations, motion.rotations).mean() < 0.01


@pytest.mark.parametrize(("solver", "tolerance"), [("cvxpylayers", 1e-3), ("paper", 0.5)])
def test_the_convex_solvers_drive_the_rollout(plan, motion, solver, tolerance):
    simulator = Simulator(plan, Method(solver=solver), sample=False)
    convex = simulator.run(simulator.planned_state(0), 0, 1)[0]
    assert (convex.rotations - motion.rotations[:, :2]).abs().max() < tolerance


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


def test_row_10_the_whole_root_residual_is_reported_and_penalised(filmed, plan, motion):
    def penalty(motion):
        return compute_losses(plan, motion, Truth.of(filmed, body()), body())["regularization"]

    # With η at zero, the PD controller's root entries are all that can turn a body whose target spins.
    spin = roma.rotvec_to_rotmat(0.02 * torch.arange(12.0)[:, None] ** 2 * UP)
    target = torch.cat([(spin @ plan.control.target[:, :, 0])[:, :, None], plan.control.target[:, :, 1:]], dim=2)
    physics = replace(plan.physics, root_actuation=0 * plan.physics.root_actuation)
    spun = roll_out(
        replace(plan, physics=physics, control=replace(plan.control, target=target)), Method(solver="none"), False
    )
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
    force = share_force(wanted, proposed, support)
    assert (force[..., :2].norm(dim=-1) <= FRICTION * force[..., 2] + 1e-5).all()
    assert (force[support == 0] == 0).all()

"""Friction cones, the forces that a motion needs, and sampled contacts."""

import cvxpy
import numpy as np
import pytest
import torch
from rigid_models import human, normal, random_tree
from scipy.spatial.transform import Rotation
from torch.testing import assert_close

import rbdyn


def test_the_projection_is_the_nearest_force_in_the_cone(backend):
    """Moreau: a force is the sum of its projections on a cone and on the polar cone, which are at right angles."""
    forces = torch.cat([normal(200, 3, seed=0), torch.tensor([[0.0, 0, 0], [0, 0, 1], [0, 0, -1]])]).requires_grad_()
    inside = rbdyn.project_to_friction_cone(forces, 0.6)
    rest = forces - inside
    assert (inside[:, :2].norm(dim=-1) <= 0.6 * inside[:, 2] + 1e-12).all()
    assert (0.6 * rest[:, :2].norm(dim=-1) <= -rest[:, 2] + 1e-12).all()
    assert (inside * rest).sum(-1).abs().max() < 1e-12
    assert torch.autograd.grad(inside.sum(), forces)[0].isfinite().all()


@pytest.mark.parametrize("seed", range(3))
def test_a_wrench_is_shared_as_a_cone_solver_shares_it(seed):
    points, prior = 0.3 * normal(4, 3, seed=seed), normal(4, 3, seed=seed + 10)
    wrench = normal(6, seed=seed + 20) + torch.tensor([0, 0, 2, 0, 0, 0])
    ours = rbdyn.distribute_wrench(points, wrench, prior=prior, force_weight=0.01, friction=0.5)
    forces = cvxpy.Variable((4, 3))
    moment = sum(np.cross(point, np.eye(3)).T @ forces[index] for index, point in enumerate(points.numpy()))
    cost = cvxpy.sum_squares(cvxpy.hstack([cvxpy.sum(forces, axis=0), moment]) - wrench.numpy())
    cost += 0.01 * cvxpy.sum_squares(forces - prior.numpy())
    cones = [cvxpy.norm(forces[:, :2], axis=1) <= 0.5 * forces[:, 2]]
    cvxpy.Problem(cvxpy.Minimize(cost), cones).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert_close(ours, torch.from_numpy(forces.value), rtol=0, atol=1e-4)


@pytest.mark.parametrize("normal_of_the_slope", [(0.3, -0.5, 1.0), (1.0, 0.0, 0.0), (0.0, 0.0, -2.0)])
def test_cones_on_a_slope_are_the_level_ones_turned(normal_of_the_slope):
    turn = torch.from_numpy(Rotation.align_vectors([normal_of_the_slope], [(0, 0, 1)])[0].as_matrix())
    forces, points, wrench = normal(50, 3, seed=0), 0.3 * normal(4, 3, seed=1), normal(2, 3, seed=2)
    projected = rbdyn.project_to_friction_cone(forces @ turn.T, 0.6, normal_of_the_slope)
    assert_close(projected @ turn, rbdyn.project_to_friction_cone(forces, 0.6))

    wrench[0, 2] += 3
    options = {"force_weight": torch.tensor([0.03, 0.03, 0.01]), "friction": 0.5}
    shared = rbdyn.distribute_wrench(points @ turn.T, (wrench @ turn.T).ravel(), normals=normal_of_the_slope, **options)
    assert_close(shared @ turn, rbdyn.distribute_wrench(points, wrench.ravel(), **options))


def test_shared_forces_pass_gradcheck():
    inputs = (0.3 * normal(4, 3, seed=0), normal(6, seed=1) + torch.tensor([0, 0, 2, 0, 0, 0]))
    torch.manual_seed(0)
    assert torch.autograd.gradcheck(
        lambda *x: rbdyn.distribute_wrench(*x, force_weight=0.01), [x.requires_grad_() for x in inputs], fast_mode=True
    )


def test_inverse_dynamics_finds_the_forces_of_standing_and_says_what_is_impossible():
    model = human()
    upright = torch.zeros(model.nv, dtype=torch.float64).index_fill(0, torch.tensor(3), torch.pi / 2)
    q, rest, weight = rbdyn.integrate(model, model.neutral(), upright), 0 * upright, 9.81 * model.masses.sum()
    tau, forces = rbdyn.contact_inverse_dynamics(model, q, rest, rest)
    assert tau[:6].abs().max() < 0.05
    assert_close(forces[:, 2].sum(), weight, rtol=1e-4, atol=0)
    pressure_centre = forces[:, 2] @ rbdyn.point_positions(model, q) / weight
    assert_close(pressure_centre[:2], rbdyn.center_of_mass(model, q)[:2], rtol=0, atol=1e-3)

    diving = rest.index_fill(0, torch.tensor(1), -2 * 9.81)  # The ground would have to pull.
    tau, forces = rbdyn.contact_inverse_dynamics(model, q, rest, diving, ["left_heel", "right_heel"])
    assert forces.shape == (2, 3) and forces.abs().max() < 1e-6
    assert_close(tau[:3].norm(), weight)

    left = torch.tensor([True, True, False, False])
    assert rbdyn.contact_inverse_dynamics(model, q, rest, rest, active=left).forces[2:].abs().max() == 0


def test_a_fixed_base_leaves_contact_forces_open():
    model = random_tree(1)
    with pytest.raises(ValueError, match="floating base"):
        rbdyn.contact_inverse_dynamics(model, model.neutral(), torch.zeros(model.nv), torch.zeros(model.nv))


def test_sampled_contacts_have_the_right_odds_and_pass_gradients():
    logits = torch.tensor([-2.0, 0.0, 1.0], requires_grad=True)
    drawn = rbdyn.sample_contacts(logits.expand(20_000, 3), hard=True, generator=torch.Generator().manual_seed(0))
    assert set(drawn.unique().tolist()) == {0.0, 1.0}
    assert_close(drawn.mean(0), logits.sigmoid(), rtol=0, atol=0.01)
    assert (torch.autograd.grad(drawn.sum(), logits)[0] > 0).all()

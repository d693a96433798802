"""The constrained update: its optimality conditions, cvxpylayers, and the paper's problem."""

import pytest
import torch
from rigid_models import human, normal, random_state
from torch.testing import assert_close

import rbdyn


@pytest.fixture(scope="module")
def problem():
    model = human()
    q, v, _ = random_state(model, (2,))
    weights = torch.tensor([[60.0, 1e3, 0.0, 5.0], [1e4, 1e4, 1e4, 1e4]], dtype=torch.float64)[..., None]
    return rbdyn.mass_matrix(model, q), v, rbdyn.point_jacobians(model, q), weights, 0.1 * normal(2, 4, 3, seed=1)


def slip(jacobians, v, offset):
    return torch.einsum("...piv,...v->...pi", jacobians, v) + offset


def test_the_answer_is_optimal(problem, backend):
    inertia, v, jacobians, weights, offset = problem
    velocity, impulses = rbdyn.constrained_update(*problem)
    assert_close(impulses, -weights * slip(jacobians, velocity, offset))
    assert_close((inertia @ (velocity - v)[..., None])[..., 0], torch.einsum("bpi,bpiv->bv", impulses, jacobians))
    assert slip(jacobians, velocity, offset)[1].abs().max() < 0.01 < 1 < slip(jacobians, v, offset)[1].abs().max()
    assert impulses[0, 2].abs().max() == 0


def test_cvxpylayers_gives_the_same_answer_and_gradients(problem):
    def solve(solver):
        leaves = [x.clone().requires_grad_() for x in problem]
        velocity, impulses = rbdyn.constrained_update(*leaves, solver=solver)
        total = (velocity * normal(2, 75, seed=2)).sum() + (impulses * normal(2, 4, 3, seed=3)).sum()
        gradients = list(torch.autograd.grad(total, leaves))
        gradients[3] = gradients[3] * (problem[3] > 0)  # The cone program takes √weight, which has no slope at zero.
        return velocity, impulses, *gradients

    ours, theirs = solve("fast"), solve("cvxpylayers")
    assert_close(ours[:2], theirs[:2], rtol=0, atol=1e-4)
    for gradient, expected in zip(ours[2:], theirs[2:], strict=True):
        assert_close(gradient, expected, rtol=0, atol=1e-4 * expected.abs().max().item())


@pytest.mark.parametrize("solver", ["cvxpylayers", "paper"])
def test_the_cone_solvers_leave_a_body_in_flight_alone_without_gradients(problem, solver):
    inertia, v, jacobians, weights, _ = problem
    velocity, impulses = rbdyn.constrained_update(inertia, v, jacobians, 0 * weights, solver=solver)
    assert_close((velocity, impulses), (v, torch.zeros_like(impulses)), rtol=0, atol=1e-6)


def test_the_papers_problem_holds_planted_points_to_a_centimetre_a_second(problem):
    inertia, v, jacobians, weights, offset = problem
    v = v.clone().requires_grad_()
    velocity = rbdyn.constrained_update(inertia, v, jacobians, weights, offset, solver="paper").velocity
    speeds, planted = slip(jacobians, velocity, offset).norm(dim=-1), weights[..., 0] > 0
    assert speeds[planted].max() < 0.01 + 1e-6 and speeds[~planted].min() > 0.1

    def cost(new):
        return (new - v)[:, :3].norm(dim=-1) + (new - v)[:, 3:].norm(dim=-1)

    least_squares = rbdyn.constrained_update(torch.eye(75), v, jacobians, 1e8 * planted[..., None], offset).velocity
    assert (cost(velocity) < cost(least_squares)).all()
    (gradient,) = torch.autograd.grad(velocity.square().sum(), v)
    assert gradient.isfinite().all() and gradient.abs().max() > 0


@pytest.mark.parametrize("nv", [1, 7, 12, 250])
def test_any_positive_definite_matrix_will_do_and_its_zeros_get_gradients(nv):
    """An arrow that points the wrong way fills in as it is factored."""
    inertia = torch.eye(nv, dtype=torch.float64) * (2 + nv)
    inertia[-1, :-1] = inertia[:-1, -1] = 1.0
    problem = inertia, normal(nv, seed=0), normal(2, 3, nv, seed=1), normal(2, 3, seed=2).exp()

    def solve():
        leaves = [x.clone().requires_grad_() for x in problem]
        velocity, impulses = rbdyn.constrained_update(*leaves)
        return velocity, impulses, *torch.autograd.grad(velocity.square().sum() + impulses.sum(), leaves)

    with rbdyn.use_reference():
        expected = solve()
    assert_close(solve(), expected)


def test_float32_survives_stiff_redundant_contacts(problem):
    inertia, v, jacobians, _, _ = problem
    doubled = inertia, v, torch.cat([jacobians, jacobians], dim=1), torch.full((8,), 1e4)
    velocity = rbdyn.constrained_update(*(x.float() for x in doubled)).velocity
    assert_close(velocity.double(), rbdyn.constrained_update(*doubled).velocity, rtol=0, atol=2e-3)


def test_mistakes_are_named(problem):
    inertia, v, jacobians, weights, _ = problem
    with pytest.raises(ValueError, match=r"Choose from \['fast', 'cvxpylayers', 'paper'\]"):
        rbdyn.constrained_update(*problem, solver="osqp")
    with pytest.raises(ValueError, match=r"`mass_matrix` has shape \(2, 74, 75\), but must have shape \(..., 75, 75\)"):
        rbdyn.constrained_update(inertia[:, 1:], v, jacobians, weights)

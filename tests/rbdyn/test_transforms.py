"""`torch.func`, forward mode and `torch.compile` run the kernels, and agree with the plain calls and the reference."""

import pytest
import torch
from rigid_cases import FUNCTIONS, call, operands
from rigid_models import normal, random_state, random_tree
from torch.autograd import forward_ad
from torch.func import grad, jacfwd, jacrev, jvp, vmap
from torch.testing import assert_close

import rbdyn
from rbdyn._dispatch import choice

MODEL = random_tree(0, 9)
SMALL = rbdyn.Model.from_arrays(
    [-1, 0], ["revolute"] * 2, masses=[1, 2], coms=normal(2, 3, seed=0), axes=normal(2, 3, seed=1)
)
Q, V, A = random_state(MODEL, (3,))
TRANSFORMABLE = [name for name in FUNCTIONS if name != "constrained_update"]


@pytest.fixture
def only_kernels(monkeypatch):
    monkeypatch.setattr(choice, "evaluate_in_pytorch", None)


def compiled(function, backend="aot_eager", **options):
    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, backend=backend, **options)


def torque(q, v, a):
    return rbdyn.inverse_dynamics(MODEL, q, v, a)


@pytest.mark.parametrize("name", TRANSFORMABLE)
def test_vmap_gives_the_batched_result(name, request):
    values = operands(name, MODEL, (3,), per_sample=True)
    request.getfixturevalue("only_kernels")
    assert_close(vmap(lambda x: call(name, MODEL, x))(values), call(name, MODEL, values))


def test_vmap_nests_over_any_axes_beside_leading_ones(only_kernels):
    mapped = vmap(vmap(torque, in_dims=(None, 1, None)), in_dims=(0, None, None))(Q, V.T, A[:2])
    assert_close(mapped, torque(Q[:, None, None], V[:, None], A[:2]))
    with pytest.raises(ValueError, match=r"`v` has shape \(\)"):
        vmap(torque, in_dims=(None, 0, None))(Q[0], V[0], A[0])


def test_every_way_to_a_jacobian_gives_the_analytic_one(only_kernels):
    expected = rbdyn.inverse_dynamics_derivatives(MODEL, Q, V, A).by_v
    for jacobian in (jacrev, jacfwd):
        assert_close(vmap(jacobian(torque, argnums=1))(Q, V, A), expected)
    for strategy in ("reverse-mode", "forward-mode"):
        found = torch.autograd.functional.jacobian(
            lambda v: torque(Q[0], v, A[0]), V[0], vectorize=True, strategy=strategy
        )
        assert_close(found, expected[0])
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(torque(Q, forward_ad.make_dual(V, A), A)).tangent
    assert_close(tangent, (expected @ A[..., None])[..., 0])
    assert_close(grad(lambda v: vmap(torque)(Q, v, A).sum())(V), expected.sum(-2))


@pytest.mark.parametrize("outer", [jacrev, jacfwd])
@pytest.mark.parametrize("inner", [jacrev, jacfwd])
def test_second_derivatives_in_any_order_of_modes(outer, inner):
    q, v, a = random_state(SMALL)
    hessian = outer(inner(lambda q: rbdyn.inverse_dynamics(SMALL, q, v, a)))
    with rbdyn.use_reference():
        expected = hessian(q)
    assert expected.abs().max() > 1
    assert_close(hessian(q), expected)


def test_the_constrained_update_takes_transforms_too():
    values = operands("constrained_update", MODEL, (3,), per_sample=True)
    assert_close(
        vmap(lambda x: call("constrained_update", MODEL, x))(values), call("constrained_update", MODEL, values)
    )
    _, tangents = jvp(lambda v: call("constrained_update", MODEL, values | {"v": v}), (values["v"],), (A,))
    linear = call("constrained_update", MODEL, values | {"v": A, "forces": 0 * values["forces"]})
    assert_close(tangents, linear)


def test_every_function_compiles_into_one_graph():
    values = {name: operands(name, MODEL, (3,)) for name in FUNCTIONS}

    def everything(values):
        return [call(name, MODEL, values[name]) for name in FUNCTIONS]

    assert_close(compiled(everything, backend="eager")(values), everything(values))


def test_a_compiled_loss_has_its_gradient_at_any_batch_size():
    def loss(q, v, tau):
        a = rbdyn.forward_dynamics(SMALL, q, v, tau, forces={"body_1": (0.0, 0.0, 1.0)})
        return a.square().sum() + rbdyn.forward_kinematics(SMALL, q, ["body_1"]).positions.sum()

    fast = compiled(loss, dynamic=True)
    for batch in (3, 5):
        state = [x.clone().requires_grad_() for x in random_state(SMALL, (batch,))]
        assert_close(*(torch.autograd.grad(f(*state), state) for f in (fast, loss)))


def test_the_reference_compiles_into_one_graph():
    state = random_state(SMALL, (3,))
    expected = rbdyn.forward_dynamics(SMALL, *state)
    with rbdyn.use_reference():
        assert_close(compiled(rbdyn.forward_dynamics)(SMALL, *state), expected)


def test_transforms_compile_into_calls_of_the_operator(only_kernels):
    jacobians = compiled(vmap(jacrev(torque, argnums=2)))
    assert_close(jacobians(Q, V, A), rbdyn.mass_matrix(MODEL, Q))
    with torch.profiler.profile() as profile:
        jacobians(Q, V, A)
    assert "rbdyn::run" in {event.name for event in profile.events()}


def test_one_compiled_function_tells_models_apart():
    other = rbdyn.Model.from_arrays([-1, 0], ["prismatic"] * 2, masses=[1, 2])
    fast, state = compiled(rbdyn.inverse_dynamics), random_state(SMALL, (3,))
    for model in (SMALL, other):
        assert_close(fast(model, *state), rbdyn.inverse_dynamics(model, *state))


@pytest.mark.slow
def test_inductor(backend):
    state = [x.clone().requires_grad_() for x in random_state(SMALL, (3,))]
    functions = compiled(rbdyn.forward_dynamics, backend="inductor"), rbdyn.forward_dynamics
    assert_close(*(torch.autograd.grad(f(SMALL, *state).square().sum(), state) for f in functions))

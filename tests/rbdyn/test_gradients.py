"""Derivatives against finite differences."""

import pytest
import torch
from rigid_cases import FUNCTIONS, LARGE, call, operands
from rigid_models import human, random_state, random_tree
from torch.autograd import gradcheck, gradgradcheck

import rbdyn

MODELS = {"tree": random_tree(0, 9), "human": human()}


def as_function(name, model, values):
    def function(*tensors):
        return call(name, model, dict(zip(values, tensors, strict=True)))

    torch.manual_seed(0)
    return function, [x.clone().requires_grad_() for x in values.values()]


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in LARGE])
@pytest.mark.parametrize("pose", ["random", "zero rotation"])
def test_gradcheck_on_the_human(name, pose, backend):
    model = MODELS["human"]
    values = operands(name, model)
    if pose == "zero rotation":
        still = {"q": model.neutral(), "q_end": model.neutral(), "v": torch.zeros(model.nv, dtype=torch.float64)}
        values |= {key: x for key, x in still.items() if key in values}
    # The inertia of a toe is 1e-5, so the step must be far smaller.
    assert gradcheck(*as_function(name, model, values), eps=1e-7, atol=1e-4, rtol=1e-4, fast_mode=True)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradcheck_with_every_kind_of_joint(name):
    model = MODELS["tree"]
    assert gradcheck(*as_function(name, model, operands(name, model, (2,), per_sample=True)), fast_mode=True)


@pytest.mark.parametrize(
    "name",
    [
        "inverse_dynamics",
        "mass_matrix",
        "integrate",
        "constrained_update",
        pytest.param("implicit_pd", marks=pytest.mark.slow),
    ],
)
def test_second_derivatives(name):
    model = random_tree(2, 4)
    assert gradgradcheck(*as_function(name, model, operands(name, model)), fast_mode=True)


def test_one_tensor_as_two_arguments_is_differentiated_once_for_each():
    model = MODELS["tree"]
    q, v, _ = random_state(model)
    total = rbdyn.inverse_dynamics(model, q, v.requires_grad_(), v).square().sum()
    (with_graph,) = torch.autograd.grad(total, v, create_graph=True)
    torch.testing.assert_close(with_graph, torch.autograd.grad(total, v)[0])


def test_an_operand_changed_in_place_is_noticed():
    q, v, a = random_state(MODELS["tree"])
    tau = rbdyn.inverse_dynamics(MODELS["tree"], q, v, a.requires_grad_())
    q += 1
    with pytest.raises(RuntimeError, match="inplace"):
        tau.sum().backward()

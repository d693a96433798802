"""The compiled kernels against the PyTorch reference, and the choice between the two."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from rigid_cases import FUNCTIONS, LARGE, PARAMETERS, call, operands, results_and_gradients
from rigid_models import human, normal, random_state, random_tree, run_python
from torch.testing import assert_close

import rbdyn
from rbdyn._compiler import launch, machine
from rbdyn._dispatch import rules

TREES = [random_tree(seed, 9) for seed in range(4)]
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def check(name, model, values, tolerance=1e-9):
    ours = results_and_gradients(name, model, values)
    with rbdyn.use_reference():
        expected = results_and_gradients(name, model, {key: x.double() for key, x in values.items()})
    for key, value in expected.items():
        scale = max(1.0, value.abs().max().item()) if value.numel() else 1.0
        assert_close(
            ours[key].double(), value, rtol=0, atol=tolerance * scale, msg=lambda text, at=key: f"{at}: {text}"
        )


@each_function
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
@pytest.mark.parametrize(("batch", "per_sample"), [((), False), ((1,), True), ((33,), False), ((2, 5), True)], ids=str)
def test_values_and_gradients_agree(name, seed, batch, per_sample):
    check(name, TREES[seed], operands(name, TREES[seed], batch, per_sample))


@each_function
def test_float32_keeps_its_digits(name):
    values = {key: x.float() for key, x in operands(name, TREES[0], (33,)).items()}
    ours = call(name, TREES[0], values)
    assert all(x.dtype == torch.float32 for x in ours)
    for found, expected in zip(ours, call(name, TREES[0], {key: x.double() for key, x in values.items()}), strict=True):
        assert_close(found.double(), expected, rtol=0, atol=1e-4 * max(1.0, expected.abs().max().item()))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in LARGE else ()) for name in FUNCTIONS]
)
def test_float32_gradients_keep_their_digits(name):
    check(name, TREES[0], {key: x.float() for key, x in operands(name, TREES[0], (33,)).items()}, 1e-4)


def test_float32_dynamics_hold_far_from_the_origin():
    model, (q, v, a) = human(), random_state(human(), (4,))
    q[:, :3] += 1e4
    tau = rbdyn.inverse_dynamics(model, q, v, a)
    assert_close(rbdyn.inverse_dynamics(model, q.float(), v.float(), a.float()).double(), tau, rtol=0, atol=2e-3)
    assert_close(rbdyn.forward_dynamics(model, q.float(), v.float(), tau.float()).double(), a, rtol=0, atol=2e-2)


def every_other_entry(x):
    return torch.stack([x, x * torch.nan], dim=-1)[..., 0]


def reversed_axes(x):
    return x.permute(*range(x.ndim)[::-1]).contiguous().permute(*range(x.ndim)[::-1])


def gaps_between_rows(x):
    return torch.stack([x * torch.nan, x], dim=min(2, x.ndim - 1))[(slice(None),) * min(2, x.ndim - 1) + (1,)]


@each_function
@pytest.mark.parametrize("scatter", [every_other_entry, reversed_axes, gaps_between_rows])
def test_non_contiguous_input_gives_the_same_answer(name, scatter):
    values = operands(name, TREES[0], (2, 5))
    scattered = {key: scatter(x) for key, x in values.items()}
    assert not all(x.is_contiguous() for x in scattered.values())
    assert_close(*(results_and_gradients(name, TREES[0], x) for x in (scattered, values)), rtol=1e-12, atol=1e-14)


def test_leading_axes_broadcast_against_each_other():
    model = TREES[0]
    values = operands("inverse_dynamics", model, (3, 4), per_sample=True)
    values |= {"q": values["q"][:, :1], "v": values["v"][0], "masses": values["masses"][:1], "a": values["a"][0, 0]}
    check("inverse_dynamics", model, values)


@each_function
def test_an_empty_batch_gives_empty_results(name):
    assert all(len(x) == 0 for x in call(name, TREES[0], operands(name, TREES[0], (0,))))


@each_function
def test_a_nan_stays_in_its_sample(name, backend):
    model, others = TREES[0], [0, 1, 3, 4]
    values = operands(name, model, (5,), per_sample=True)
    clean = results_and_gradients(name, model, values)
    for key in values.keys() - PARAMETERS:
        values[key][2] = torch.nan
    spoiled = results_and_gradients(name, model, values)
    assert spoiled["result 0"][2].isnan().any()
    assert_close({key: x[others] for key, x in spoiled.items()}, {key: x[others] for key, x in clean.items()})


@pytest.mark.parametrize("size", [1e-9, 0.09, 0.11, 0.99, 1.01, 3.1, 40.0])
@pytest.mark.parametrize("name", ["integrate", "difference", "forward_kinematics"])
def test_series_hold_at_every_angle(name, size):
    model = rbdyn.Model.from_arrays([-1, 0, 1], ["floating", "ball", "revolute"], offsets=normal(3, 3, seed=0))
    step = size * torch.tensor([1.0, 2.0, -1.0, 0.6, 0.0, 0.8, 0.0, -0.8, 0.6, 1.0], dtype=torch.float64)
    values = operands(name, model)
    moved = rbdyn.integrate(model, values["q"], step)
    check(
        name, model, values | {"integrate": {"v": step}, "difference": {"q_end": moved}}.get(name, {"q": moved}), 1e-12
    )


def test_a_very_large_result_is_an_ordinary_tensor():
    q = random_state(human(), (800,))[0].requires_grad_()
    inertia = rbdyn.mass_matrix(human(), q)
    assert inertia.nbytes > launch._FRESH_PAGES_BYTES and inertia.requires_grad
    assert torch.equal(inertia[-1], rbdyn.mass_matrix(human(), q[-1]))


def test_threads_change_no_bit(monkeypatch):
    model, state = human(), random_state(human(), (2001,))
    alone, pools = rbdyn.forward_dynamics(model, *state), []
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr(launch, "_pool", lambda real=launch._pool: pools.append(real()) or real())
    with ThreadPoolExecutor(2) as callers:
        results = list(callers.map(lambda _: rbdyn.forward_dynamics(model, *state), range(4)))
    assert len(pools) == 8
    assert all(torch.equal(result, alone) for result in results)


@each_function
def test_cpu_tensors_take_the_kernels_unless_told_not_to(name, backend, monkeypatch):
    values, launched = operands(name, TREES[0]), []
    monkeypatch.setattr(rules, "launch", lambda *given: launched.append(given) or launch.launch(*given))
    call(name, TREES[0], values)
    assert bool(launched) == (backend == "kernels")


def test_other_devices_take_the_reference():
    q, v, a = (x.to("meta") for x in random_state(TREES[0], (3,)))
    assert rbdyn.forward_dynamics(TREES[0], q, v, a).is_meta


def test_inference_mode_leaves_nothing_that_spoils_training():
    model = random_tree(7)
    q, v, a = random_state(model)
    with torch.inference_mode():
        expected = rbdyn.inverse_dynamics(model, q, v, a)
    tau = rbdyn.inverse_dynamics(model, q.requires_grad_(), v, a)
    tau.sum().backward()
    assert torch.equal(tau, expected) and q.grad.abs().max() > 0


def test_a_larger_model_or_batch_compiles_nothing():
    def differentiate(joints, batch):
        model = rbdyn.Model.from_arrays(range(-1, joints - 1), ["ball"] * joints, masses=[1.0] * joints)
        results_and_gradients("inverse_dynamics", model, operands("inverse_dynamics", model, batch))
        return len(machine._loaded)

    assert differentiate(19, (3,)) == differentiate(35, (70,))


@pytest.mark.slow
def test_a_processor_without_wide_vectors(tmp_path):
    code = """
from test_kernels import *
assert machine.VECTOR_BYTES == 32
for name in FUNCTIONS:
    check(name, TREES[0], operands(name, TREES[0], (33,)))
    test_float32_gradients_keep_their_digits(name)
"""
    run_python(code, RBDYN_CPU="generic", RBDYN_CACHE_DIR=str(tmp_path))

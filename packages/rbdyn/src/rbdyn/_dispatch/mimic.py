"""Mimic joints. With q_all = G q + shift, an algorithm runs on the tree in which every joint is free, and its results
come back through G. Those that would solve with that tree's inertia matrix are put together from the others."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from rbdyn._operands import Reference, batch_shape, evaluate_in_pytorch
from rbdyn._reference.whole_derivatives import dense_forward_dynamics
from rbdyn._tree import Coupling

# The axes of each algorithm's results that run over the entries of v.
_JOINT_AXES: dict[str, list[tuple[int, ...]]] = {
    "forward_kinematics": [(), ()],
    "point_positions": [()],
    "point_jacobians": [(-1,)],
    "angular_jacobians": [(-1,)],
    "point_accelerations": [(), ()],
    "center_of_mass": [()],
    "center_of_mass_jacobian": [(-1,)],
    "contact_kinematics": [(), (-1,), (), (-1,)],
    "centroidal_momentum": [()],
    "inverse_dynamics": [(-1,)],
    "mass_matrix": [(-2, -1)],
    "inertial_regressor": [(-3,)],
    "inverse_dynamics_derivatives": [(-2, -1)] * 3,
}


def evaluate_coupled(
    evaluate: Callable[..., tuple[Tensor, ...]],
    reference: Reference,
    tree: Any,
    settings: tuple[int, ...],
    operands: dict[str, Tensor],
) -> tuple[Tensor, ...]:
    def run(algorithm: Reference, **given: Tensor) -> tuple[Tensor, ...]:
        return evaluate_coupled(evaluate, algorithm, tree, (), given)

    name, coupling = reference.__name__, tree.coupling
    batch_shape(tree.shapes, operands.items())
    if name in ("integrate", "difference"):
        return evaluate(reference, tree.without_followers, settings, operands)
    if name == "forward_dynamics":
        return dense_forward_dynamics(run, **operands)[1:]
    if name not in _JOINT_AXES:
        return evaluate_in_pytorch(partial(reference, run=run), tree, operands, settings)
    results = evaluate(reference, tree.all_free, settings, _spread(coupling, operands))
    return tuple(_collected(coupling, x, axes) for x, axes in zip(results, _JOINT_AXES[name], strict=True))


def _spread(coupling: Coupling, operands: dict[str, Tensor]) -> dict[str, Tensor]:
    q = operands["q"]
    spread = {"q": q[..., coupling.q_sources] * q.new_tensor(coupling.q_factors) + q.new_tensor(coupling.q_shifts)}
    for name, factors in (("v", coupling.v_factors), ("a", coupling.v_factors), ("armature", coupling.v_leads)):
        if name in operands:
            spread[name] = operands[name][..., coupling.v_sources] * q.new_tensor(factors)
    return operands | spread


def _collected(coupling: Coupling, result: Tensor, axes: tuple[int, ...]) -> Tensor:
    for axis in axes:
        shares = result.movedim(axis, -1) * result.new_tensor(coupling.v_factors)
        totals = shares.new_zeros(*shares.shape[:-1], max(coupling.v_sources) + 1)
        result = totals.index_add(-1, torch.tensor(coupling.v_sources, device=result.device), shares).movedim(-1, axis)
    return result

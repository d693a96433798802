"""Whole Jacobians of the dynamics, and the dynamics as a linear function of the inertial parameters."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from rbdyn._dispatch.choice import evaluate
from rbdyn._dynamics import GRAVITY, MovingFrame, Vector, gather_loads
from rbdyn._model import Model
from rbdyn._operands import per_entry
from rbdyn._reference import dynamics, whole_derivatives


class InverseDynamicsDerivatives(NamedTuple):
    """Each (..., nv, nv), with a row for each entry of tau. `by_a` is the inertia matrix."""

    by_q: Tensor
    by_v: Tensor
    by_a: Tensor


class ForwardDynamicsDerivatives(NamedTuple):
    """Each (..., nv, nv), with a row for each entry of a. `by_tau` is the inverse of the inertia matrix."""

    by_q: Tensor
    by_v: Tensor
    by_tau: Tensor


def inverse_dynamics_derivatives(
    model: Model, q: Tensor, v: Tensor, a: Tensor, **loads: Any
) -> InverseDynamicsDerivatives:
    """The Jacobians of `inverse_dynamics`, which explains the `loads`. They are stored by columns.

    As in Pinocchio, `by_q` is in the tangent space: the derivative by `step` in `integrate(model, q, step)`.
    """
    model, operands = gather_loads(model, q, **loads)
    transposed = evaluate(whole_derivatives.inverse_dynamics_derivatives, model._tree, q=q, v=v, a=a, **operands)
    return InverseDynamicsDerivatives(*[x.mT for x in transposed])


def forward_dynamics_derivatives(
    model: Model, q: Tensor, v: Tensor, tau: Tensor, *, extra_diagonal: Tensor | float | None = None, **loads: Any
) -> ForwardDynamicsDerivatives:
    """The Jacobians of `forward_dynamics`, which explains the other arguments. They are stored by columns.

    As in Pinocchio, `by_q` is in the tangent space: the derivative by `step` in `integrate(model, q, step)`.
    """
    model, operands = gather_loads(model, q, **loads)
    if extra_diagonal is not None:
        operands["extra_diagonal"] = per_entry("extra_diagonal", extra_diagonal, q, model.nv)
    transposed = evaluate(whole_derivatives.forward_dynamics_derivatives, model._tree, q=q, v=v, tau=tau, **operands)
    return ForwardDynamicsDerivatives(*[x.mT for x in transposed])


def inertial_regressor(
    model: Model, q: Tensor, v: Tensor, a: Tensor, *, gravity: Vector = GRAVITY, frame: MovingFrame | None = None
) -> Tensor:
    """Y, (..., nv, 10 N), for which `Y @ inertial_parameters(model)` is inverse dynamics without the armature."""
    operands = {"offsets": model.offsets, "gravity": gravity, **(frame or MovingFrame())._asdict()}
    return evaluate(dynamics.inertial_regressor, model._tree, q=q, v=v, a=a, **operands)[0].flatten(-2)


def inertial_parameters(model: Model) -> Tensor:
    """(..., 10 N). For each body, as in Pinocchio: its mass, its mass times its centre of mass, and then its inertia
    about its origin as xx, xy, yy, xz, yz and zz."""
    masses, coms = model.masses[..., None], model.coms
    identity, outer = torch.eye(3, dtype=coms.dtype, device=coms.device), coms[..., :, None] * coms[..., None, :]
    of_point = coms.square().sum(-1)[..., None, None] * identity - outer
    inertias = (model.inertias + model.inertias.mT) / 2 + masses[..., None] * of_point
    parts = masses, masses * coms, inertias[..., [0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]]
    return torch.cat([x.expand(*inertias.shape[:-2], -1) for x in parts], dim=-1).flatten(-2)

"""Whole Jacobians of the dynamics, each transposed."""

import torch
from torch import Tensor

from rbdyn._reference.dynamics import BODY, Run, directly, inverse_dynamics, mass_matrix
from rbdyn._reference.manifold import integrate
from rbdyn._tree import Tree


def inverse_dynamics_derivatives(tree: Tree, q: Tensor, **operands: Tensor) -> tuple[Tensor, ...]:
    """One backward pass through a copy of the problem for each row."""
    with torch.inference_mode(False):
        copies = {name: x.clone().expand(tree.nv, *x.shape) for name, x in (operands | {"q": q}).items()}

        def tau(step: Tensor, v: Tensor) -> Tensor:
            return inverse_dynamics(tree, **copies | {"q": integrate(tree, copies["q"], step)[0], "v": v})[0]

        v = copies["v"].contiguous()
        rows = torch.eye(tree.nv, dtype=q.dtype, device=q.device).reshape(tree.nv, *[1] * (q.ndim - 1), tree.nv)
        by_q, by_v = torch.func.vjp(tau, torch.zeros_like(v), v)[1](rows.expand(v.shape))
    (by_a,) = mass_matrix(tree, q, **{name: operands[name] for name in BODY if name in operands})
    return by_q.movedim(0, -1), by_v.movedim(0, -1), by_a


def forward_dynamics_derivatives(
    tree: Tree, tau: Tensor, extra_diagonal: Tensor | None = None, run: Run | None = None, **operands: Tensor
) -> tuple[Tensor, ...]:
    run = run or directly(tree)
    mobility, a = dense_forward_dynamics(run, tau, extra_diagonal, **operands)
    by_q, by_v, _ = run(inverse_dynamics_derivatives, a=a, **operands)
    return -by_q @ mobility, -by_v @ mobility, mobility


def dense_forward_dynamics(
    run: Run, tau: Tensor, extra_diagonal: Tensor | None = None, **operands: Tensor
) -> tuple[Tensor, Tensor]:
    """The inverse of M + diagonal, and the acceleration."""
    (inertia,) = run(mass_matrix, **{name: operands[name] for name in ("q", *BODY) if name in operands})
    inertia = inertia if extra_diagonal is None else inertia + torch.diag_embed(extra_diagonal)
    mobility = torch.linalg.inv_ex(inertia).inverse
    return mobility, (mobility @ (tau - run(inverse_dynamics, **operands)[0])[..., None])[..., 0]

"""The contact-constrained velocity update, as one linear system in the impulses."""

import torch
from torch import Tensor

from rbdyn._operands import Layout


def constrained_update(
    layout: Layout, v: Tensor, mass_matrix: Tensor, jacobians: Tensor, weights: Tensor, offset: Tensor | None = None
) -> tuple[Tensor, ...]:
    """Solves (1 + W J M⁻¹ Jᵀ) p = -W (J v + offset), which needs no division by a weight, so a weight may be zero."""
    jacobian, weights = jacobians.flatten(-3, -2), weights.flatten(-2)[..., None]
    slip = jacobian @ v[..., None]
    if offset is not None:
        slip = slip + offset.flatten(-2)[..., None]
    response = torch.linalg.solve_ex((mass_matrix + mass_matrix.mT) / 2, jacobian.mT).result
    identity = torch.eye(jacobian.shape[-2], dtype=v.dtype, device=v.device)
    scale = 1 / (1 + weights.detach())  # Rows of like size, so that pivoting sees the problem and not the weights.
    impulses = torch.linalg.solve_ex(
        scale * (identity + weights * (jacobian @ response)), -scale * weights * slip
    ).result
    return v + (response @ impulses)[..., 0], impulses[..., 0].unflatten(-1, layout.shapes["impulses"])

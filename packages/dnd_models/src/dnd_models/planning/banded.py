"""Paths that best fit evidence on their position, their steps and their curvature, in time linear in their length."""

from typing import Any

import torch
from scipy.linalg import cho_solve_banded, cholesky_banded
from torch import Tensor
from torch.nn.functional import pad

_STENCILS = ((1.0,), (-1.0, 1.0), (1.0, -2.0, 1.0))

Evidence = tuple[Tensor, Tensor]
"""Values and weights, (B, T - order, D), of a path's difference of some order."""


def fit_path(positions: list[Evidence], steps: list[Evidence], curvatures: list[Evidence]) -> Tensor:
    """The weighted least-squares path, (B, T, D). Differentiable in all values and weights."""
    like = positions[0][0]
    frames = like.shape[1]
    bands = [like.new_zeros(like.shape, dtype=torch.float64) for _ in range(3)]
    right_side = torch.zeros_like(bands[0])
    for stencil, evidence in zip(_STENCILS, (positions, steps, curvatures), strict=True):
        if not evidence:
            continue
        weight = torch.stack([w.double().expand_as(value) for value, w in evidence]).sum(0)
        pull = torch.stack([w.double() * value for value, w in evidence]).sum(0)
        for row, first in enumerate(stencil):
            placing = (0, 0, row, frames - weight.shape[1] - row)
            right_side = right_side + first * pad(pull, placing)
            for band, second in enumerate(stencil[row:]):
                bands[band] = bands[band] + first * second * pad(weight, placing)
    solution = _BandedSolve.apply(torch.stack(bands).mT.flatten(1), right_side.mT.flatten())
    return solution.view(len(like), -1, frames).mT.to(like.dtype)


class _BandedSolve(torch.autograd.Function):
    """Solves A x = b for a positive definite A, given by its diagonal and the two below it, (3, N)."""

    @staticmethod
    def forward(ctx: Any, bands: Tensor, right_side: Tensor) -> Tensor:
        ctx.factor = cholesky_banded(bands.cpu().numpy(), lower=True)
        solution = torch.from_numpy(cho_solve_banded((ctx.factor, True), right_side.cpu().numpy())).to(right_side)
        ctx.save_for_backward(solution)
        return solution

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        (x,) = ctx.saved_tensors
        y = torch.from_numpy(cho_solve_banded((ctx.factor, True), gradient.cpu().numpy(), check_finite=False)).to(x)
        below = [pad(y[band:] * x[:-band] + y[:-band] * x[band:], (0, band)) for band in (1, 2)]
        return -torch.stack([y * x, *below]), y

"""Least squares along time, in time linear in the length: each frame is tied only to the two before and after it."""

from typing import Any

import numpy as np
import torch
from scipy.linalg import cho_solve_banded, cholesky_banded
from torch import Tensor
from torch.nn.functional import pad

_STENCILS = ((1.0,), (-1.0, 1.0), (1.0, -2.0, 1.0))

Evidence = tuple[Tensor, Tensor]
"""Values (B, T - order, D) of a path's difference of some order, with a weight to each or a matrix (..., D, D)."""


def fit_path(positions: list[Evidence], steps: list[Evidence], curvatures: list[Evidence]) -> Tensor:
    """The weighted least-squares path, (B, T, D). Differentiable in all values and weights."""
    like = positions[0][0]
    frames = like.shape[1]
    right_side = like.new_zeros(like.shape, dtype=torch.float64)
    blocks = [right_side.new_zeros(*like.shape, like.shape[-1]) for _ in range(3)]
    for stencil, evidence in zip(_STENCILS, (positions, steps, curvatures), strict=True):
        if not evidence:
            continue
        weight, pull = _pooled(evidence)
        for row, first in enumerate(stencil):
            placing = (row, frames - weight.shape[1] - row)
            right_side = right_side + first * pad(pull, (0, 0, *placing))
            placed = pad(weight, (0, 0, 0, 0, *placing))
            for band, second in enumerate(stencil[row:]):
                blocks[band] = blocks[band] + first * second * placed
    return solve_banded(blocks, right_side).to(like.dtype)


def solve_banded(blocks: list[Tensor], right_side: Tensor) -> Tensor:
    """x (B, T, D) of a positive definite A x = b, where `blocks[k][:, t]` (B, D, D) is A's block [t + k, t]."""
    return _BandedSolve.apply(right_side, *blocks)


def _pooled(evidence: list[Evidence]) -> tuple[Tensor, Tensor]:
    """The sum of the weights, (B, T, D, D), and of the weighted values, (B, T, D)."""
    diagonal = pull = torch.zeros_like(evidence[0][0], dtype=torch.float64)
    full = []
    for value, weight in evidence:
        weight = weight.double()
        if weight.ndim > value.ndim:
            full.append(weight)
            pull = pull + (weight * value[..., None, :]).sum(-1)
        else:
            diagonal, pull = diagonal + weight, pull + weight * value
    return sum(full, diagonal.diag_embed()), pull


class _BandedSolve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, right_side: Tensor, *blocks: Tensor) -> Tensor:
        size = right_side.shape[-1]
        bands = np.zeros((len(blocks) * size, right_side.numel()), order="F")
        for lag, block in enumerate(blocks):
            entries = block.cpu().numpy().reshape(-1, size, size)
            for column in range(size):
                first = 0 if lag else column
                rows = slice(lag * size + first - column, (lag + 1) * size - column)
                bands[rows, column::size] = entries[:, first:, column].T
        ctx.factor, ctx.lags = cholesky_banded(bands, overwrite_ab=True, lower=True), len(blocks)
        solution = _substitute(ctx.factor, right_side)
        ctx.save_for_backward(solution)
        return solution

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        (x,) = ctx.saved_tensors
        y = _substitute(ctx.factor, gradient)
        by_block = []
        for lag in range(ctx.lags):
            later, earlier = slice(lag, None), slice(x.shape[1] - lag)
            both = y[:, later, :, None] * x[:, earlier, None] + x[:, later, :, None] * y[:, earlier, None]
            by_block.append(-pad(both if lag else both / 2, (0, 0, 0, 0, 0, lag)))
        return y, *by_block


def _substitute(factor: np.ndarray, right_side: Tensor) -> Tensor:
    solution = cho_solve_banded((factor, True), right_side.cpu().numpy().ravel(), check_finite=False)
    return torch.from_numpy(solution).to(right_side).view(right_side.shape)

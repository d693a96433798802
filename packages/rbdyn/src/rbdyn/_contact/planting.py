"""Correct a velocity so that planted points stay put."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rbdyn._contact.convex import solve_penalty_problem, solve_printed_problem
from rbdyn._dispatch.choice import evaluate, is_readable
from rbdyn._operands import Layout, batch_shape, check_shape, evaluate_in_pytorch, like, require_float_tensor
from rbdyn._reference import update

# Unknowns. A dense system's program grows with their cube, so beyond this LAPACK takes over.
_LARGEST_SPARSE_SYSTEM = 240


class VelocityUpdate(NamedTuple):
    """The corrected `velocity` (..., nv), and the `impulses` (..., P, 3) on the points that cause the change [N s]."""

    velocity: Tensor
    impulses: Tensor


def constrained_update(
    mass_matrix: Tensor,
    v: Tensor,
    jacobians: Tensor,
    weights: Tensor,
    offset: Tensor | None = None,
    *,
    solver: Literal["fast", "cvxpylayers", "paper"] = "fast",
) -> VelocityUpdate:
    """Minimise ½ Δvᵀ M Δv + ½ Σ weight · (J (v + Δv) + offset)², so that M Δv = Σ Jᵀ impulse.

    Args:
        mass_matrix: (..., nv, nv), symmetric and positive definite.
        v: (..., nv).
        jacobians: (..., P, 3, nv).
        weights: (..., P, 3) per axis, or (..., P, 1) per point [kg]; plain (P,) is per point too. Zero frees a point,
            and a weight far above the mass that the point moves plants it. Never negative.
        offset: (..., P, 3) The rest of each point's world velocity, such as that of a moving frame [m/s].
        solver: "fast" is one linear solve. "cvxpylayers" gives the same answer through a cone program.
            "paper" solves the problem printed by Li et al. (2022) with cvxpylayers: minimise ‖Δv[:3]‖ + ‖Δv[3:]‖
            while each point moves at most 0.01 m/s along its axes of positive weight. That Δv need not come from
            the points, so its impulses are those that best explain M Δv.
    """
    require_float_tensor("v", v)
    require_float_tensor("jacobians", jacobians)
    if jacobians.ndim < 3 or v.ndim < 1:
        raise ValueError(
            f"`jacobians` and `v` have shapes {tuple(jacobians.shape)} and {tuple(v.shape)}, "
            "but must have shapes (..., P, 3, nv) and (..., nv)."
        )
    layout = _UpdateLayout(v.shape[-1], jacobians.shape[-3])
    weights = like(weights, v)
    if weights.ndim == 1:
        weights = weights[:, None]
    if weights.shape[-1:] in ((), (1,)):
        weights = weights.expand(*weights.shape[:-2], weights.shape[-2] if weights.ndim else layout.n_points, 3)
    given = {"v": v, "mass_matrix": mass_matrix, "jacobians": jacobians, "weights": weights, "offset": offset}
    operands = {name: like(x, v) for name, x in given.items() if x is not None}
    if solver == "fast":
        return _solve_directly(layout, operands)
    if solver not in ("cvxpylayers", "paper"):
        raise ValueError(f"There is no solver {solver!r}. Choose from ['fast', 'cvxpylayers', 'paper'].")
    solve = solve_printed_problem if solver == "paper" else solve_penalty_problem
    return VelocityUpdate(*evaluate_in_pytorch(solve, layout, operands))


class _UpdateLayout(Layout):
    def __init__(self, nv: int, n_points: int, nonzero_blocks: bytes = b"") -> None:
        """`nonzero_blocks` has a boolean for each 3 × 3 block of M."""
        self.nv, self.n_points, self.nonzero_blocks = nv, n_points, nonzero_blocks
        self.shapes = {"mass_matrix": (nv, nv), "jacobians": (n_points, 3, nv), "v": (nv,), "new_v": (nv,)}
        self.shapes |= {"weights": (n_points, 3), "offset": (n_points, 3), "impulses": (n_points, 3)}

    def coupled_blocks(self, row: int) -> list[int]:
        """The columns, up to the diagonal, in which this row of blocks is not zero."""
        nonzero, size = self.nonzero_blocks, self.nv // 3
        return [*(i for i in range(row) if nonzero[row * size + i] or nonzero[i * size + row]), row]


@lru_cache(maxsize=32)
def _sparse_layout(nv: int, n_points: int, nonzero_blocks: bytes) -> _UpdateLayout:
    layout = _UpdateLayout(nv, n_points, nonzero_blocks)
    layout.register(f"update {nv} {n_points} {nonzero_blocks.hex()}")
    return layout


def _solve_directly(layout: _UpdateLayout, operands: dict[str, Tensor]) -> VelocityUpdate:
    nv, matrix = layout.nv, operands["mass_matrix"]
    if not (is_readable(matrix) and 0 < nv <= _LARGEST_SPARSE_SYSTEM - 3 * layout.n_points):
        return VelocityUpdate(*evaluate_in_pytorch(update.constrained_update, layout, operands))
    check_shape("mass_matrix", matrix.shape, (nv, nv))
    if spare := -nv % 3:  # The kernel works in blocks of three, so add unit masses that nothing touches.
        batch_shape(layout.shapes, operands.items())
        matrix = pad(matrix, (0, spare, 0, spare)) + torch.diag(pad(matrix.new_ones(spare), (nv, 0)))
        operands = operands | {name: pad(operands[name], (0, spare)) for name in ("v", "jacobians")}
        operands["mass_matrix"] = matrix
    layout = _sparse_layout(nv + spare, layout.n_points, _nonzero_blocks(matrix.detach().numpy()))
    velocity, impulses = evaluate(update.constrained_update, layout, **operands)
    return VelocityUpdate(velocity[..., :nv] if spare else velocity, impulses)


def _nonzero_blocks(matrices: np.ndarray) -> bytes:
    """A tree's sparsity, as far as all samples share it."""
    nonzero = (matrices != 0).reshape(-1, *matrices.shape[-2:])
    nonzero = nonzero[0] if len(nonzero) == 1 else nonzero.any(0)
    rows = nonzero[0::3] | nonzero[1::3] | nonzero[2::3]
    return (rows[:, 0::3] | rows[:, 1::3] | rows[:, 2::3]).tobytes()

"""Correct a velocity so that planted points stay put."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from torch import Tensor

from rbdyn._convex import solve_penalty_problem, solve_printed_problem
from rbdyn._dispatch import evaluate, evaluate_in_pytorch
from rbdyn._operands import like, require_float_tensor
from rbdyn._reference import update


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
            f"`jacobians` and `v` have shapes {tuple(jacobians.shape)} and {tuple(v.shape)}, but must have shapes (..., P, 3, nv) and (..., nv)."
        )
    layout = _layout(v.shape[-1], jacobians.shape[-3])
    weights = like(weights, v)
    if weights.ndim == 1:
        weights = weights[:, None]
    if weights.shape[-1:] in ((), (1,)):
        weights = weights.expand(*weights.shape[:-2], weights.shape[-2] if weights.ndim else layout.n_points, 3)
    operands = {"v": v, "mass_matrix": mass_matrix, "jacobians": jacobians, "weights": weights, "offset": offset}
    if solver == "fast":
        return VelocityUpdate(*evaluate(update.constrained_update, layout, **operands))
    if solver not in ("cvxpylayers", "paper"):
        raise ValueError(f"There is no solver {solver!r}. Choose from ['fast', 'cvxpylayers', 'paper'].")
    solve = solve_printed_problem if solver == "paper" else solve_penalty_problem
    return VelocityUpdate(
        *evaluate_in_pytorch(solve, layout, {name: like(x, v) for name, x in operands.items() if x is not None})
    )


@dataclass(frozen=True, eq=False)
class _UpdateLayout:
    nv: int
    n_points: int

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "mass_matrix": (self.nv, self.nv),
            "jacobians": (self.n_points, 3, self.nv),
            **dict.fromkeys(("v", "new_v"), (self.nv,)),
            **dict.fromkeys(("weights", "offset", "impulses"), (self.n_points, 3)),
        }

    @property
    def tables(self) -> dict[str, np.ndarray]:
        return {}


_layout = lru_cache(maxsize=32)(_UpdateLayout)

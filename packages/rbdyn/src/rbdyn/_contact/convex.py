"""The constrained update as cone programs, solved in float64 on the CPU by cvxpylayers, which is optional."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from rbdyn._operands import Layout

PRINTED_SLIP_LIMIT = 0.01  # ε [m/s]
_SOLVER = {"solve_method": "Clarabel", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def solve_penalty_problem(
    layout: Layout, v: Tensor, mass_matrix: Tensor, jacobians: Tensor, weights: Tensor, offset: Tensor | None = None
) -> tuple[Tensor, ...]:
    """With M = L Lᵀ and z = Lᵀ Δv, the problem is to minimise ‖z‖² + ‖√W (J L⁻ᵀ z + slip)‖²."""
    factor, jacobian, slip, weights = _flatten(v, mass_matrix, jacobians, weights, offset)
    root = torch.where(weights > 0, weights, 1.0).sqrt() * (weights > 0)
    whitened = torch.linalg.solve_triangular(factor, jacobian.mT, upper=False).mT
    z, stretch = _solve(root[..., None] * whitened, root * slip, printed=False)
    change = torch.linalg.solve_triangular(factor.mT, z[..., None], upper=True)[..., 0]
    return v + change.reshape(v.shape).to(v), (-root * stretch).reshape(jacobians.shape[:-1]).to(v)


def solve_printed_problem(
    layout: Layout, v: Tensor, mass_matrix: Tensor, jacobians: Tensor, weights: Tensor, offset: Tensor | None = None
) -> tuple[Tensor, ...]:
    """The paper's root velocity in the camera cancels from its constraint, so v[:3] stands for its trajectory's."""
    if v.shape[-1] <= 3:
        raise ValueError(f"The paper's problem needs a translation and joints, but v has only {v.shape[-1]} entries.")
    factor, jacobian, slip, weights = _flatten(v, mass_matrix, jacobians, weights, offset)
    jacobian, slip = jacobian * (weights > 0)[..., None], slip * (weights > 0)
    (change,) = _solve(jacobian, slip, printed=True)
    whitened = torch.linalg.solve_triangular(factor, jacobian.mT, upper=False)
    impulses = torch.linalg.pinv(whitened, rtol=1e-8) @ (factor.mT @ change[..., None])
    return v + change.reshape(v.shape).to(v), impulses.reshape(jacobians.shape[:-1]).to(v)


def _flatten(
    v: Tensor, mass_matrix: Tensor, jacobians: Tensor, weights: Tensor, offset: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """M's Cholesky factor (B, nv, nv), the Jacobian (B, 3P, nv), and the points' velocities and weights (B, 3P)."""
    nv, rows = v.shape[-1], 3 * jacobians.shape[-3]
    inertia, jacobian = mass_matrix.reshape(-1, nv, nv).cpu().double(), jacobians.reshape(-1, rows, nv).cpu().double()
    slip = (jacobian @ v.reshape(-1, nv, 1).cpu().double())[..., 0]
    if offset is not None:
        slip = slip + offset.reshape(-1, rows).cpu().double()
    return torch.linalg.cholesky((inertia + inertia.mT) / 2), jacobian, slip, weights.reshape(-1, rows).cpu().double()


def _solve(jacobian: Tensor, slip: Tensor, printed: bool) -> tuple[Tensor, ...]:
    # The default derivative is iterative and loose. The option is refused when no derivative is wanted.
    exactly = {"mode": "dense"} if jacobian.requires_grad or slip.requires_grad else {}
    return _layer(*jacobian.shape[1:], printed)(jacobian, slip, solver_args=_SOLVER | exactly)


@lru_cache(maxsize=8)
def _layer(rows: int, nv: int, printed: bool) -> Any:
    try:
        import cvxpy
        from cvxpylayers.torch import CvxpyLayer
    except ImportError as error:
        raise ImportError(
            "This solver needs cvxpylayers: run `pip install cvxpylayers`, or use solver='fast'."
        ) from error

    jacobian, slip, change = cvxpy.Parameter((rows, nv)), cvxpy.Parameter(rows), cvxpy.Variable(nv)
    new_slip = jacobian @ change + slip
    if printed:
        cost = cvxpy.norm(change[:3]) + cvxpy.norm(change[3:])
        limits = [cvxpy.norm(new_slip[row : row + 3]) <= PRINTED_SLIP_LIMIT for row in range(0, rows, 3)]
        return CvxpyLayer(cvxpy.Problem(cvxpy.Minimize(cost), limits), [jacobian, slip], [change])
    stretch = cvxpy.Variable(rows)
    # The root of the cost has the same minimum, found to many more digits. The 1 keeps it smooth at rest.
    cost = cvxpy.norm(cvxpy.hstack([change, stretch, 1.0]))
    return CvxpyLayer(cvxpy.Problem(cvxpy.Minimize(cost), [stretch == new_slip]), [jacobian, slip], [change, stretch])

"""One step of a simulation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from rbdyn._contact.cones import friction_per_entry
from rbdyn._contact.grounds import HeightField, Plane
from rbdyn._dispatch.choice import evaluate
from rbdyn._dynamics import GRAVITY, AtPoints, Vector, gather_loads
from rbdyn._model import Model
from rbdyn._operands import check_shape, like, per_entry
from rbdyn._reference import dynamics
from rbdyn._reference.time_step import time_step

_LEVEL_GROUND = Plane()


class StepResult(NamedTuple):
    """The state after a step, and the mean forces during it.

    Attributes:
        q, v: (..., nq), (..., nv).
        contact_forces: (..., P, 3) Of the ground on each contact, in the reference frame [N].
        limit_forces: (..., nv) Of the joints' stops.
        residual: (...) The most that the solver's last sweep changed the speed of a contact or of a joint at its stop
            [m/s or rad/s]. Unless it is small beside `9.81 * dt`, the forces have not settled.
    """

    q: Tensor
    v: Tensor
    contact_forces: Tensor
    limit_forces: Tensor
    residual: Tensor


def step(
    model: Model,
    q: Tensor,
    v: Tensor,
    tau: Tensor,
    dt: Tensor | float,
    *,
    ground: Plane | HeightField | None = _LEVEL_GROUND,
    friction: Tensor | float = 1.0,
    points: Sequence[str] | None = None,
    radii: Tensor | float | None = None,
    gravity: Vector = GRAVITY,
    forces: AtPoints | None = None,
    moments: AtPoints | None = None,
    iterations: int = 30,
    warm_start: StepResult | None = None,
) -> StepResult:
    """Advance by semi-implicit Euler, with the model's joint limits and damping, and rigid contact with the ground.

    Contacts and stops only push, and do not bounce. Friction is Coulomb's, in round cones. Damping is implicit, so any
    amount is stable. Gradients reach every tensor, and are those of all `iterations` sweeps.

    Args:
        tau: (..., nv) The generalised force, held during the step.
        dt: A positive number or (..., 1) [s].
        ground: By default the plane z = 0. None for no contact.
        friction: A number or (..., P).
        points: The names of the P points that may touch. The default is `model.contact_names`.
        radii: A number or (..., P), instead of those points' own radii [m].
        gravity, forces, moments: As in `inverse_dynamics`.
        iterations: Sweeps of projected Gauss-Seidel over all contacts and limits. On a CPU, a sample stops sooner
            once a sweep changes only round-off.
        warm_start: The previous step's result. Starting from its forces takes far fewer sweeps.
    """
    if not isinstance(dt, Tensor) and not 0 < dt < float("inf"):
        raise ValueError(f"`dt` is {dt}, but must be a positive number of seconds.")
    if not isinstance(iterations, int) or iterations < 1:
        raise ValueError(f"`iterations` is {iterations!r}, but must be a whole number, one or more.")
    operands = gather_loads(model, q, gravity)[1] | _joint_operands(model, q)
    if forces is not None or moments is not None:
        check_shape("tau", tau.shape, (model.nv,))
        loaded, loads = gather_loads(model, q, forces=forces, moments=moments)
        tau = like(tau, q) - evaluate(dynamics.inverse_dynamics, loaded._tree, q=q, **loads | {"gravity": None})[0]

    touching = model.select_points(() if ground is None else model.contact_names if points is None else points)
    if ground is not None and touching.point_names:
        operands |= _contact_operands(touching, q, ground, friction, radii)
    if warm_start is not None:
        operands |= {"contact_forces": warm_start.contact_forces, "limit_forces": warm_start.limit_forces}
    dt = per_entry("dt", dt, q, 1)
    q, v, *rest, residual = evaluate(time_step, touching._tree, iterations, q=q, v=v, tau=tau, dt=dt, **operands)
    return StepResult(q, v, rest[0], rest[1], residual[..., 0])


def _joint_operands(model: Model, q: Tensor) -> dict[str, Any]:
    lower, upper = model.lower_limits, model.upper_limits
    if lower is None and upper is None:
        return {"damping": model.damping}
    return {
        "damping": model.damping,
        "lower_limits": q.new_full((model.nv,), -float("inf")) if lower is None else lower,
        "upper_limits": q.new_full((model.nv,), float("inf")) if upper is None else upper,
    }


def _contact_operands(
    touching: Model, q: Tensor, ground: Plane | HeightField, friction: Tensor | float, radii: Tensor | float | None
) -> dict[str, Tensor]:
    if not isinstance(ground, (Plane, HeightField)):
        raise TypeError(f"`ground` must be a Plane, a HeightField or None, not {type(ground).__name__}.")
    own_radii = [point.radius for point in touching._tree.points]
    operands = {
        "point_offsets": touching.point_offsets,
        "radii": like(own_radii, q) if radii is None else per_entry("radii", radii, q, len(own_radii)),
        "friction": friction_per_entry(friction, q, len(own_radii)),
    }
    if torch.compiler.is_compiling() or ground is not _LEVEL_GROUND:  # Left out, its zeros cost the kernel nothing.
        operands["normals"], operands["levels"] = ground._under(touching, q)
    return operands

"""The equation of motion, M(q) a + bias(q, v) = tau + Σ Jᵀ f + inertial(q, v, frame), solved for each of its parts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from rbdyn._dispatch.choice import evaluate
from rbdyn._model import Model
from rbdyn._operands import check_shape, like, per_entry, require_float_tensor
from rbdyn._reference import dynamics

Vector = Tensor | Sequence[float]
AtPoints = Tensor | Mapping[str, Vector]

GRAVITY = (0.0, 0.0, -9.81)
_GRAVITY_TENSORS = {dtype: torch.tensor(GRAVITY, dtype=dtype, device="cpu") for dtype in (torch.float32, torch.float64)}


class MovingFrame(NamedTuple):
    """How the reference frame moves through inertial space. Each is (..., 3), in the frame's own axes; None is zero.

    Attributes:
        linear_acceleration: Of the frame's origin, without gravity [m/s²].
        angular_velocity: [rad/s].
        angular_acceleration: [rad/s²].
    """

    linear_acceleration: Vector | None = None
    angular_velocity: Vector | None = None
    angular_acceleration: Vector | None = None


class PDResult(NamedTuple):
    """`acceleration` (..., nv), and the generalised force `tau` (..., nv) that gave it: feedback plus feedforward."""

    acceleration: Tensor
    tau: Tensor


def inverse_dynamics(
    model: Model,
    q: Tensor,
    v: Tensor,
    a: Tensor,
    *,
    gravity: Vector = GRAVITY,
    frame: MovingFrame | None = None,
    forces: AtPoints | None = None,
    moments: AtPoints | None = None,
    force_positions: AtPoints | None = None,
) -> Tensor:
    """The generalised force (..., nv) that gives the acceleration a. Leading axes of all arguments broadcast.

    Args:
        q, v, a: (..., nq), (..., nv), (..., nv), relative to the reference frame.
        gravity: (..., 3) in the reference frame [m/s²].
        frame: The reference frame's own motion, if it is not inertial.
        forces: On the model, in the reference frame [N]: (..., P, 3) for all named points, or {name: (..., 3)}.
        moments: Free moments on the bodies that carry those points, in the same forms [N m].
        force_positions: Where the forces act instead, in the reference frame and in the form of `forces` [m].
            Each force still acts on the body that carries its point.
    """
    model, loads = gather_loads(model, q, gravity, frame, forces, moments, force_positions)
    return evaluate(dynamics.inverse_dynamics, model._tree, q=q, v=v, a=a, **loads)[0]


def forward_dynamics(
    model: Model,
    q: Tensor,
    v: Tensor,
    tau: Tensor,
    *,
    gravity: Vector = GRAVITY,
    frame: MovingFrame | None = None,
    forces: AtPoints | None = None,
    moments: AtPoints | None = None,
    force_positions: AtPoints | None = None,
    extra_diagonal: Tensor | float | None = None,
) -> Tensor:
    """The acceleration (..., nv) under the generalised force tau (..., nv). See `inverse_dynamics` for the arguments.

    `extra_diagonal` (..., nv) is added to the diagonal of M, beside the model's armature: `dt Kd + dt² Kp`, say.
    Where a joint moves no mass at all, the acceleration is undefined and comes out infinite or NaN.
    """
    model, loads = gather_loads(model, q, gravity, frame, forces, moments, force_positions)
    if extra_diagonal is not None:
        loads["extra_diagonal"] = per_entry("extra_diagonal", extra_diagonal, q, model.nv)
    return evaluate(dynamics.forward_dynamics, model._tree, q=q, v=v, tau=tau, **loads)[0]


def implicit_pd(
    model: Model,
    q: Tensor,
    v: Tensor,
    target: Tensor,
    kp: Tensor | float,
    kd: Tensor | float,
    dt: Tensor | float,
    *,
    target_velocity: Tensor | None = None,
    feedforward: Tensor | None = None,
    **loads: Any,
) -> PDResult:
    """Forward dynamics under a PD controller that reads the state at the *end* of the step: stable at any gain.

    With v⁺ = v + dt a:  tau = kp (difference(q, target) - dt v⁺) + kd (target_velocity - v⁺) + feedforward.

    Args:
        target: (..., nq) The configuration wanted at the end of the step.
        kp, kd: Numbers or (..., nv). A floating base is driven too, unless its six gains are zero.
        dt: A number or (..., 1) [s].
        loads: `gravity`, `frame`, `forces`, `moments` and `force_positions`, as in `inverse_dynamics`.
    """
    model, operands = gather_loads(model, q, **loads)
    per_joint = {"kp": kp, "kd": kd, "target_velocity": target_velocity, "feedforward": feedforward}
    operands |= {name: per_entry(name, x, q, model.nv) for name, x in per_joint.items() if x is not None}
    operands["dt"] = per_entry("dt", dt, q, 1)
    return PDResult(*evaluate(dynamics.implicit_pd, model._tree, q=q, v=v, target=target, **operands))


def mass_matrix(model: Model, q: Tensor) -> Tensor:
    """The joint-space inertia matrix M, (..., nv, nv), with both triangles filled and the armature on its diagonal."""
    return evaluate(dynamics.mass_matrix, model._tree, q=q, **_parameters(model), armature=model.armature)[0]


def bias_forces(model: Model, q: Tensor, v: Tensor, *, gravity: Vector = GRAVITY) -> Tensor:
    """The generalised force (..., nv) that balances gravity and the Coriolis and centrifugal effects of v."""
    return evaluate(dynamics.inverse_dynamics, model._tree, q=q, v=v, **gather_loads(model, q, gravity)[1])[0]


def gravity_forces(model: Model, q: Tensor, *, gravity: Vector = GRAVITY) -> Tensor:
    """The generalised force (..., nv) that holds the model still against gravity."""
    return evaluate(dynamics.inverse_dynamics, model._tree, q=q, **gather_loads(model, q, gravity)[1])[0]


def inertial_forces(model: Model, q: Tensor, v: Tensor, frame: MovingFrame) -> Tensor:
    """The fictitious generalised force (..., nv) on the model in a moving frame, to be added to tau.

    It holds the linear, Euler, centrifugal and Coriolis forces on every body, and the moments that go with them.
    """
    still = evaluate(dynamics.inverse_dynamics, model._tree, q=q, v=v, **_parameters(model))[0]
    return (
        still - evaluate(dynamics.inverse_dynamics, model._tree, q=q, v=v, **_parameters(model), **frame._asdict())[0]
    )


def centroidal_momentum(model: Model, q: Tensor, v: Tensor) -> Tensor:
    """Linear momentum [kg m/s], then angular momentum about the centre of mass [kg m²/s]: (..., 6), reference axes."""
    return evaluate(dynamics.centroidal_momentum, model._tree, q=q, v=v, **_parameters(model))[0]


def _parameters(model: Model) -> dict[str, Any]:
    return {"offsets": model.offsets, "masses": model.masses, "coms": model.coms, "inertias": model.inertias}


def gather_loads(
    model: Model,
    q: Tensor,
    gravity: Vector = GRAVITY,
    frame: MovingFrame | None = None,
    forces: AtPoints | None = None,
    moments: AtPoints | None = None,
    force_positions: AtPoints | None = None,
) -> tuple[Model, dict[str, Any]]:
    """The operands besides the state, and the model with just the points that are loaded."""
    require_float_tensor("q", q)
    operands = _parameters(model)
    operands["armature"] = model.armature
    is_usual = not torch.compiler.is_compiling() and gravity is GRAVITY
    operands["gravity"] = _GRAVITY_TENSORS.get(q.dtype, gravity) if is_usual else gravity
    if frame is not None:
        operands.update(zip(MovingFrame._fields, frame, strict=True))
    if forces is None and moments is None:
        if force_positions is not None:
            raise ValueError("`force_positions` says where `forces` act. Give `forces` too.")
        return model, operands

    external: dict[str, Any] = {"forces": forces, "moments": moments, "force_positions": force_positions}
    if any(not isinstance(value, Tensor) and isinstance(value, Mapping) for value in external.values()):
        model, external = _stack_by_name(model, q, {name: x for name, x in external.items() if x is not None})
    if external.get("forces") is None:
        external["forces"] = q.new_zeros(len(model.point_names), 3)
    if external.get("force_positions") is None:
        external["point_offsets"] = model.point_offsets
    return model, operands | external


def _stack_by_name(model: Model, q: Tensor, external: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    if not all(isinstance(value, Mapping) for value in external.values()):
        raise TypeError(f"Give {list(external)} in one form: all by name, or all stacked as (..., P, 3).")
    if "force_positions" in external and external["force_positions"].keys() != external.get("forces", {}).keys():
        raise ValueError(
            f"`force_positions` must name the same points as `forces`: {list(external.get('forces', {}))}."
        )
    names = list(dict.fromkeys(name for by_name in external.values() for name in by_name))
    model, stacked = model.select_points(names), {}
    for label, by_name in external.items() if names else ():
        vectors = [like(by_name.get(name, (0.0, 0.0, 0.0)), q) for name in names]
        for name, vector in zip(names, vectors, strict=True):
            check_shape(f"{label}[{name!r}]", vector.shape, (3,))
        stacked[label] = torch.stack(torch.broadcast_tensors(*vectors), dim=-2)
    return model, stacked

"""Contact forces inside friction cones. A cone opens along its normal, which is +z unless one is given."""

from collections.abc import Sequence

import torch
from torch import Tensor

from rbdyn._dispatch.choice import evaluate
from rbdyn._operands import Layout, batch_shape, check_shape, like, per_entry, require_float_tensor
from rbdyn._reference import friction as reference
from rbdyn._reference.kinematics import apply

_MAX_NEWTON_STEPS, _MAX_HALVINGS = 200, 40
_TOLERANCE = 1e-11


_CONE = Layout()
_CONE.shapes = {"forces": (3,), "friction": (1,), "projected": (3,)}
_CONE.register("cone")


def project_to_friction_cone(
    forces: Tensor, friction: Tensor | float, normals: Tensor | Sequence[float] | None = None
) -> Tensor:
    """The nearest forces (..., 3) with ‖tangential‖ ≤ friction · normal. Gradients are finite everywhere, at zero too.

    `friction` is a number or (..., 1), and is never negative. `normals` (..., 3) have any length; the default is +z.
    """
    require_float_tensor("forces", forces)
    friction = friction_per_entry(friction, forces, 1)
    if normals is None:
        return evaluate(reference.project_to_friction_cone, _CONE, forces=forces, friction=friction)[0]
    check_shape("forces", forces.shape, (3,))
    axes = _cone_axes(normals, forces)
    return apply(axes.mT, project_to_friction_cone(apply(axes, forces), friction))


def friction_per_entry(friction: Tensor | float, example: Tensor, size: int) -> Tensor:
    if not isinstance(friction, Tensor) and not 0 <= friction < torch.inf:
        raise ValueError(f"`friction` is {friction}, but must be finite, and zero or more.")
    return per_entry("friction", friction, example, size)


def unit_normals(name: str, normals: Tensor | Sequence[float], example: Tensor) -> Tensor:
    tensor = like(normals, example)
    check_shape(name, tensor.shape, (3,))
    if not isinstance(normals, Tensor) and tensor.ndim == 1 and not any(normals):
        raise ValueError(f"`{name}` is {normals}. Give it a direction, such as (0, 0, 1).")
    return tensor / torch.linalg.vector_norm(tensor, dim=-1, keepdim=True)


def _cone_axes(normals: Tensor | Sequence[float], example: Tensor) -> Tensor:
    """(..., 3, 3): two tangents and the normal, as rows. It is the reflection that takes ±z to the normal."""
    normals = unit_normals("normals", normals, example)
    identity = torch.eye(3, dtype=normals.dtype, device=normals.device)
    side = torch.where(normals[..., 2:] < 0, -identity[2], identity[2])
    mirror = normals + side
    reflection = identity - mirror[..., :, None] * mirror[..., None, :] / (mirror * side).sum(-1)[..., None, None]
    return torch.cat([reflection[..., :2, :], normals[..., None, :]], dim=-2)


def distribute_wrench(
    points: Tensor,
    wrench: Tensor,
    *,
    wrench_weight: Tensor | float = 1.0,
    prior: Tensor | None = None,
    force_weight: Tensor | float = 1e-6,
    friction: Tensor | float = 1.0,
    active: Tensor | None = None,
    normals: Tensor | Sequence[float] | None = None,
) -> Tensor:
    """Forces (..., P, 3) at the points, inside their friction cones, that come nearest to a wrench.

    Minimises Σ wrench_weight · (their wrench - wrench)² + Σ force_weight · (force - prior)², exactly: Newton's method
    runs on the six multipliers, in float64. First derivatives pass to every argument but `active`.

    Args:
        points: (..., P, 3) [m].
        wrench: (..., 6) The force, then the moment about the origin.
        wrench_weight: A number or (..., 6), never negative.
        prior: (..., P, 3) The forces that are preferred. The default is zero.
        force_weight: A positive number, (..., P, 1), or (..., P, 3): twice that along the surface, then the normal's.
        friction: A number or (..., P).
        active: (..., P) booleans. A point that is not active gets no force.
        normals: (..., P, 3) or (3,), of any length. The default is +z.
    """
    require_float_tensor("points", points)
    require_float_tensor("wrench", wrench)
    if points.ndim < 2 or points.shape[-1] != 3:
        raise ValueError(f"`points` has shape {tuple(points.shape)}, but must have shape (..., P, 3).")
    check_shape("wrench", wrench.shape, (6,))
    count, exact = points.shape[-2], points.double()
    force_weight = per_entry("force_weight", force_weight, exact, 3)
    wrench_weight = per_entry("wrench_weight", wrench_weight, exact, 6)
    friction = per_entry("friction", friction, exact, count)[..., None]
    _check_weights(wrench_weight, force_weight, friction)
    prior = torch.zeros_like(exact) if prior is None else like(prior, exact)
    check_shape("prior", prior.shape, (count, 3))
    switch = per_entry("active", 1.0 if active is None else active, exact, count)[..., None] != 0

    # In forces scaled by the roots of their weights, the cost is a plain distance and the cones are still round.
    scale, root = force_weight.sqrt(), (wrench_weight + (wrench_weight == 0)).sqrt() * (wrench_weight != 0)
    axes = torch.eye(3).to(exact) if normals is None else _cone_axes(normals, exact)
    arms, directions = torch.broadcast_tensors(exact[..., None, :], axes)
    grasp = torch.cat([directions, torch.linalg.cross(arms, directions)], dim=-1)
    grasp = torch.where(switch[..., None], grasp * root[..., None, None, :] / scale[..., None], 0.0)
    start, slope = torch.where(switch, apply(axes, prior) * scale, 0.0), friction * scale[..., :1] / scale[..., 2:]
    forces = _nearest_forces(grasp, start, slope, root * wrench.double()) / scale
    return apply(axes.mT, forces).to(points.dtype)


def _nearest_forces(grasp: Tensor, start: Tensor, slope: Tensor, goal: Tensor) -> Tensor:
    """The scaled forces (..., P, 3), each in its cone's axes."""
    count, operands = grasp.shape[-3], {"points": grasp, "prior": start, "friction": slope, "wrench": goal}
    shapes = {"points": (count, 3, 6), "prior": (count, 3), "friction": (count, 1), "wrench": (6,)}
    batch = torch.Size(batch_shape(shapes, operands.items()))
    problem = [x.expand(*batch, *shapes[name]).reshape(batch.numel(), *shapes[name]) for name, x in operands.items()]
    with torch.no_grad():
        multipliers = _solve_dual(*problem)
        hessian = _hessian(multipliers, *problem[:3])
    # One more Newton step leaves the value alone and gives it the gradient of the implicit function.
    multipliers = multipliers - torch.linalg.solve_ex(hessian, _imbalance(multipliers, *problem)).result
    return project_to_friction_cone(_pushed(multipliers, *problem[:2]), problem[2]).reshape(*batch, count, 3)


def _check_weights(wrench_weight: Tensor, force_weight: Tensor, friction: Tensor) -> None:
    if (wrench_weight < 0).any() or (friction < 0).any() or (force_weight <= 0).any():
        raise ValueError("`force_weight` must be positive, and `wrench_weight` and `friction` zero or more.")
    if ((force_weight[..., 0] - force_weight[..., 1]).abs() > 0).any():
        raise ValueError("`force_weight` differs between x and y. Give both the same weight.")


def _pushed(multipliers: Tensor, grasp: Tensor, start: Tensor) -> Tensor:
    """The scaled forces (B, P, 3) that the multipliers (B, 6) ask for, before the cones have their say."""
    return start + (grasp.flatten(1, 2) @ multipliers[..., None]).reshape(start.shape)


def _imbalance(multipliers: Tensor, grasp: Tensor, start: Tensor, slope: Tensor, goal: Tensor) -> Tensor:
    """The gradient (B, 6) of the dual cost, which is strongly convex."""
    forces = project_to_friction_cone(_pushed(multipliers, grasp, start), slope)
    return multipliers + (forces.flatten(1)[:, None] @ grasp.flatten(1, 2))[:, 0] - goal


def _hessian(multipliers: Tensor, grasp: Tensor, start: Tensor, slope: Tensor) -> Tensor:
    """(B, 6, 6). On a cone's surface, the projection keeps the direction of the edge and shrinks the one around it."""
    tangent, normal = _pushed(multipliers, grasp, start).split([2, 1], dim=-1)
    sliding = torch.linalg.vector_norm(tangent, dim=-1, keepdim=True).clamp(min=1e-300)
    on_surface, (x, y) = (normal + slope * sliding) / (1 + slope**2), (tangent / sliding).split(1, dim=-1)
    edge = torch.cat([slope * x, slope * y, torch.ones_like(x)], dim=-1) / (1 + slope**2).sqrt()
    around = torch.cat([-y, x, torch.zeros_like(x)], dim=-1) * (slope * on_surface / sliding).clamp(0, 1).sqrt()
    kept = torch.stack([edge, around, torch.zeros_like(edge)], dim=-2) * (on_surface > 0)[..., None]
    inside = ((sliding <= slope * normal + 1e-300) & (normal >= 0) & (slope > 0))[..., None]
    rows = torch.where(inside, grasp, kept @ grasp).flatten(1, 2)
    return rows.mT @ rows + torch.eye(6).to(rows)


def _solve_dual(*problem: Tensor) -> Tensor:
    """Newton's method with a line search, on the samples that have not yet converged."""
    grasp, start, _, goal = problem
    multipliers, rows = torch.zeros_like(goal), torch.arange(len(goal), device=goal.device)
    size = goal.norm(dim=-1) / (1 + grasp.flatten(1).norm(dim=-1)) + start.flatten(1).norm(dim=-1)
    for _ in range(_MAX_NEWTON_STEPS):
        part = [x[rows] for x in (multipliers, *problem)]
        imbalance = _imbalance(*part)
        step = -torch.linalg.solve_ex(_hessian(*part[:4]), imbalance).result
        unsettled = -(step * imbalance).sum(-1) > (_TOLERANCE * (size[rows] + part[0].norm(dim=-1))) ** 2
        if not unsettled.any():
            break
        rows, step, imbalance = rows[unsettled], step[unsettled], imbalance[unsettled]
        multipliers[rows] += step * _step_length(step, imbalance, *(x[unsettled] for x in part))
    return multipliers


def _step_length(step: Tensor, imbalance: Tensor, multipliers: Tensor, *problem: Tensor) -> Tensor:
    """(B, 1): one, or about where the cost stops falling along the step, by bisection on its slope."""
    descent = -(step * imbalance).sum(-1)
    low, high, length = torch.zeros_like(descent), torch.ones_like(descent), torch.ones_like(descent)
    rows = torch.arange(len(step), device=step.device)
    for _ in range(_MAX_HALVINGS):
        trial = multipliers[rows] + length[rows, None] * step[rows]
        slope = (_imbalance(trial, *(x[rows] for x in problem)) * step[rows]).sum(-1) / descent[rows]
        high[rows] = torch.where(slope > 0, length[rows], high[rows])
        low[rows] = torch.where(slope > 0, low[rows], length[rows])
        rows = rows[(slope.abs() > 0.1) & (low[rows] < high[rows])]
        if len(rows) == 0:
            break
        length[rows] = (low[rows] + high[rows]) / 2
    return length[:, None]

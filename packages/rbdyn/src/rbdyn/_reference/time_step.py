"""One time step with joint limits and contact: free motion, then projected Gauss-Seidel on the impulses."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.linalg import vecdot

from rbdyn._reference.constants import Constants
from rbdyn._reference.dynamics import BODY, Run, directly
from rbdyn._reference.kinematics import angular_jacobians, apply, cross, point_jacobians, point_positions
from rbdyn._reference.manifold import coast
from rbdyn._reference.whole_derivatives import dense_forward_dynamics
from rbdyn._tree import PRISMATIC, REVOLUTE, Tree

# What has sunk into the ground, or gone past a limit, comes back at this speed plus its depth over this time.
RECOVERY_SPEED, RECOVERY_SECONDS = 0.1, 0.1
UP = (0.0, 0.0, 1.0)  # Without `normals` and `levels`, the ground is z = 0.
FAR = 1e6  # Stands for a larger gap, since infinity would spoil the gradients.
REGULARISATION, TINY = 1e-5, 1e-9  # These slow the sweeps a little, and do not move the solution.
IMMOBILE = 1e-6  # A point with less than this share of its mobility along the normal gets no force.


def time_step(
    tree: Tree, iterations: int, q: Tensor, v: Tensor, tau: Tensor, dt: Tensor, run: Run | None = None, **given: Tensor
) -> tuple[Tensor, ...]:
    run, c, damping = run or directly(tree), Constants(tree, q), given.get("damping", torch.zeros_like(v))
    body = {name: given[name] for name in (*BODY, "gravity") if name in given}
    coasting = torch.zeros_like(v)  # The acceleration of a floating joint that goes straight on.
    turning = cross(v[..., c.position_v], v[..., c.position_v + 3]).flatten(-2)
    coasting = coasting.index_add(-1, c.position_v.flatten(), turning)
    tau = tau - damping * v + given.get("armature", 0.0) * coasting
    mobility, a = dense_forward_dynamics(run, tau, dt * damping, q=q, v=v, a=coasting, **body)

    if "normals" not in given:
        given |= {"normals": q.new_tensor(UP).expand(*q.shape[:-1], len(tree.points), 3), "levels": q.new_zeros(())}
    contacts = _contacts(run, q, dt, mobility, given) if tree.points else []
    scalars = sorted((link.v_start, link.q_start) for link in tree.links if link.kind in (REVOLUTE, PRISMATIC))
    limits = [_Limit(dof, q[..., at], dt[..., 0], mobility, given) for dof, at in scalars if "lower_limits" in given]
    v, residual = _sweep([*contacts, *limits], v + dt * a, iterations)

    contact_forces, limit_forces = v.new_zeros(*v.shape[:-1], 0, 3), torch.zeros_like(v)
    if contacts:
        contact_forces = torch.stack([x.impulse / dt for x in contacts], dim=-2)
    if limits:
        dofs = torch.tensor([x.dof for x in limits], device=v.device)
        limit_forces = limit_forces.index_add(-1, dofs, torch.cat([x.impulse / dt for x in limits], dim=-1))
    return *coast(tree, q, v, dt), contact_forces, limit_forces, residual


def _allowed_approach(gap: Tensor, dt: Tensor) -> Tensor:
    """The speed at which a gap may close during the step."""
    gap = gap.clamp(max=FAR)
    return torch.maximum(gap / dt, gap.clamp(max=0.0) / RECOVERY_SECONDS - RECOVERY_SPEED)


class _Limit:
    def __init__(self, dof: int, q: Tensor, dt: Tensor, mobility: Tensor, given: dict[str, Tensor]) -> None:
        self.dof, self.response = dof, mobility[..., dof, None]
        self.mobility = self.response[..., dof, None, :]
        self.least = -_allowed_approach(q - given["lower_limits"][..., dof], dt)[..., None]
        self.most = _allowed_approach(given["upper_limits"][..., dof] - q, dt)[..., None]
        self.impulse = dt[..., None] * (given["limit_forces"][..., dof, None] if "limit_forces" in given else 0.0)

    def relaxed(self, v: Tensor) -> Tensor:
        rate, mass = v[..., self.dof, None], 1 / self.mobility[..., 0]
        return (self.impulse + mass * (self.least - rate)).relu() - (mass * (rate - self.most) - self.impulse).relu()


class _Contact:
    """Scalars keep a last axis of one."""

    def __init__(
        self, jacobian: Tensor, response: Tensor, normal: Tensor, friction: Tensor, allowed: Tensor, impulse: Tensor
    ) -> None:
        self.jacobian, self.response, self.normal, self.friction = jacobian, response, normal, friction
        self.slack, self.mobility = normal * allowed, jacobian @ response
        trace, self.by_normal = self.mobility.diagonal(0, -2, -1).sum(-1, True), apply(self.mobility, normal)
        identity = torch.eye(3, dtype=normal.dtype, device=normal.device)
        along, across = self._pressing(self.by_normal), identity - normal[..., None] * normal[..., None, :]
        floor = REGULARISATION * trace + TINY
        # Friction feeds back into the pressure, and a full step along the normal could then swing for ever.
        normal_mass = 1 / (along + friction * _length(apply(across, self.by_normal), floor))
        self.normal_mass = torch.where(along > IMMOBILE * trace, normal_mass, 0.0)
        self.tangent_mass = 1 / _length((across @ self.mobility @ across).flatten(-2), floor)
        self.mass = torch.linalg.inv_ex(self.mobility + floor[..., None] * identity).inverse
        self.impulse = torch.where(trace == 0, 0.0, impulse)

    def relaxed(self, v: Tensor) -> Tensor:
        """The impulse that stops the point, if it presses and its cone allows; else one nearer to sliding or none."""
        velocity, before = apply(self.jacobian, v) + self.slack, self._pressing(self.impulse)
        pressure = (before - self.normal_mass * self._pressing(velocity)).relu()
        drag = self.impulse - self.tangent_mass * (velocity + self.by_normal * (pressure - before))
        drag = drag - self.normal * self._pressing(drag)
        sliding = self.normal * pressure + drag * (self.friction * pressure / _length(drag, TINY)).clamp(max=1.0)

        sticking = self.impulse - apply(self.mass, velocity)
        held = torch.where(pressure > 0, self._pressing(sticking).relu(), 0.0)
        return torch.where(sticking.square().sum(-1, True) < (1 + self.friction**2) * held**2, sticking, sliding)

    def _pressing(self, vector: Tensor) -> Tensor:
        return vecdot(self.normal, vector)[..., None]


def _length(vector: Tensor, floor: Tensor | float) -> Tensor:
    return (vector.square().sum(-1, keepdim=True) + floor * floor).sqrt()


def _contacts(run: Run, q: Tensor, dt: Tensor, mobility: Tensor, given: dict[str, Tensor]) -> list[_Contact]:
    normals, lengths = given["normals"], {"q": q, "offsets": given["offsets"]}
    (centres,) = run(point_positions, **lengths, point_offsets=given["point_offsets"])
    (linear,) = run(point_jacobians, **lengths, point_offsets=given["point_offsets"])
    (angular,) = run(angular_jacobians, **lengths)
    jacobians = linear + cross((given["radii"][..., None] * normals)[..., None, :], angular.mT).mT
    allowed = _allowed_approach(vecdot(normals, centres) - given["levels"] - given["radii"], dt)
    impulses = dt[..., None] * given.get("contact_forces", torch.zeros_like(normals))
    matrices = (x.unbind(-3) for x in (jacobians, mobility[..., None, :, :] @ jacobians.mT))
    vectors = (x.unbind(-2) for x in (normals, given["friction"][..., None], allowed[..., None], impulses))
    return [_Contact(*contact) for contact in zip(*matrices, *vectors, strict=True)]


def _sweep(constraints: Sequence[_Contact | _Limit], v: Tensor, iterations: int) -> tuple[Tensor, Tensor]:
    """The velocity once the impulses have settled, and the largest correction (..., 1) of the last sweep."""
    largest = v.new_zeros(*v.shape[:-1], 1)
    for constraint in constraints:
        v = v + apply(constraint.response, constraint.impulse)
    for done in range(1, iterations + 1):
        for constraint in constraints:
            impulse = constraint.relaxed(v)
            change, constraint.impulse = impulse - constraint.impulse, impulse
            v = v + apply(constraint.response, change)
            if done == iterations:
                largest = torch.maximum(largest, apply(constraint.mobility, change).abs().amax(-1, keepdim=True))
    return v, largest

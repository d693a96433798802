"""Newton's and Euler's laws for each body, summed along the tree by masks."""

import torch
from torch import Tensor

from rbdyn._reference.kinematics import Placed, apply, cross
from rbdyn._reference.manifold import difference
from rbdyn._tree import Tree


def inverse_dynamics(tree: Tree, q: Tensor, offsets: Tensor, **operands: Tensor) -> tuple[Tensor, ...]:
    return (_generalised_forces(Placed(tree, q, offsets), **operands),)


def mass_matrix(tree: Tree, q: Tensor, offsets: Tensor, **inertial: Tensor) -> tuple[Tensor, ...]:
    return (_mass_matrix(Placed(tree, q, offsets), **inertial),)


def forward_dynamics(
    tree: Tree, q: Tensor, offsets: Tensor, tau: Tensor, extra_diagonal: Tensor | None = None, **operands: Tensor
) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    inertia = _mass_matrix(placed, operands["masses"], operands["coms"], operands["inertias"])
    if extra_diagonal is not None:
        inertia = inertia + torch.diag_embed(extra_diagonal)
    net = tau - _generalised_forces(placed, **operands)
    return (torch.linalg.solve_ex(inertia, net[..., None]).result[..., 0],)


def implicit_pd(
    tree: Tree, q: Tensor, v: Tensor, target: Tensor, kp: Tensor, kd: Tensor, dt: Tensor, **operands: Tensor
) -> tuple[Tensor, ...]:
    damping = kd + dt * kp
    tau = kp * difference(tree, q, target)[0] - damping * v
    tau = tau + kd * operands.pop("target_velocity", 0.0) + operands.pop("feedforward", 0.0)
    (acceleration,) = forward_dynamics(tree, q, v=v, tau=tau, extra_diagonal=dt * damping, **operands)
    return acceleration, tau - dt * damping * acceleration


def centroidal_momentum(
    tree: Tree, q: Tensor, offsets: Tensor, v: Tensor, masses: Tensor, coms: Tensor, inertias: Tensor
) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    links, masses = placed.constants.body_link, masses[..., None]
    centres = placed.locate(links, coms)
    linear = masses * apply(placed.linear_jacobians(links, centres), v[..., None, :])
    spin = apply(_turned_inertias(placed, inertias), apply(placed.angular_jacobians(links), v[..., None, :]))
    centre = (masses * centres).sum(-2, keepdim=True) / masses.sum(-2, keepdim=True)
    return (torch.cat([linear, spin + cross(centres - centre, linear)], dim=-1).sum(-2),)


def _turned_inertias(placed: Placed, inertias: Tensor) -> Tensor:
    rotation = placed.rotation[..., placed.constants.body_link, :, :]
    return rotation @ ((inertias + inertias.mT) / 2) @ rotation.mT


def _mass_matrix(placed: Placed, masses: Tensor, coms: Tensor, inertias: Tensor) -> Tensor:
    """M = Σ m Jvᵀ Jv + Jwᵀ I Jw."""
    links = placed.constants.body_link
    linear, angular = placed.linear_jacobians(links, placed.locate(links, coms)), placed.angular_jacobians(links)
    momenta = torch.cat([masses[..., None, None] * linear, _turned_inertias(placed, inertias) @ angular], dim=-2)
    return torch.cat([linear, angular], dim=-2).flatten(-3, -2).mT @ momenta.flatten(-3, -2)


def _link_motion(
    placed: Placed, v: Tensor, a: Tensor, frame_omega: Tensor, frame_alpha: Tensor, frame_acceleration: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Each link's absolute angular velocity and acceleration, and its origin's acceleration, (..., L, 3) each."""
    c = placed.constants
    linear, angular = placed.dof_axes()
    slide, slide_rate = c.owns @ (linear * v[..., None]), c.owns @ (linear * a[..., None])
    spin, spin_rate = c.owns @ (angular * v[..., None]), c.owns @ (angular * a[..., None])
    lever = placed.position - placed.position[..., c.parent, :]

    omega = frame_omega[..., None, :] + c.supports @ spin
    carrier = omega[..., c.parent, :]
    alpha = frame_alpha[..., None, :] + c.supports @ (spin_rate + cross(carrier, spin))
    carried = cross(alpha[..., c.parent, :], lever) + cross(carrier, cross(carrier, lever))
    relative = slide_rate + cross(2 * carrier + spin, slide)
    return omega, alpha, frame_acceleration[..., None, :] + c.supports @ (carried + relative)


def _generalised_forces(placed: Placed, masses: Tensor, coms: Tensor, inertias: Tensor, **given: Tensor) -> Tensor:
    """Inverse dynamics. Whatever is not given is zero."""
    c, zero = placed.constants, torch.zeros_like(placed.position[..., 0, :])
    rest = zero.new_zeros(len(c.dof_link))
    motion = _link_motion(
        placed,
        given.get("v", rest),
        given.get("a", rest),
        given.get("angular_velocity", zero),
        given.get("angular_acceleration", zero),
        given.get("linear_acceleration", zero) - given.get("gravity", zero),
    )
    omega, alpha, acceleration = (x[..., c.body_link, :] for x in motion)
    lever, inertias = apply(placed.rotation[..., c.body_link, :, :], coms), _turned_inertias(placed, inertias)
    force = masses[..., None] * (acceleration + cross(alpha, lever) + cross(omega, cross(omega, lever)))
    moment = apply(inertias, alpha) + cross(omega, apply(inertias, omega))
    tau = _project(placed, c.body_link, placed.position[..., c.body_link, :] + lever, force, moment)

    if "forces" in given:
        where = given.get("force_positions")
        where = placed.locate(c.point_link, given["point_offsets"]) if where is None else where
        tau = tau - _project(placed, c.point_link, where, given["forces"], given.get("moments", zero[..., None, :]))
    return tau


def _project(placed: Placed, links: Tensor, positions: Tensor, forces: Tensor, moments: Tensor) -> Tensor:
    """Σ Jvᵀ f + Jwᵀ n without the Jacobians. Moments are taken about the first link, to keep levers short."""
    c, origin = placed.constants, placed.position[..., 1:2, :]
    carries = c.moved_by[links].T
    force, moment = carries @ forces, carries @ (moments + cross(positions - origin, forces))
    moment = moment - cross(placed.position[..., c.dof_link, :] - origin, force)
    linear, angular = placed.dof_axes()
    return (linear * force + angular * moment).sum(-1)

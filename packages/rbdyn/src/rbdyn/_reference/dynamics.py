"""Newton's and Euler's laws for each body, summed along the tree."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from rbdyn._reference.articulated import link_inertias, shifted_inertias, solve
from rbdyn._reference.kinematics import Placed, apply, cross
from rbdyn._reference.manifold import difference
from rbdyn._tree import INERTIA_ENTRIES, Tree

Run = Callable[..., tuple[Tensor, ...]]  # Takes an algorithm and its operands.
BODY = ("offsets", "masses", "coms", "inertias", "armature")


def directly(tree: Tree) -> Run:
    """Algorithms that are built from others take a `Run`, so that a model with mimic joints can give its own."""
    return lambda algorithm, **operands: algorithm(tree, **operands)


def inverse_dynamics(tree: Tree, q: Tensor, offsets: Tensor, **operands: Tensor) -> tuple[Tensor, ...]:
    tau = _generalised_forces(Placed(tree, q, offsets), **operands)
    return (tau + operands["armature"] * operands["a"] if {"armature", "a"} <= operands.keys() else tau,)


def mass_matrix(
    tree: Tree, q: Tensor, offsets: Tensor, armature: Tensor | None = None, **inertial: Tensor
) -> tuple[Tensor, ...]:
    """The wrench that each entry of a needs for all that its joint carries, taken by the joints that carry it."""
    placed = Placed(tree, q, offsets)
    c, (slides, turns) = placed.constants, placed.dof_axes()
    composite = placed.sum_over_subtrees(link_inertias(placed, **inertial), shifted_inertias, dim=-3)
    force, moment = apply(composite[..., c.dof_link, :, :], torch.cat([slides, turns], dim=-1)).split(3, dim=-1)
    origins = placed.position[..., c.dof_link, :]
    levers = origins[..., :, None, :] - origins[..., None, :, :]
    entries = (
        force @ slides.mT + moment @ turns.mT + (cross(levers, force[..., None, :]) * turns[..., None, :, :]).sum(-1)
    )
    lower = entries * c.lower_triangle
    return (lower + lower.mT + (0.0 if armature is None else torch.diag_embed(armature)),)


def forward_dynamics(tree: Tree, q: Tensor, offsets: Tensor, tau: Tensor, **operands: Tensor) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    diagonal = torch.zeros_like(tau) + operands.get("extra_diagonal", 0.0) + operands.get("armature", 0.0)
    inertias = link_inertias(placed, operands["masses"], operands["coms"], operands["inertias"])
    return (solve(tree, placed, inertias, diagonal, tau - _generalised_forces(placed, **operands)),)


def implicit_pd(
    tree: Tree,
    q: Tensor,
    v: Tensor,
    target: Tensor,
    kp: Tensor,
    kd: Tensor,
    dt: Tensor,
    run: Run | None = None,
    **operands: Tensor,
) -> tuple[Tensor, ...]:
    run, damping = run or directly(tree), kd + dt * kp
    tau = kp * run(difference, q=q, q_end=target)[0] - damping * v
    tau = tau + kd * operands.pop("target_velocity", 0.0) + operands.pop("feedforward", 0.0)
    (acceleration,) = run(forward_dynamics, q=q, v=v, tau=tau, extra_diagonal=dt * damping, **operands)
    return acceleration, tau - dt * damping * acceleration


def centroidal_momentum(
    tree: Tree, q: Tensor, offsets: Tensor, v: Tensor, masses: Tensor, coms: Tensor, inertias: Tensor
) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    links, masses = placed.constants.body_link, masses[..., None]
    # A velocity passes along the tree as the acceleration of a model at rest does.
    _, omega, velocity = _at(placed, links, coms, _link_motion(placed, a=v))
    centres, linear = placed.locate(links, coms), masses * velocity
    centre = (masses * centres).sum(-2, keepdim=True) / masses.sum(-2, keepdim=True)
    spin = apply(placed.turned_inertias(inertias), omega)
    return (torch.cat([linear, spin + cross(centres - centre, linear)], dim=-1).sum(-2),)


def point_accelerations(
    tree: Tree, q: Tensor, offsets: Tensor, point_offsets: Tensor, **rates: Tensor
) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    _, alpha, acceleration = _at(placed, placed.constants.point_link, point_offsets, _link_motion(placed, **rates))
    return acceleration, alpha


def inertial_regressor(tree: Tree, q: Tensor, offsets: Tensor, **given: Tensor) -> tuple[Tensor, ...]:
    placed = Placed(tree, q, offsets)
    links, units = placed.constants.body_link, torch.eye(10, dtype=q.dtype, device=q.device)
    rotation = placed.rotation[..., links, :, :]
    # In each body's own axes, with an axis for the ten parameters: (..., N, 10, 3).
    omega, alpha, acceleration = (x[..., links, None, :] @ rotation for x in _link_motion(placed, **given))
    mass, first_moment, inertia = units[:, :1], units[:, 1:4], units[:, 4:][:, INERTIA_ENTRIES.ravel().tolist()]
    inertia_times = partial(apply, inertia.unflatten(-1, (3, 3)))
    force = mass * acceleration + cross(alpha, first_moment) + cross(omega, cross(omega, first_moment))
    moment = inertia_times(alpha) + cross(omega, inertia_times(omega)) + cross(first_moment, acceleration)
    linear, angular = placed.linear_jacobians(links, placed.position[..., links, :]), placed.angular_jacobians(links)
    return ((force @ rotation.mT @ linear + moment @ rotation.mT @ angular).movedim(-1, -3),)


def _link_motion(placed: Placed, **given: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each link's absolute angular velocity and acceleration, and its origin's acceleration, (..., L, 3) each."""
    c, (linear, angular) = placed.constants, placed.dof_axes()
    zero, rest = torch.zeros_like(placed.position[..., 0, :]), linear.new_zeros(linear.shape[-2])
    v, a = given.get("v", rest)[..., None], given.get("a", rest)[..., None]
    slide, slide_rate, spin, spin_rate = (
        placed.sum_by_link(c.dof_link, x) for x in (linear * v, linear * a, angular * v, angular * a)
    )
    lever = placed.position - placed.position[..., c.parent, :]

    omega = given.get("angular_velocity", zero)[..., None, :] + placed.sum_over_ancestors(spin)
    carrier = omega[..., c.parent, :]
    alpha = given.get("angular_acceleration", zero)[..., None, :]
    alpha = alpha + placed.sum_over_ancestors(spin_rate + cross(carrier, spin))
    carried = cross(alpha[..., c.parent, :], lever) + cross(carrier, cross(carrier, lever))
    relative = slide_rate + cross(2 * carrier + spin, slide)
    upwards = given.get("linear_acceleration", zero) - given.get("gravity", zero)
    return omega, alpha, upwards[..., None, :] + placed.sum_over_ancestors(carried + relative)


def _at(placed: Placed, links: Tensor, offsets: Tensor, motion: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
    """The same motion at points that are fixed in the given links."""
    omega, alpha, acceleration = (x[..., links, :] for x in motion)
    arm = apply(placed.rotation[..., links, :, :], offsets)
    return omega, alpha, acceleration + cross(alpha, arm) + cross(omega, cross(omega, arm))


def _generalised_forces(placed: Placed, masses: Tensor, coms: Tensor, inertias: Tensor, **given: Tensor) -> Tensor:
    """Inverse dynamics. Whatever is not given is zero."""
    c, inertias = placed.constants, placed.turned_inertias(inertias)
    omega, alpha, acceleration = _at(placed, c.body_link, coms, _link_motion(placed, **given))
    force, arm = masses[..., None] * acceleration, apply(placed.rotation[..., c.body_link, :, :], coms)
    moment = apply(inertias, alpha) + cross(omega, apply(inertias, omega))
    wrenches = placed.sum_by_link(c.body_link, _shifted_wrenches(torch.cat([force, moment], dim=-1), arm))

    if "forces" in given:
        if "force_positions" in given:
            arm = given["force_positions"] - placed.position[..., c.point_link, :]
        else:
            arm = apply(placed.rotation[..., c.point_link, :, :], given["point_offsets"])
        loads = torch.cat([given["forces"], given.get("moments", torch.zeros_like(arm))], dim=-1)
        wrenches = wrenches - placed.sum_by_link(c.point_link, _shifted_wrenches(loads, arm))
    carried = placed.sum_over_subtrees(wrenches, _shifted_wrenches)
    return (carried[..., c.dof_link, :] * torch.cat(placed.dof_axes(), dim=-1)).sum(-1)


def _shifted_wrenches(wrenches: Tensor, arms: Tensor) -> Tensor:
    """Wrenches (..., 6) about the ends of the arms, as seen from their starts."""
    force, moment = wrenches.split(3, dim=-1)
    return torch.cat([force, moment + cross(arms, force)], dim=-1)

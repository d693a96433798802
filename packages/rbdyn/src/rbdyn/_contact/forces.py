"""Contact: which points touch, the torque of their forces, and the forces that a motion needs."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from rbdyn._contact.cones import distribute_wrench
from rbdyn._dynamics import GRAVITY, Vector, inverse_dynamics
from rbdyn._kinematics import forward_kinematics, point_positions
from rbdyn._model import Model
from rbdyn._operands import check_shape, require_float_tensor


class ContactDynamics(NamedTuple):
    """`forces` (..., P, 3) on the points [N], and `tau` (..., nv), which starts with the residual on the base."""

    tau: Tensor
    forces: Tensor


def contact_inverse_dynamics(
    model: Model,
    q: Tensor,
    v: Tensor,
    a: Tensor,
    points: Sequence[str] | None = None,
    *,
    active: Tensor | None = None,
    friction: Tensor | float = 1.0,
    gravity: Vector = GRAVITY,
    normals: Vector | None = None,
) -> ContactDynamics:
    """Inverse dynamics of a floating model, which also finds the least forces that carry it.

    The forces lie in friction cones. For other weights or a prior, use `distribute_wrench`.

    Args:
        points: The names of the points that may touch. The default is all the model's points.
        active: (..., P) booleans: which of them do touch. The default is all.
        friction: A number or (..., P).
        normals: (..., P, 3) or (3,), of the surfaces that they touch. The default is +z.
    """
    roots = [body for body, parent in enumerate(model.parents) if parent == -1]
    roots = [body for body in roots if model.joint_types[body] != "fixed" or body in model.parents]
    if not model.floating_base or len(roots) > 1:
        raise ValueError("Contact forces follow from the motion only for one tree with a floating base.")
    model = model if points is None else model.select_points(points)
    poses, base = forward_kinematics(model, q), roots[0]
    rotation, origin = poses.rotations[..., base, :, :], poses.positions[..., base, :]
    on_base = inverse_dynamics(model, q, v, a, gravity=gravity)[..., :6].unflatten(-1, (2, 3)) @ rotation.mT
    arms = point_positions(model, q) - origin[..., None, :]
    forces = distribute_wrench(arms, on_base.flatten(-2), friction=friction, active=active, normals=normals)
    return ContactDynamics(inverse_dynamics(model, q, v, a, gravity=gravity, forces=forces), forces)


def sample_contacts(
    logits: Tensor, *, temperature: float = 1.0, hard: bool = False, generator: torch.Generator | None = None
) -> Tensor:
    """A Gumbel-softmax sample in (0, 1) of each contact, which exceeds 1/2 with probability `sigmoid(logits)`.

    With `hard`, the values are 0 or 1 and the gradient is that of the soft sample.
    """
    require_float_tensor("logits", logits)
    if not temperature > 0:
        raise ValueError(f"`temperature` is {temperature}, but must be positive.")
    uniform = torch.rand(logits.shape, dtype=logits.dtype, device=logits.device, generator=generator)
    # The difference of two Gumbel variables is logistic.
    soft = torch.sigmoid((logits + uniform.logit(torch.finfo(logits.dtype).eps)) / temperature)
    return (soft > 0.5).to(soft.dtype) + (soft - soft.detach()) if hard else soft


def contact_torque(
    model: Model, q: Tensor, forces: Tensor, contacts: Tensor | None = None, *, force_positions: Tensor | None = None
) -> Tensor:
    """The generalised force Σ contact · Jᵀ force, (..., nv).

    Args:
        forces: (..., P, 3) At the named points, in the reference frame [N].
        contacts: (..., P) States, probabilities, or draws of `sample_contacts`. The default is all ones.
        force_positions: (..., P, 3) Where the forces act, if not at the points themselves [m].
    """
    require_float_tensor("q", q)
    if contacts is not None:
        check_shape("forces", forces.shape, (len(model.point_names), 3))
        check_shape("contacts", contacts.shape, (len(model.point_names),))
        forces = forces * contacts[..., None]
    rest = q.new_zeros(model.nv)
    return -inverse_dynamics(
        model, q, rest, rest, gravity=q.new_zeros(3), forces=forces, force_positions=force_positions
    )

"""Probabilistic contact: sample which points touch, and find the torque of their forces, so that gradients pass."""

import torch
from torch import Tensor

from rbdyn._dynamics import inverse_dynamics
from rbdyn._model import Model
from rbdyn._operands import check_shape, require_float_tensor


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

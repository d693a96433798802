"""Steps on the configuration manifold: SE(3) for a floating joint, SO(3) for a ball joint, a line for the others."""

import torch
from torch import Tensor

from rbdyn._reference.constants import Constants
from rbdyn._reference.kinematics import cross
from rbdyn._tree import Tree

_SMALL_SQUARED = 1e-2  # Below this squared angle the series are exact to round-off, and the closed forms cancel.


def integrate(tree: Tree, q: Tensor, step: Tensor) -> tuple[Tensor, ...]:
    c = Constants(tree, q)
    start, turn = _unit(q[..., c.quaternion_q]), step[..., c.quaternion_v]
    squared = turn.square().sum(-1, keepdim=True)
    sine, cosine = _half_angle(squared)
    end = _product(start, torch.cat([sine * turn, cosine], dim=-1))

    start, turn, squared, sine, cosine = (
        x[..., c.floating_quaternions, :] for x in (start, turn, squared, sine, cosine)
    )
    small, safe = _guard(squared)
    cubic = torch.where(small, _series(squared, 6, -120, 5040, -362880, 39916800), (1 - 2 * sine * cosine) / safe)
    slide = step[..., c.position_v]
    chord = slide + 2 * sine.square() * cross(turn, slide) + cubic * cross(turn, cross(turn, slide))
    position = q[..., c.position_q] + _rotate(start, chord)
    scalars = q[..., c.scalar_q] + step[..., c.scalar_v]
    return (torch.cat([scalars, position.flatten(-2), end.flatten(-2)], dim=-1)[..., c.q_order],)


def difference(tree: Tree, q: Tensor, q_end: Tensor) -> tuple[Tensor, ...]:
    c = Constants(tree, q)
    back = _inverse(_unit(q[..., c.quaternion_q]))
    turns = _log(_product(back, _unit(q_end[..., c.quaternion_q])))

    back, turn = back[..., c.floating_quaternions, :], turns[..., c.floating_quaternions, :]
    squared = turn.square().sum(-1, keepdim=True)
    (sine, cosine), (small, safe) = _half_angle(squared), _guard(squared)
    quadratic = torch.where(
        small, _series(squared, 12, 720, 30240, 1209600, 47900160), (1 - cosine / (2 * sine)) / safe
    )
    chord = _rotate(back, q_end[..., c.position_q] - q[..., c.position_q])
    slide = chord - cross(turn, chord) / 2 + quadratic * cross(turn, cross(turn, chord))
    scalars = q_end[..., c.scalar_q] - q[..., c.scalar_q]
    return (torch.cat([scalars, slide.flatten(-2), turns.flatten(-2)], dim=-1)[..., c.v_order],)


def coast(tree: Tree, q: Tensor, v: Tensor, dt: Tensor) -> tuple[Tensor, Tensor]:
    """q and v after dt, if a floating joint goes straight on while it turns."""
    c = Constants(tree, q)
    (end,) = integrate(tree, q, (dt * v).index_fill(-1, c.position_v.flatten(), 0.0))
    before, after = (_unit(x[..., c.quaternion_q[c.floating_quaternions]]) for x in (q, end))
    velocity = _rotate(before, v[..., c.position_v])
    change = _rotate(_inverse(after), velocity) - v[..., c.position_v]
    end = end.index_add(-1, c.position_q.flatten(), dt * velocity.flatten(-2))
    return end, v.index_add(-1, c.position_v.flatten(), change.flatten(-2))


def _guard(squared: Tensor) -> tuple[Tensor, Tensor]:
    """Where a series takes over, and an argument that keeps the unused closed form, and so its gradient, finite."""
    small = squared < _SMALL_SQUARED
    return small, torch.where(small, 1.0, squared)


def _series(x: Tensor, *denominators: float) -> Tensor:
    total = torch.zeros_like(x)
    for denominator in reversed(denominators):
        total = total * x + 1 / denominator
    return total


def _half_angle(squared: Tensor) -> tuple[Tensor, Tensor]:
    """sin(θ/2)/θ and cos(θ/2), from θ²."""
    small, safe = _guard(squared)
    angle = safe.sqrt()
    sine = torch.where(small, _series(squared, 2, -48, 3840, -645120, 185794560), (angle / 2).sin() / angle)
    return sine, torch.where(small, _series(squared, 1, -8, 384, -46080, 10321920), (angle / 2).cos())


def _log(quaternion: Tensor) -> Tensor:
    vector, scalar = torch.where(quaternion[..., 3:] < 0, -quaternion, quaternion).split([3, 1], dim=-1)
    squared = vector.square().sum(-1, keepdim=True)
    small = squared < 1e-4
    length = torch.where(small, 1.0, squared).sqrt()
    return 2 * vector * torch.where(small, _series(squared, 1, 6, 40 / 3, 336 / 15), length.atan2(scalar) / length)


def _unit(quaternion: Tensor) -> Tensor:
    return quaternion / quaternion.norm(dim=-1, keepdim=True)


def _inverse(quaternion: Tensor) -> Tensor:
    return torch.cat([-quaternion[..., :3], quaternion[..., 3:]], dim=-1)


def _product(p: Tensor, q: Tensor) -> Tensor:
    (u, s), (v, t) = p.split([3, 1], dim=-1), q.split([3, 1], dim=-1)
    return torch.cat([s * v + t * u + cross(u, v), s * t - (u * v).sum(-1, keepdim=True)], dim=-1)


def _rotate(quaternion: Tensor, vector: Tensor) -> Tensor:
    axis, scalar = quaternion.split([3, 1], dim=-1)
    return vector + 2 * cross(axis, scalar * vector + cross(axis, vector))

"""The few rotation operations that roma lacks."""

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from dnd_data.body.points import rotate


def aim(orientation: Tensor, bone: Tensor, target: Tensor) -> Tensor:
    """`orientation` (..., 3, 3) after the shortest turn that points its `bone` (..., 3) along `target` (..., 3)."""
    start, end = normalize(rotate(orientation, bone), dim=-1), normalize(target, dim=-1)
    axis = torch.linalg.cross(start, end)[..., None].expand_as(orientation)
    once = torch.linalg.cross(axis, orientation, dim=-2)
    half_angle_term = (1 + (start * end).sum(-1)).clamp(min=1e-4)[..., None, None]
    return orientation + once + torch.linalg.cross(axis, once, dim=-2) / half_angle_term


def small_rotvec(rotation: Tensor) -> Tensor:
    """The rotation vector (..., 3) of a turn (..., 3, 3) of well under a radian, cheaply."""
    skew = 0.5 * (rotation - rotation.mT)
    sine = torch.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], dim=-1)
    return sine * (1 + sine.square().sum(-1, keepdim=True) / 6)


def accumulate(steps: Tensor) -> Tensor:
    """Integration on SO(3): orientations (B, T, 3, 3) from the identity on, of turns (B, T - 1, 3, 3) in own axes."""
    identity = torch.eye(3, dtype=steps.dtype, device=steps.device).expand(len(steps), 1, 3, 3)
    product, span = torch.cat([identity, steps], dim=1), 1
    while span < product.shape[1]:
        product = torch.cat([product[:, :span], product[:, :-span] @ product[:, span:]], dim=1)
        span *= 2
    return product


def about_vertical(angle: Tensor) -> Tensor:
    """Turns (..., 3, 3) about z."""
    return roma.rotvec_to_rotmat(angle[..., None] * angle.new_tensor([0.0, 0.0, 1.0]))


def heading(rotation: Tensor) -> Tensor:
    """The angle (...) of the turn about z that is nearest to (..., 3, 3)."""
    return torch.atan2(rotation[..., 1, 0] - rotation[..., 0, 1], rotation[..., 0, 0] + rotation[..., 1, 1])

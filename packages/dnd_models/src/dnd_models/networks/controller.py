"""The attentive PD controller: a target pose by attention over frames, and the gains that track it."""

from dataclasses import dataclass

import roma
import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from dnd_data.body.points import rotate
from dnd_models.networks.temporal import Trunk, in_pieces, neighbours, tap_weights, zero_linear

# Root, left leg, right leg, trunk and head, left arm and right arm each have their own attention.
_GROUP_OF_JOINT = [0, 1, 2, 3, 1, 2, 3, 1, 2, 3, 1, 2, 3, 4, 5, 3, 4, 5, 4, 5, 4, 5, 4, 5]
_GROUPS, _KEY_SIZE = 6, 8
NATURAL_FREQUENCY = 20.0


@dataclass(frozen=True)
class Control:
    target: Tensor
    """(B, T, 24, 3, 3), with the root in the world."""
    frequency: Tensor
    """(B, T, 24), rad/s: Kp is this squared, times the inertia that the joint moves."""
    damping_ratio: Tensor
    """(B, T, 24), 1 for critical damping."""
    offset: Tensor
    """(B, T, 23, 3): α, in rad/s² of the inertia that the joint moves."""


def attend(rotations: Tensor, weights: Tensor) -> Tensor:
    """Chordal means of rotations (B, T, J, 3, 3) over neighbouring frames, with weights (B, T, J, 2 * radius + 1)."""
    (quaternions,) = in_pieces(lambda piece: (roma.rotmat_to_unitquat(piece),), rotations)
    agreement = (quaternions[:, 1:] * quaternions[:, :-1]).sum(-1, keepdim=True)
    signs = torch.where(agreement < 0, -1.0, 1.0).cumprod(1).to(rotations)
    continuous = torch.cat([quaternions[:, :1], quaternions[:, 1:] * signs], dim=1)
    return in_pieces(_chordal_mean, neighbours(continuous, weights.shape[-1] // 2), weights)[0]


def _chordal_mean(quaternions: Tensor, weights: Tensor) -> tuple[Tensor]:
    return (roma.unitquat_to_rotmat(normalize(rotate(quaternions, weights), dim=-1)),)


def _attention(query: Tensor, keys: Tensor, reach: Tensor) -> tuple[Tensor]:
    content = (query[..., None] * keys).sum(-2)[:, :, _GROUP_OF_JOINT] / _KEY_SIZE
    lag = torch.arange(keys.shape[-1]).to(query) - keys.shape[-1] // 2
    return (tap_weights(content - reach.clamp(-4, 3).exp()[..., None] * lag.square()),)


class Controller(nn.Module):
    """With a `radius` of 0 there is no attention, which leaves the meta-PD controller."""

    def __init__(self, inputs: int, width: int, dilations: tuple[int, ...], gru_size: int, radius: int) -> None:
        super().__init__()
        self.radius = radius
        self.trunk = Trunk(inputs, width, dilations, gru_size)
        sizes = {"stiffness": 24, "damping": 24, "offset": 23 * 3}
        self.heads = nn.ModuleDict({name: zero_linear(width, size) for name, size in sizes.items()})
        if radius:
            self.heads["query"] = zero_linear(width, _GROUPS * _KEY_SIZE)
            self.heads["key"] = nn.Linear(width, _GROUPS * _KEY_SIZE)
            self.heads["reach"] = zero_linear(width, 24)

    def forward(self, features: Tensor, initial_rotations: Tensor) -> Control:
        """`initial_rotations` (B, T, 24, 3, 3) have their root in the world, so that no camera shake is averaged."""
        hidden = self.trunk(features)
        out = {name: head(hidden) for name, head in self.heads.items()}
        target = initial_rotations
        if self.radius:
            query, key = (out[name].unflatten(-1, (_GROUPS, _KEY_SIZE)) for name in ("query", "key"))
            target = attend(
                initial_rotations, *in_pieces(_attention, query, neighbours(key, self.radius), out["reach"])
            )
        return Control(
            target=target,
            frequency=NATURAL_FREQUENCY * (1.5 * out["stiffness"].tanh()).exp(),
            damping_ratio=out["damping"].tanh().exp(),
            offset=out["offset"].unflatten(-1, (23, 3)),
        )

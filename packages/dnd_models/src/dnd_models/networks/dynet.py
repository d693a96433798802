"""DyNet: from the initial motion, the contacts, the forces, gravity and the camera's own motion."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from dnd_data.labels.forces import FRICTION
from dnd_models.config import Architecture
from dnd_models.networks.temporal import Trunk, curvature, slope, squash, zero_linear
from dnd_models.networks.view import CAMERA_FEATURES, TRAVEL_FEATURES, camera_features, camera_turns, view_turn_rate
from dnd_models.records import Camera

MOTION_FEATURES = 3 * (3 * 24 + 3 * 5) + 6 * 4 + CAMERA_FEATURES
TRUST_TERMS = ("velocity", "feet", "force", "clearance", "floor", "across", "along", "lurch_across", "lurch_along")


@dataclass(frozen=True)
class Physics:
    """DyNet's output. The level frame has z up, and y horizontal from the camera towards the person."""

    hidden: Tensor
    """(B, T, width)"""
    contact_logits: Tensor
    """(B, T, C)"""
    force: Tensor
    """(B, T, C, 3): λ, level frame, in body weights, inside the friction cone."""
    up: Tensor
    """(B, T, 3): against gravity, in the view frame. Its length is the confidence in it."""
    root_actuation: Tensor
    """(B, T, 6): η, level frame, in body weights and body weights times metres."""
    camera_acceleration: Tensor
    """(B, T, 3): a, level frame, m/s²."""
    view_turn: Tensor
    """(B, T, 3): ω of the view frame, in radians to the next frame, in its own axes."""
    velocity: Tensor
    """(B, T, 3): the centre of mass's to the next frame, level frame, m/s."""
    clearance: Tensor
    """(B, T): of the lowest heel or toe above the floor, in metres."""
    balance: Tensor
    """(B, T): how far the moment that the motion needs should decide the sharing of the force, from 0 to 1."""
    trust: Tensor
    """(B, T, 9): log weights of the evidence on the path, in the order of `TRUST_TERMS`."""
    uneven_logit: Tensor
    """(B, T): that the ground changes level within half a step."""
    spread: Tensor | None
    """(B, T, 2, 6): the mean size of the error of each foot's force, in body weights along the level frame's axes, and
    of each leg's hip, knee and ankle flexion, in radians. Networks of version 1 do not say."""


def motion_features(
    orientations: Tensor, joints: Tensor, soles_and_com: Tensor, view: Tensor, camera: Camera
) -> Tensor:
    """What DyNet and the controller read of a camera-frame motion: (B, T, MOTION_FEATURES)."""
    points = (torch.cat([joints, soles_and_com], dim=2) - joints[:, :, :1]) @ view
    turned = view.mT[:, :, None] @ orientations[:, :, [0, 7, 8, 9], :, 1:]
    parts = [
        3 * points,
        squash(40 * slope(points)),
        squash(150 * curvature(points)),
        turned,
        camera_features(soles_and_com[:, :, -1], view, camera),
    ]
    return torch.cat([part.flatten(2) for part in parts], dim=-1)


class DyNet(nn.Module):
    def __init__(self, inputs: int, size: Architecture, contacts: int) -> None:
        super().__init__()
        self.is_extended = size.version > 1
        self.trunk = Trunk(inputs + self.is_extended * TRAVEL_FEATURES, size.width, size.dilations, size.gru_size)
        sizes = {
            "contact": contacts, "force": 3 * contacts, "gravity": 4, "root_actuation": 6, "camera_acceleration": 3,
            "camera_turn": 6, "velocity": 3, "clearance": 1, "balance": 1, "trust": len(TRUST_TERMS),
        }  # fmt: skip
        sizes |= {"uneven": 1, "spread": 12} if self.is_extended else {}
        self.heads = nn.ModuleDict({name: zero_linear(size.width, outputs) for name, outputs in sizes.items()})

    def forward(self, features: Tensor, view: Tensor, camera: Camera) -> Physics:
        hidden = self.trunk(features).to(view.dtype)
        # Knowing its errors must not tempt the network to make them predictable.
        out = {name: head(hidden.detach() if name == "spread" else hidden) for name, head in self.heads.items()}

        force = out["force"].unflatten(-1, (-1, 3))
        normal = 0.36 * functional.softplus(2 * force[..., 2:])  # Untrained, four points share the weight.
        lean = 0.3 * force[..., :2]
        tangential = normal * FRICTION * lean * (1 + lean.square().sum(-1, keepdim=True)).rsqrt()

        level_camera_up = -view[..., 1, :]
        up = functional.normalize(level_camera_up + 0.1 * out["gravity"][..., :3], dim=-1)
        # The view's turn against the camera is its true turn if the camera is still; DyNet says how much of it is.
        apparent = view_turn_rate(view, camera_turns(camera)[0])
        view_turn = apparent * out["camera_turn"][..., 3:].sigmoid() + 0.005 * out["camera_turn"][..., :3]
        feet_first = torch.where(torch.arange(force.shape[-2], device=force.device) < 4, 1.0, -4.0)
        return Physics(
            hidden=hidden,
            contact_logits=2 * out["contact"] + feet_first,
            force=torch.cat([tangential, normal], dim=-1),
            up=up * (0.1 + out["gravity"][..., 3:].sigmoid()),
            root_actuation=0.01 * out["root_actuation"],
            camera_acceleration=out["camera_acceleration"],
            view_turn=view_turn,
            velocity=out["velocity"],
            clearance=0.05 * out["clearance"][..., 0],
            balance=(out["balance"][..., 0] + (1.0 if camera.in_world else -1.0)).sigmoid(),
            trust=7 * torch.tanh(out["trust"] / 7),
            uneven_logit=2 * out["uneven"][..., 0] - 2 if self.is_extended else torch.full_like(hidden[..., 0], -9.0),
            spread=0.03 * out["spread"].unflatten(-1, (2, 6)).clamp(-5, 4).exp() if self.is_extended else None,
        )

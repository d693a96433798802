"""Where the centre of mass should go.

Forces alone, integrated twice, drift within a second. So they are weighed against everything else that speaks of the
path: planted feet, the floor, DyNet's velocity, and the camera. The rollout then steers the ground force along it.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from dnd_data.body.points import rotate
from dnd_data.names import GRAVITY
from dnd_models.networks.dynet import TRUST_TERMS, Physics
from dnd_models.networks.temporal import local_mean, repeat_ends
from dnd_models.planning.banded import Evidence, fit_path
from dnd_models.planning.levels import support_levels
from dnd_models.records import Camera

# The deviation of each kind of evidence before DyNet adjusts it, in metres (per frame, or per frame squared).
DEVIATION = {
    "velocity": 0.006, "feet": 0.006, "force": 0.001, "clearance": 0.03, "floor": 0.015,
    "across": 0.04, "along": 0.15, "lurch_across": 0.004, "lurch_along": 0.03,
}  # fmt: skip
FLIGHT_DEVIATION = 2e-5
WORLD_DEVIATION = 0.002
LONGEST_FLIGHT_S = 1.2
BELT_SPEEDS = (0.25, 0.45)


@dataclass(frozen=True)
class Cues:
    """What the target pose says about the path, in the world's axes."""

    soles: Tensor
    """(B, T, 4, 3), from the centre of mass."""
    com_from_pelvis: Tensor
    """(B, T, 3)"""
    from_camera: Tensor
    """(B, T, 3), the centre of mass as seen from the camera."""
    support: Tensor
    """(B, T, C), how fully each contact point may carry force, from 0 to 1."""
    force: Tensor
    """(B, T, 3), DyNet's total, in body weights."""
    world_from_level: Tensor
    """(B, T, 3, 3)"""


@dataclass(frozen=True)
class Path:
    com: Tensor
    """(B, T, 3)"""
    camera_position: Tensor
    """(B, T, 3)"""
    floor: Tensor
    """(B, T), the height of the surface stood on."""


def plan_path(physics: Physics, cues: Cues, camera: Camera, fps: float, find_levels: bool = False) -> Path:
    """The path that agrees best with all evidence. With `find_levels`, the person may step or jump between surfaces."""
    weights = physics.trust.exp() / physics.trust.new_tensor([DEVIATION[name] for name in TRUST_TERMS]) ** 2
    trust = dict(zip(TRUST_TERMS, weights.split(1, dim=-1), strict=True))
    contact = physics.contact_logits[..., :4].sigmoid()
    sight = cues.from_camera.detach().square() / cues.from_camera.detach().square().sum(-1, keepdim=True)
    seen_at = camera.position + cues.from_camera
    camera_acceleration = rotate(cues.world_from_level, physics.camera_acceleration)

    steps = _steps(physics, cues, contact, trust, fps)
    lurch = seen_at.diff(n=2, dim=1) + (camera_acceleration * ~camera.anchored[:, None, None])[:, 1:-1] / fps**2
    lurch_weight = 1 / (1 / trust["lurch_across"] + sight / trust["lurch_along"])
    curvatures = [_newton(cues, trust["force"], fps), (lurch, lurch_weight[:, 1:-1])]

    # A first fit, blind to the floor and the camera's place, shows whether the ground moves or changes level.
    origin = torch.zeros_like(seen_at)
    start = (origin, (torch.arange(origin.shape[1], device=origin.device) == 0).to(origin)[:, None] * 100)
    with torch.no_grad():
        unanchored = fit_path([start], steps, curvatures)
        belt = _belt_travel(unanchored, seen_at, fps) * camera.anchored[:, None, None]
        floor = origin[..., 2]
        if find_levels:
            measured = torch.where(camera.anchored[:, None, None], seen_at, unanchored)
            floor = support_levels(measured[..., None, 2] + cues.soles[..., 2], contact, fps, camera.in_world)

    over_floor = floor + physics.clearance - cues.soles[..., 2].amin(-1)
    lift = (over_floor - seen_at[..., 2]).mean(1)[:, None, None] * origin.new_tensor([0.0, 0.0, 1.0])
    fixed_camera = camera.position + belt + lift
    anchor_weight = camera.anchored[:, None, None] / (1 / trust["across"] + sight / trust["along"])
    if camera.in_world:
        anchor_weight = (trust["across"] * (DEVIATION["across"] / WORLD_DEVIATION) ** 2).expand_as(sight)
    positions = [
        (origin, start[1] * ~camera.anchored[:, None, None] * origin.new_tensor([1.0, 1.0, 0.0])),
        (fixed_camera + cues.from_camera, anchor_weight),
        _vertical(over_floor, trust["clearance"][..., 0]),
        *(_vertical(floor - cues.soles[:, :, i, 2], trust["floor"][..., 0] * contact[..., i] ** 2) for i in range(4)),
    ]
    com = fit_path(positions, steps, curvatures)

    one = torch.ones_like(com[..., :1])
    moving = fit_path([(com - cues.from_camera, one)], [], [(camera_acceleration[:, 1:-1] / fps**2, one[:, 2:])])
    return Path(com, torch.where(camera.anchored[:, None, None], fixed_camera, moving), floor)


def needed_force(com: Tensor, fps: float) -> Tensor:
    """The ground force, (B, T, 3) in body weights, under which the centre of mass follows a path (B, T, 3)."""
    return repeat_ends(com.diff(n=2, dim=1)) * fps**2 / GRAVITY + com.new_tensor([0.0, 0.0, 1.0])


def _steps(physics: Physics, cues: Cues, contact: Tensor, trust: dict[str, Tensor], fps: float) -> list[Evidence]:
    planted = (contact[:, 1:] * contact[:, :-1])[..., None] ** 2
    # On two feet the feet alone are right, and any bias in DyNet's velocity would add up over minutes of standing.
    on_both_feet = planted[:, :, :2].amax(2) * planted[:, :, 2:].amax(2)
    velocity = rotate(cues.world_from_level, physics.velocity)[:, :-1]
    resting = on_both_feet * (-(velocity.detach().square().sum(-1, keepdim=True)) / 0.1**2).exp()
    strides = -cues.soles.diff(dim=1)
    return [
        (velocity / fps, trust["velocity"][:, :-1] * (1.001 - resting)),
        *((strides[:, :, i], trust["feet"][:, :-1] * planted[:, :, i]) for i in range(4)),
    ]


def _newton(cues: Cues, weight: Tensor, fps: float) -> Evidence:
    support = cues.support.sum(-1, keepdim=True).clamp(max=1)
    # Nobody stays in the air for long: then something unseen carries them, and gravity says nothing.
    carried = local_mean(support.detach(), round(LONGEST_FLIGHT_S * fps) // 2) < 0.01
    variance = support.square() / weight + FLIGHT_DEVIATION**2
    acceleration = GRAVITY * (cues.force - cues.force.new_tensor([0.0, 0.0, 1.0])) * ~carried
    return acceleration[:, 1:-1] / fps**2, torch.where(carried, DEVIATION["force"] ** -2, 1 / variance)[:, 1:-1]


def _vertical(height: Tensor, weight: Tensor) -> Evidence:
    axis = height.new_tensor([0.0, 0.0, 1.0])
    return height[..., None] * axis, weight[..., None] * axis


def _belt_travel(over_ground: Tensor, in_room: Tensor, fps: float) -> Tensor:
    """How far a fixed camera has moved over the ground, (B, T, 3): nowhere, unless the ground is a treadmill's belt."""
    span, horizontal = round(3 * fps), over_ground.new_tensor([1.0, 1.0, 0.0])
    room_velocity = local_mean(in_room.diff(dim=1), span) * horizontal * fps
    velocity = local_mean(over_ground.diff(dim=1), span) * horizontal * fps - room_velocity
    speed = velocity.norm(dim=-1, keepdim=True)
    low, high = BELT_SPEEDS
    is_belt = ((speed - room_velocity.norm(dim=-1, keepdim=True) - low) / (high - low)).clamp(0, 1)
    return torch.nn.functional.pad((is_belt * velocity / fps).cumsum(1), (0, 0, 1, 0))

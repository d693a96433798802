"""Where the centre of mass should go.

Forces alone, integrated twice, drift within a second. So they are weighed against everything else that speaks of the
path: whatever rests on a support, the ground, DyNet's velocity, and the camera.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, normalize, pad

from dnd_data.body.points import rotate
from dnd_data.names import GRAVITY
from dnd_models.networks.dynet import TRUST_TERMS, Physics
from dnd_models.networks.temporal import local_mean
from dnd_models.planning.banded import Evidence, fit_path
from dnd_models.planning.footholds import find_ground
from dnd_models.records import Camera

# The deviation of each kind of evidence before DyNet adjusts it, in metres (per frame, or per frame squared).
DEVIATION = {
    "velocity": 0.006, "feet": 0.006, "force": 0.001, "clearance": 0.03, "floor": 0.015,
    "across": 0.04, "along": 0.15, "lurch_across": 0.004, "lurch_along": 0.03,
}  # fmt: skip
FLIGHT_DEVIATION = 2e-5
WORLD_DEVIATION = 0.002
DISTANCE_TRUST = 10.0
LONGEST_FLIGHT_S = 1.2
DRIFT_S = 3.0
BELT_SPEEDS = (0.25, 0.45)
SUPPORT_STILLNESS = 0.25  # A seat or a hand rolls more than a foot, so its rest counts for this much of a foot's.

Ground = Tensor | Literal["flat", "find"]
"""The height of the ground under each foot, (B, T, 2), or how to come by it."""


@dataclass(frozen=True)
class Cues:
    """What the target pose says about the path, in the world's axes."""

    arms: Tensor
    """(B, T, C, 3), the contact points from the centre of mass."""
    from_camera: Tensor
    """(B, T, 3), the centre of mass as seen from the camera."""
    camera_position: Tensor
    """(B, T, 3), as far as it is known: its height above the ground is not, nor a treadmill's speed."""
    support: Tensor
    """(B, T, C), how fully each contact point may carry force, from 0 to 1."""
    force: Tensor
    """(B, T, 3), DyNet's total, in body weights."""
    world_from_level: Tensor
    """(B, T, 3, 3)"""

    @property
    def soles(self) -> Tensor:
        return self.arms[:, :, :4]

    @property
    def seen_at(self) -> Tensor:
        return self.camera_position + self.from_camera


@dataclass(frozen=True)
class Path:
    com: Tensor
    """(B, T, 3)"""
    camera_position: Tensor
    """(B, T, 3)"""
    ground: Tensor
    """(B, T, 2), its height under each foot."""
    free: Tensor
    """(B, T, 3), the centre of mass as it would go if nothing were assumed of the ground. Its origin is arbitrary."""

    @property
    def floor(self) -> Tensor:
        """(B, T), the ground under the lower foot."""
        return self.ground.amin(-1)


class _Motion(NamedTuple):
    """Evidence on how the centre of mass moves, wherever it is."""

    steps: list[Evidence]
    curvatures: list[Evidence]


def plan_path(physics: Physics, cues: Cues, camera: Camera, fps: float, ground: Ground = "flat") -> Path:
    """The path that agrees best with all evidence."""
    weights = physics.trust.exp() / physics.trust.new_tensor([DEVIATION[name] for name in TRUST_TERMS]) ** 2
    trust = dict(zip(TRUST_TERMS, weights.split(1, dim=-1), strict=True))
    camera_acceleration = rotate(cues.world_from_level, physics.camera_acceleration)
    motion = _Motion(
        _steps(physics, cues, trust, fps),
        [_newton(cues, trust["force"], fps), _lurch(cues, camera, camera_acceleration, trust, fps)],
    )
    belt = _belt_travel(cues, motion, fps) * camera.anchored[:, None, None]
    seen_at, seen_weight = cues.seen_at + belt, _sight_weight(cues, camera, trust)
    free = fit_path([(seen_at, seen_weight), _origin(seen_at, ~camera.anchored, (1, 1, 1))], *motion)

    ground = _ground(ground, physics, cues, seen_at if camera.in_world else free, camera, fps)
    heights = _heights(physics, cues, ground, trust, fps)
    lift = _lift(heights, seen_at, camera, fps)
    com = fit_path([(seen_at + lift, seen_weight), _origin(seen_at, ~camera.anchored, (1, 1, 0)), *heights], *motion)

    estimated = _camera_path(com - cues.from_camera, camera_acceleration, fps)
    anchored = cues.camera_position + belt + lift
    return Path(com, torch.where(camera.anchored[:, None, None], anchored, estimated), ground, free)


def trusting_distance(physics: Physics) -> Physics:
    """For a detector and a measured camera that travels. End-on strides come out shorter than DyNet has learned."""
    gain = physics.trust.new_tensor([DISTANCE_TRUST if term == "along" else 1.0 for term in TRUST_TERMS])
    return replace(physics, trust=physics.trust + gain.log())


def _steps(physics: Physics, cues: Cues, trust: dict[str, Tensor], fps: float) -> list[Evidence]:
    """DyNet's velocity, and the strides that keep resting points still."""
    contact = physics.contact_logits.sigmoid()
    planted = (contact[:, 1:] * contact[:, :-1])[..., None] ** 2
    # On two feet the feet alone are right, and any bias in DyNet's velocity would add up over minutes of standing.
    on_both_feet = planted[:, :, :2].amax(2) * planted[:, :, 2:4].amax(2)
    velocity = rotate(cues.world_from_level, physics.velocity)[:, :-1]
    resting = on_both_feet * (-(velocity.detach().square().sum(-1, keepdim=True)) / 0.1**2).exp()
    planted = torch.cat([planted[:, :, :4], SUPPORT_STILLNESS * planted[:, :, 4:]], dim=2)
    grip = planted.sum(2) + 1e-9
    stride = -(planted * cues.arms.diff(dim=1)).sum(2) / grip
    return [(velocity / fps, trust["velocity"][:, :-1] * (1.001 - resting)), (stride, trust["feet"][:, :-1] * grip)]


def _newton(cues: Cues, weight: Tensor, fps: float) -> Evidence:
    support = cues.support.sum(-1, keepdim=True).clamp(max=1)
    # Nobody stays in the air for long: then something unseen carries them, and gravity says nothing.
    carried = local_mean(support.detach(), round(LONGEST_FLIGHT_S * fps) // 2) < 0.01
    variance = support.square() / weight + FLIGHT_DEVIATION**2
    acceleration = torch.where(carried, 0.0, GRAVITY * (cues.force - cues.force.new_tensor([0.0, 0.0, 1.0])))
    return acceleration[:, 1:-1] / fps**2, torch.where(carried, DEVIATION["force"] ** -2, 1 / variance)[:, 1:-1]


def _lurch(cues: Cues, camera: Camera, camera_acceleration: Tensor, trust: dict[str, Tensor], fps: float) -> Evidence:
    """Even a camera whose path is unknown shows how the person accelerates, but for its own acceleration."""
    unmeasured = torch.where(camera.anchored[:, None, None], 0.0, camera_acceleration)
    weight = _across_and_along(cues, trust["lurch_across"], trust["lurch_along"])
    return cues.seen_at.diff(n=2, dim=1) + unmeasured[:, 1:-1] / fps**2, weight[:, 1:-1]


def _sight_weight(cues: Cues, camera: Camera, trust: dict[str, Tensor]) -> Tensor:
    """How far to believe where the camera sees the person, (B, T, 3, 3): not at all if its own path is unknown."""
    if camera.in_world:
        weight = trust["across"] * (DEVIATION["across"] / WORLD_DEVIATION) ** 2
        return weight.expand_as(cues.from_camera).diag_embed()
    return camera.anchored[:, None, None, None] * _across_and_along(cues, trust["across"], trust["along"])


def _across_and_along(cues: Cues, across: Tensor, along: Tensor) -> Tensor:
    """Weights (B, T, 3, 3) for an error in all directions and a further one along the line of sight, each (B, T, 1)."""
    sight = normalize(cues.from_camera.detach().double(), dim=-1)
    across, along = across.double()[..., None], along.double()[..., None]
    return across * (torch.eye(3).to(sight) - across / (across + along) * sight[..., None] * sight[..., None, :])


def _origin(like: Tensor, chosen: Tensor, axes: tuple[int, int, int]) -> Evidence:
    """Puts the first frame of the `chosen` (B,) samples at zero on those axes."""
    is_first = torch.arange(like.shape[1], device=like.device) == 0
    return torch.zeros_like(like), 100 * (chosen[:, None] & is_first)[..., None] * like.new_tensor(axes)


@torch.no_grad()
def _belt_travel(cues: Cues, motion: _Motion, fps: float) -> Tensor:
    """How far the room has moved over the ground, (B, T, 3): nowhere, unless the ground is a treadmill's belt."""
    in_room = cues.seen_at
    over_ground = fit_path([_origin(in_room, torch.ones_like(in_room[:, 0, 0]).bool(), (1, 1, 1))], *motion)
    span, horizontal = round(3 * fps), in_room.new_tensor([1.0, 1.0, 0.0])
    room_velocity = local_mean(in_room.diff(dim=1), span) * horizontal * fps
    velocity = local_mean(over_ground.diff(dim=1), span) * horizontal * fps - room_velocity
    speed = velocity.norm(dim=-1, keepdim=True)
    low, high = BELT_SPEEDS
    is_belt = ((speed - room_velocity.norm(dim=-1, keepdim=True) - low) / (high - low)).clamp(0, 1)
    return pad((is_belt * velocity / fps).cumsum(1), (0, 0, 1, 0))


@torch.no_grad()
def _ground(ground: Ground, physics: Physics, cues: Cues, com: Tensor, camera: Camera, fps: float) -> Tensor:
    if isinstance(ground, Tensor):
        return ground
    if ground == "flat":
        return torch.zeros_like(com[..., :2])
    contact, uneven = physics.contact_logits[..., :4].sigmoid(), physics.uneven_logit.sigmoid()
    return find_ground(
        com[..., 2:] + cues.soles[..., 2], contact, uneven, fps, camera.in_world, bool(camera.anchored.all())
    )


def _heights(physics: Physics, cues: Cues, ground: Tensor, trust: dict[str, Tensor], fps: float) -> list[Evidence]:
    """The height of the centre of mass, by DyNet's clearance over a level floor, and by the planted heels and toes."""
    contact = physics.contact_logits.sigmoid()
    on_ground = ground.repeat_interleave(2, dim=-1) - cues.soles[..., 2]
    is_level = level_range(ground, fps) < 0.01
    on_feet = 1 - cues.support[..., 4:].detach().sum(-1).clamp(max=1)
    clearance_weight = trust["clearance"][..., 0] * (1e-4 + is_level * on_feet)
    planted = contact[..., :4] ** 2 + 1e-9
    return [
        _vertical(on_ground.amax(-1) + physics.clearance, clearance_weight),
        _vertical((planted * on_ground).sum(-1) / planted.sum(-1), trust["floor"][..., 0] * planted.sum(-1)),
    ]


def level_range(ground: Tensor, fps: float) -> Tensor:
    """How much the ground (B, T, 2) rises or falls, under either foot, within half a step of each frame: (B, T)."""
    reach = round(0.3 * fps)
    return sum(max_pool1d((sign * ground).amax(-1)[:, None], 2 * reach + 1, 1, reach)[:, 0] for sign in (1, -1))  # type: ignore[return-value]


def _lift(heights: list[Evidence], seen_at: Tensor, camera: Camera, fps: float) -> Tensor:
    """What must be added, (B, T, 3), to bring the seen path to the ground's height.

    For a camera that travels it changes slowly, since its measured height drifts, and no road is quite level.
    """
    weight = torch.stack([weight.detach() for _, weight in heights]) + 1e-12
    missing = torch.stack([height for height, _ in heights]) - seen_at * seen_at.new_tensor([0.0, 0.0, 1.0])
    weighted, weight = (weight * missing).sum(0), weight.sum(0)
    constant = weighted.sum(1, keepdim=True) / weight.sum(1, keepdim=True)
    if camera.in_world:
        return constant
    span = round(DRIFT_S * fps)
    travels = camera.position.diff(dim=1).abs().amax((1, 2), keepdim=True) > 0
    return torch.where(travels, local_mean(weighted, span) / local_mean(weight, span), constant)


def _vertical(height: Tensor, weight: Tensor) -> Evidence:
    axis = height.new_tensor([0.0, 0.0, 1.0])
    return height[..., None] * axis, weight[..., None] * axis


def _camera_path(implied: Tensor, acceleration: Tensor, fps: float) -> Tensor:
    """An unmeasured camera's path: where the person's implies it to be, (B, T, 3), as smooth as DyNet believes it."""
    one = torch.ones_like(implied[..., :1])
    return fit_path([(implied, one)], [], [(acceleration[:, 1:-1] / fps**2, one[:, 2:])])

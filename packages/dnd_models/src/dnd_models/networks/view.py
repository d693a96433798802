"""The view frame: the camera, turned to look straight at the person.

Seen from it, a person looks the same wherever they are in the image, and panning and tilting disappear.
"""

import torch
from torch import Tensor

from dnd_data.body.points import rotate
from dnd_models.networks.rotations import small_rotvec
from dnd_models.networks.temporal import curvature, local_mean, slope, squash
from dnd_models.records import Camera

CAMERA_FEATURES = 21
TRAVEL_FEATURES = 4


def camera_turns(camera: Camera) -> tuple[Tensor, Tensor]:
    """The camera's turn from each frame to the next, (B, T - 1, 3, 3), and whether it was measured, (B, T - 1)."""
    known = camera.known[:, 1:] & camera.known[:, :-1]
    turns = camera.rotation[:, :-1].mT @ camera.rotation[:, 1:]
    return torch.where(known[..., None, None], turns, torch.eye(3).to(turns)), known


def camera_steps(camera: Camera) -> Tensor:
    """The camera's known travel from each frame to the next, (B, T - 1, 3), in its own axes."""
    return rotate(camera.rotation[:, :-1].mT, camera.position.diff(dim=1))


def travel_features(view: Tensor, camera: Camera) -> Tensor:
    """How a real camera is known to travel, (B, T, 4). The faster it goes, the more an error of scale matters."""
    step = rotate(view[:, :-1].mT, camera_steps(camera)) * (not camera.in_world)
    step = 30 * local_mean(torch.cat([step, step[:, -1:]], dim=1), 8)
    return squash(2 * torch.cat([step, step.norm(dim=-1, keepdim=True)], dim=-1))


def view_turn_rate(view: Tensor, turns: Tensor) -> Tensor:
    """The view frame's turn to the next frame, (B, T, 3) in radians, in its own axes, given the camera's turns."""
    rate = small_rotvec(view[:, :-1].mT @ turns @ view[:, 1:])
    return torch.cat([rate, rate[:, -1:]], dim=1)


def camera_features(pelvis: Tensor, view: Tensor, camera: Camera) -> Tensor:
    """How the pelvis (B, T, 3) moves against the camera, with any known turning taken out: (B, T, 21)."""
    turns, known = camera_turns(camera)
    known = torch.cat([known, known[:, -1:]], dim=1)
    step = rotate(view[:, :-1].mT, rotate(turns, pelvis[:, 1:]) - pelvis[:, :-1] + camera_steps(camera))
    step = torch.cat([step, step[:, -1:]], dim=1)
    change = step.diff(dim=1, prepend=step[:, :1])
    distance = pelvis.norm(dim=-1, keepdim=True)
    flags = torch.stack([known, camera.anchored[:, None].expand_as(known)], dim=-1).to(pelvis)
    parts = [
        squash(30 * step),
        squash(150 * change),
        squash(60 * view_turn_rate(view, turns)),
        3 * view[..., :2, 2],
        2 * (distance / 4).log().clamp(-1, 1),
        2 * flags - 1,
        2 * camera.in_world * rotate(view.mT, camera.rotation[..., 2, :]),
        squash(30 * slope(distance)),
        squash(300 * curvature(pelvis).abs()) - 1,
    ]
    return torch.cat(parts, dim=-1)

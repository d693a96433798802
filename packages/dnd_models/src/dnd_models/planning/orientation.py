"""The camera's orientation in the world: tilt from gravity, and heading by integrating its turns on SO(3)."""

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dnd_data.body.points import rotate
from dnd_models.networks.dynet import Physics
from dnd_models.networks.rotations import about_vertical, accumulate, heading
from dnd_models.networks.temporal import local_mean
from dnd_models.networks.view import camera_turns
from dnd_models.records import Camera

# Frames over which gravity is averaged: measured turns drift slowly, and estimated ones within a second or so.
MEASURED_SPAN, ESTIMATED_SPAN = 600, 8


def orient_camera(physics: Physics, view: Tensor, camera: Camera) -> tuple[Tensor, Tensor]:
    """World from camera, and world from the level frame, each (B, T, 3, 3)."""
    if camera.in_world:
        level_from_camera = _level_frame(camera.rotation[..., 2, :], view[..., 2])
        return camera.rotation, camera.rotation @ level_from_camera.mT

    measured, known = camera_turns(camera)
    estimated = view[:, :-1] @ roma.rotvec_to_rotmat(physics.view_turn[:, :-1]) @ view[:, 1:].mT
    turns = torch.where(known[..., None, None], measured, estimated)
    fixed_from_camera = accumulate(turns)
    up = rotate(fixed_from_camera, rotate(view, physics.up))
    long_mean = torch.where(camera.anchored[:, None, None], up.mean(1, keepdim=True), local_mean(up, MEASURED_SPAN))
    reliance = local_mean(camera.known.to(up), MEASURED_SPAN)[..., None] ** 4
    up = rotate(fixed_from_camera.mT, torch.lerp(local_mean(up, ESTIMATED_SPAN), long_mean, reliance))

    level_from_camera = _level_frame(normalize(up, dim=-1), view[..., 2])
    heading_steps = heading(level_from_camera[:, :-1] @ turns @ level_from_camera[:, 1:].mT)
    headings = pad(heading_steps.double().cumsum(1), (1, 0))
    # The world's y is the mean line of sight, so that the poorly measured depth stays on one axis.
    world_from_level = about_vertical(headings - headings.mean(1, keepdim=True).detach()).to(up)
    return world_from_level @ level_from_camera, world_from_level


def _level_frame(up: Tensor, forward: Tensor) -> Tensor:
    """Level from camera, (..., 3, 3), for the camera-frame vertical and line of sight."""
    right = normalize(torch.linalg.cross(forward, up), dim=-1)
    return torch.stack([right, torch.linalg.cross(up, right), up], dim=-2)

"""The camera's pose in the world: tilt from gravity, and heading by integrating its turns on SO(3)."""

from typing import NamedTuple

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from dnd_data.body.points import rotate
from dnd_models.networks.dynet import Physics
from dnd_models.networks.rotations import about_vertical, accumulate, heading
from dnd_models.networks.temporal import local_mean
from dnd_models.networks.view import camera_steps, camera_turns
from dnd_models.records import Camera

# Frames over which gravity is averaged: measured turns drift slowly, and estimated ones within a second or so.
MEASURED_SPAN, ESTIMATED_SPAN = 600, 8


class Orientation(NamedTuple):
    world_from_camera: Tensor
    """(B, T, 3, 3)"""
    world_from_level: Tensor
    """(B, T, 3, 3)"""
    camera_position: Tensor
    """(B, T, 3), the measured travel in the world's axes."""


def orient_camera(physics: Physics, view: Tensor, camera: Camera) -> Orientation:
    if camera.is_level:
        level_from_camera = _level_frame(camera.rotation[..., 2, :], view[..., 2])
        return Orientation(camera.rotation, camera.rotation @ level_from_camera.mT, camera.position)

    measured, known = camera_turns(camera)
    estimated = view[:, :-1] @ roma.rotvec_to_rotmat(physics.view_turn[:, :-1]) @ view[:, 1:].mT
    turns = torch.where(known[..., None, None], measured, estimated)
    up = _pooled_up(rotate(view, physics.up), turns, camera)
    return levelled(up, turns, camera_steps(camera), view[..., 2])


def levelled(up: Tensor, turns: Tensor, steps: Tensor, sight: Tensor) -> Orientation:
    """A camera's pose in a z-up world whose y is the mean line of sight.

    It takes the unit vertical and the line of `sight`, (B, T, 3), and the `turns` (B, T - 1, 3, 3) and `steps`
    (B, T - 1, 3) from each frame to the next, all in the camera's own axes.
    """
    level_from_camera = _level_frame(up, sight)
    heading_steps = heading(level_from_camera[:, :-1] @ turns @ level_from_camera[:, 1:].mT)
    headings = pad(heading_steps.double().cumsum(1), (1, 0))
    world_from_level = about_vertical(headings - headings.mean(1, keepdim=True).detach()).to(up)
    world_from_camera = world_from_level @ level_from_camera
    travel = pad(rotate(world_from_camera[:, :-1], steps).cumsum(1), (0, 0, 1, 0))
    return Orientation(world_from_camera, world_from_level, travel)


def _pooled_up(up: Tensor, turns: Tensor, camera: Camera) -> Tensor:
    """The unit vertical in the camera frame, (B, T, 3), from each frame's guess, over as long as the turns hold."""
    fixed_from_camera = accumulate(turns)
    up = rotate(fixed_from_camera, up)
    long_mean = torch.where(camera.anchored[:, None, None], up.mean(1, keepdim=True), local_mean(up, MEASURED_SPAN))
    reliance = local_mean(camera.known.to(up), MEASURED_SPAN)[..., None] ** 4
    pooled = torch.lerp(local_mean(up, ESTIMATED_SPAN), long_mean, reliance)
    return normalize(rotate(fixed_from_camera.mT, pooled), dim=-1)


def _level_frame(up: Tensor, forward: Tensor) -> Tensor:
    """Level from camera, (..., 3, 3), for the camera-frame vertical and line of sight."""
    right = normalize(torch.linalg.cross(forward, up), dim=-1)
    return torch.stack([right, torch.linalg.cross(up, right), up], dim=-2)

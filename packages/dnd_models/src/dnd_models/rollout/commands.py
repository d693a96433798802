"""The course as the simulation reads it: all that does not depend on the simulated state, for many frames at once.

Each record is (B, T - 1, ...), and row t takes frame t to frame t + 1. Local means in the camera's axes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

import rbdyn
from dnd_data.body.points import force_from_center_of_mass
from dnd_data.names import GRAVITY
from dnd_models.config import Method
from dnd_models.networks.rotations import small_rotvec
from dnd_models.networks.temporal import curvature, repeat_ends
from dnd_models.planning.course import Course, Stature
from dnd_models.planning.ground import Sharing, planted_from
from dnd_models.planning.legs import sliding

# Straight legs cannot close the last millimetres to the ground, and would buckle if they were made to.
SOLE_GIVE_M = 0.012


class Tracking(NamedTuple):
    """The attentive PD controller's, locally."""

    pose: Tensor
    target: Tensor
    """The next frame's pose."""
    velocity: Tensor
    acceleration: Tensor
    stiffness: Tensor
    damping: Tensor
    offset: Tensor


class LocalFrame(NamedTuple):
    """It has the camera's axes, and rides on the pelvis."""

    world_from_camera: Tensor
    next_world_from_camera: Tensor
    gravity: Tensor
    angular_velocity: Tensor
    angular_acceleration: Tensor
    sway: Tensor
    """Its acceleration less the centre of mass's, in the world."""


class Pushing(NamedTuple):
    """The path of the centre of mass and its forces, in the world."""

    com: Tensor
    com_velocity: Tensor
    wanted: Tensor
    base: Tensor
    share: Tensor
    root_force: Tensor


class Turning(NamedTuple):
    """The whole body's turning and its moments, over body weight."""

    momentum: Tensor
    """Angular, and local."""
    inertia: Tensor
    """This and the rest are in the world."""
    moment: Tensor
    """That of the contacts."""
    shift: Tensor
    root_moment: Tensor


class Footing(NamedTuple):
    """The constrained update's."""

    grip: Tensor
    """(4, 3): how firmly each heel and toe is held along each axis, from 0 to 1."""
    slip: Tensor
    """(4, 2): how far each may slide."""
    place: Tensor
    """(4, 2): where the course has each."""
    planted: Tensor
    ground: Tensor
    """This and `planted` are (2, 1), a row to a foot."""


class Commands(NamedTuple):
    tracking: Tracking
    frame: LocalFrame
    pushing: Pushing
    turning: Turning
    footing: Footing

    def each_frame(self, rows: slice) -> Iterator["Commands"]:
        """Those of one frame, (B, ...), for each of the rows."""
        parts = [map(type(part), *(column[:, rows].unbind(1) for column in part)) for part in self]
        return map(Commands, *parts)


def make_commands(course: Course, q: Tensor, model: rbdyn.Model, method: Method) -> Commands:
    """For a course whose local configurations are `q` (B, T, nq)."""
    stature, tracking = course.stature(), _tracking(course, q, model)
    return Commands(
        tracking,
        _local_frame(course, stature, method.inertial_forces),
        _pushing(course),
        _turning(course, stature, tracking, model),
        _footing(course, stature),
    )


def _tracking(course: Course, q: Tensor, model: rbdyn.Model) -> Tracking:
    by_time = q.transpose(0, 1)
    velocity = rbdyn.difference(model, by_time[:-1], by_time[1:]).transpose(0, 1) * course.fps
    with torch.no_grad():
        at_rest = model.neutral().to(q).expand(len(q), -1)
        inertia = rbdyn.mass_matrix(model, at_rest).diagonal(dim1=-2, dim2=-1)[:, None, 6:].unflatten(-1, (23, 3))
        inertia = inertia.amax(-1, keepdim=True).expand_as(inertia)
    frequency, ratio = course.frequency[:, :-1, 1:, None], course.damping_ratio[:, :-1, 1:, None]

    def on_joints(values: Tensor) -> Tensor:
        """The root gets nothing: only the contacts move and turn the body."""
        return pad((inertia * values).flatten(-2), (6, 0))

    return Tracking(
        pose=q[:, :-1],
        target=q[:, 1:],
        velocity=velocity,
        acceleration=repeat_ends(velocity.diff(dim=1))[:, :-1] * course.fps,
        stiffness=on_joints(frequency.square()),
        damping=on_joints(2 * frequency * ratio),
        offset=on_joints(course.offset[:, :-1]),
    )


def _local_frame(course: Course, stature: Stature, inertial_forces: bool) -> LocalFrame:
    rotation, fps = course.camera_rotation, course.fps
    turn_rate = small_rotvec(rotation[:, :-1].mT @ rotation[:, 1:]) * fps
    sway = curvature(stature.pelvis) * fps**2
    if not inertial_forces:
        turn_rate, sway = torch.zeros_like(turn_rate), sway - curvature(course.camera_position) * fps**2
    turn_acceleration = repeat_ends(turn_rate.diff(dim=1))[:, :-1] * fps
    return LocalFrame(
        world_from_camera=rotation[:, :-1],
        next_world_from_camera=rotation[:, 1:],
        gravity=-GRAVITY * rotation[:, :-1, 2],
        angular_velocity=turn_rate - 0.5 * turn_acceleration / fps,
        angular_acceleration=turn_acceleration,
        sway=sway[:, :-1],
    )


def _pushing(course: Course) -> Pushing:
    wanted = force_from_center_of_mass(course.com, course.fps)[:, :-1]
    gained = GRAVITY / course.fps * (wanted - wanted.new_tensor([0.0, 0.0, 1.0]))
    sharing = Sharing.around(course.force[:, :-1], course.share[:, :-1])
    arriving = course.com.diff(dim=1) * course.fps - gained
    return Pushing(course.com[:, :-1], arriving, wanted, *sharing, course.actuation[:, :-1, :3])


def _turning(course: Course, stature: Stature, tracking: Tracking, model: rbdyn.Model) -> Turning:
    arriving = tracking.velocity - tracking.acceleration / course.fps
    momentum = rbdyn.centroidal_momentum(model, tracking.pose.transpose(0, 1), arriving.transpose(0, 1))[..., 3:]
    weight = GRAVITY * course.skeleton.segment_mass.sum(-1, keepdim=True)
    return Turning(
        momentum=(momentum / weight).transpose(0, 1),
        inertia=stature.inertia[:, :-1].detach() / GRAVITY,
        moment=torch.linalg.cross(stature.arms + course.shift, course.force).sum(2)[:, :-1],
        shift=course.shift[:, :-1],
        root_moment=course.actuation[:, :-1, 3:],
    )


def _footing(course: Course, stature: Stature) -> Footing:
    soles, heights = (course.com[:, :, None] + stature.arms[:, :, :4]).split([2, 1], dim=-1)
    step = soles.diff(dim=1)
    planted = planted_from(course.contact[..., :4].detach()).unflatten(-1, (2, 2))
    foot_planted = planted.amax(-1, keepdim=True)
    grip = torch.stack([planted.square(), planted.square(), foot_planted.expand_as(planted)], dim=-1)
    # A swinging foot's ground is not known, but nothing lies below the lowest foothold.
    ground = torch.where(foot_planted > 0, course.ground[:, 1:, :, None], 0.0)
    gap = heights[:, 1:].unflatten(2, (2, 2)).amin(3).detach() - ground
    ground = ground + gap.clamp(-SOLE_GIVE_M, SOLE_GIVE_M) * ((foot_planted > 0) | (gap < 0))
    return Footing(grip.flatten(2, 3), step * sliding(step, course.fps), soles[:, :-1], foot_planted, ground)

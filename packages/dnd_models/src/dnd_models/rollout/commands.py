"""The plan as the simulation reads it: all that does not depend on the simulated state, for all frames at once."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

import rbdyn
from dnd_data.body.articulation import to_configuration
from dnd_data.body.points import turn_root
from dnd_data.names import GRAVITY
from dnd_models.config import Method
from dnd_models.networks.processes import draw_as_one
from dnd_models.networks.rotations import small_rotvec
from dnd_models.networks.temporal import curvature, repeat_ends
from dnd_models.planning.ground import Sharing, support_from
from dnd_models.planning.plan import Plan
from dnd_models.planning.trajectory import needed_force

# A planted point that is planned to move less than the first of these is held, and beyond the second it is let go.
SLIP_SPEEDS_M_S = (0.4, 0.8)


class Commands(NamedTuple):
    """Each is (B, T - 1, ...): row t takes frame t to frame t + 1. Local means in the camera's axes."""

    # The attentive PD controller, locally.
    target: Tensor
    target_velocity: Tensor
    target_acceleration: Tensor
    stiffness: Tensor
    damping: Tensor
    offset: Tensor
    # The local frame, which has the camera's axes and rides on the pelvis.
    world_from_camera: Tensor
    next_world_from_camera: Tensor
    gravity: Tensor
    angular_velocity: Tensor
    angular_acceleration: Tensor
    sway: Tensor
    """The frame's acceleration less the centre of mass's, in the world."""
    # The trajectory, in the world.
    com: Tensor
    com_velocity: Tensor
    wanted_force: Tensor
    base_force: Tensor
    force_share: Tensor
    root_force: Tensor
    root_moment: Tensor
    # The constrained update.
    grip: Tensor
    """(4, 3): how firmly each heel and toe is held along each axis, from 0 to 1."""
    slip: Tensor
    """(4, 2): how far each may slide."""
    foot_planted: Tensor
    floor: Tensor
    """This and `foot_planted` are (2, 1), a row to a foot."""


def make_commands(plan: Plan, model: rbdyn.Model, method: Method, sample: bool) -> tuple[Commands, Tensor]:
    """The commands, and the planned configuration (B, T, nq). With `sample`, contacts are drawn as in training."""
    fps, rotation, control, path = plan.fps, plan.camera_rotation, plan.control, plan.path
    local = turn_root(control.target, rotation.mT)
    q = to_configuration(local, torch.zeros_like(path.com), method.joints == "euler")
    velocity = rbdyn.difference(model, q[:, :-1].transpose(0, 1), q[:, 1:].transpose(0, 1)).transpose(0, 1) * fps
    acceleration = repeat_ends(velocity.diff(dim=1))[:, :-1] * fps

    with torch.no_grad():
        at_rest = model.neutral().to(q).expand(len(q), -1)
        inertia = rbdyn.mass_matrix(model, at_rest).diagonal(dim1=-2, dim2=-1)[:, None, 3:].unflatten(-1, (24, 3))
        inertia = inertia.amax(-1, keepdim=True).expand_as(inertia)
    frequency = control.frequency[:, :-1, :, None]
    # The root's three translations get no gains at all: nothing but forces moves the body.
    stiffness = pad((inertia * frequency.square()).flatten(-2), (3, 0))
    damping = pad((2 * inertia * frequency * control.damping_ratio[:, :-1, :, None]).flatten(-2), (3, 0))

    turn_rate = small_rotvec(rotation[:, :-1].mT @ rotation[:, 1:]) * fps * method.inertial_forces
    sway = -curvature(plan.cues.com_from_pelvis) * fps**2
    if not method.inertial_forces:
        sway = sway - curvature(path.camera_position) * fps**2
    planned_step = (path.com[:, :, None] + plan.cues.soles).diff(dim=1)[..., :2]
    low, high = SLIP_SPEEDS_M_S
    sliding = ((planned_step.detach().norm(dim=-1, keepdim=True) * fps - low) / (high - low)).clamp(0, 1)
    contact = plan.contact[..., :4].detach().unflatten(-1, (2, 2))
    planted = ((contact[:, 1:] * contact[:, :-1] - 0.3) / 0.4).clamp(0, 1)
    foot_planted = planted.amax(-1, keepdim=True)
    support = contact_states(plan.physics.contact_logits, method, sample)
    as_proposed = Sharing(plan.force * support[..., None], torch.zeros_like(support[..., None]))
    sharing = Sharing.of(plan.force, support) if method.planner else as_proposed
    root_force, root_moment = plan.root_actuation[:, :-1].split(3, dim=-1)
    com_velocity = path.com.diff(dim=1) * fps
    wanted = needed_force(path.com, fps)
    before_start = com_velocity[:, :1] - GRAVITY / fps * (wanted[:, :1] - wanted.new_tensor([0.0, 0.0, 1.0]))
    commands = Commands(
        target=q[:, 1:],
        target_velocity=velocity,
        target_acceleration=acceleration,
        stiffness=stiffness,
        damping=damping,
        offset=pad((inertia[:, :, 1:] * control.offset[:, :-1]).flatten(-2), (6, 0)),
        world_from_camera=rotation[:, :-1],
        next_world_from_camera=rotation[:, 1:],
        gravity=-GRAVITY * rotation[:, :-1, 2],
        angular_velocity=torch.cat([turn_rate[:, :1], turn_rate[:, :-1]], dim=1),
        angular_acceleration=repeat_ends(turn_rate.diff(dim=1))[:, :-1] * fps,
        sway=sway[:, :-1],
        com=path.com[:, :-1],
        com_velocity=torch.cat([before_start, com_velocity[:, :-1]], dim=1),
        wanted_force=wanted[:, :-1],
        base_force=sharing.base[:, :-1],
        force_share=sharing.share[:, :-1],
        root_force=root_force,
        root_moment=root_moment,
        grip=torch.stack([planted.square(), planted.square(), foot_planted.expand_as(planted)], dim=-1).flatten(2, 3),
        slip=planned_step * sliding,
        foot_planted=foot_planted,
        floor=path.floor[:, 1:, None, None] * (foot_planted > 0),
    )
    return commands, q


def contact_states(logits: Tensor, method: Method, sample: bool) -> Tensor:
    """Probabilistic contact torque's b̂, (B, T, C)."""
    if method.contact_sampling == "threshold":
        return (logits > 0).to(logits)
    if method.contact_sampling == "expected":
        return logits.sigmoid()
    return draw_as_one(rbdyn.sample_contacts, logits) if sample else support_from(logits.sigmoid())

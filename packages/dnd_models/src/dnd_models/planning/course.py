"""The course: a plan worked out frame by frame, on any clock, for the rollout to follow."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

import rbdyn
from dnd_data.body import Skeleton, pose_joints
from dnd_data.body.articulation import Contacts
from dnd_data.body.points import attached_points, center_of_mass, force_from_center_of_mass, segment_centres
from dnd_models.config import Method
from dnd_models.networks.processes import draw_as_one
from dnd_models.networks.temporal import in_pieces, local_mean
from dnd_models.planning.ground import Sharing, support_from
from dnd_models.planning.legs import plant_feet
from dnd_models.planning.plan import Plan
from dnd_models.records import WorldMotion

_LOAD_SMOOTHING_S = 0.2  # Arms and straps are springs, and a hand's path is the noisiest of all.


class Stature(NamedTuple):
    """How a posed body lies about its centre of mass, in the world's axes."""

    pelvis: Tensor
    """(B, T, 3)"""
    arms: Tensor
    """(B, T, C, 3), the contact points."""
    inertia: Tensor
    """(B, T, 3, 3), over the body's mass, in m²."""


@dataclass(frozen=True, kw_only=True)
class Course:
    """In the world. Forces are in body weights, and moments in body weights times metres about the centre of mass."""

    fps: float
    skeleton: Skeleton
    contacts: Contacts
    in_world: bool
    rotations: Tensor
    """(B, T, 24, 3, 3)"""
    com: Tensor
    """(B, T, 3)"""
    camera_rotation: Tensor
    """(B, T, 3, 3)"""
    camera_position: Tensor
    """(B, T, 3)"""
    ground: Tensor
    """(B, T, 2), its height under each foot."""
    contact: Tensor
    """(B, T, C), probability."""
    force: Tensor
    """(B, T, C, 3)"""
    share: Tensor
    """(B, T, C, 1), of any further force."""
    shift: Tensor
    """(B, T, C, 3), from each contact point to its centre of pressure."""
    actuation: Tensor
    """(B, T, 6), the force and moment on the root that no contact gives."""
    frequency: Tensor
    damping_ratio: Tensor
    offset: Tensor
    """These three are the controller's."""

    def __len__(self) -> int:
        return self.com.shape[1]

    @property
    def columns(self) -> dict[str, Tensor]:
        """Everything that has a row for each frame."""
        return {name: values for name, values in vars(self).items() if isinstance(values, Tensor)}

    def rows(self, rows: slice) -> "Course":
        return replace(self, **{name: values[:, rows] for name, values in self.columns.items()})  # type: ignore[arg-type]

    def stature(self) -> Stature:
        return Stature(*in_pieces(partial(_stature, self.skeleton, self.contacts), self.rotations))

    def along(self, com: Tensor) -> "Course":
        """The same on another path (B, T, 3), with the forces that it needs."""
        wanted = force_from_center_of_mass(com, self.fps)
        return replace(self, com=com, force=Sharing.around(self.force, self.share).forces(wanted, self.contacts))

    def as_motion(self) -> WorldMotion:
        """The motion if the course were followed exactly."""
        unexplained = force_from_center_of_mass(self.com, self.fps) - self.force.sum(2)
        points = self.com[:, :, None] + self.stature().arms + self.shift
        residual = torch.cat([unexplained, self.actuation[..., 3:]], dim=-1)
        return WorldMotion(self.rotations, self.com, self.force, points, residual)


def lay_course(plan: Plan, method: Method, sample: bool) -> Course:
    """The plan with its feet planted and its forces shared out. With `sample`, contacts are drawn as in training."""
    path, control = plan.path, plan.control
    states = contact_states(plan.physics.contact_logits, method, sample)
    rotations, force, share = control.target, plan.force * states[..., None], torch.zeros_like(states[..., None])
    if method.planner:
        rotations = plant_feet(plan.skeleton, rotations, path.com, plan.contact, path.ground, plan.fps)
        sharing = Sharing.of(plan.force, states)
        force, share = sharing.forces(force_from_center_of_mass(path.com, plan.fps), plan.contacts), sharing.share
    return Course(
        fps=plan.fps, skeleton=plan.skeleton, contacts=plan.contacts, in_world=plan.in_world,
        rotations=rotations, com=path.com, camera_rotation=plan.camera_rotation, camera_position=path.camera_position,
        ground=path.ground, contact=plan.contact, force=force, share=share, shift=torch.zeros_like(force),
        actuation=plan.root_actuation,
        frequency=control.frequency, damping_ratio=control.damping_ratio, offset=control.offset,
    )  # fmt: skip


def contact_states(logits: Tensor, method: Method, sample: bool) -> Tensor:
    """Probabilistic contact torque's b̂, (B, T, C)."""
    if method.contact_sampling == "threshold":
        return (logits > 0).to(logits)
    if method.contact_sampling == "expected":
        return logits.sigmoid()
    return draw_as_one(rbdyn.sample_contacts, logits) if sample else support_from(logits.sigmoid())


def with_load(course: Course, place: str, weight: Tensor) -> Course:
    """The course of someone who carries `weight` (B, T), in body weights, at one of `LOAD_JOINTS`' places.

    The load goes where its points on the body go, and presses on them with the force that this takes.
    """
    contacts = replace(course.contacts, load_on=place)
    count = len(contacts.owners) - len(course.contacts.owners)
    points = course.com[:, :, None] + replace(course, contacts=contacts).stature().arms[:, :, -count:]
    from_com = local_mean(points - course.com[:, :, None], round(_LOAD_SMOOTHING_S * course.fps))
    lift = force_from_center_of_mass((course.com[:, :, None] + from_com).transpose(1, 2), course.fps).transpose(1, 2)
    # In flight the load falls with the body.
    pressing = -lift * (weight[..., None] * course.share.sum(2) / count)[..., None]
    loaded = replace(
        course,
        contacts=contacts,
        contact=torch.cat([course.contact, (weight > 0).to(weight)[..., None].expand(-1, -1, count)], dim=2),
        force=torch.cat([course.force, pressing], dim=2),
        share=pad(course.share, (0, 0, 0, count)),
        shift=pad(course.shift, (0, 0, 0, count)),
    )
    return loaded.along(course.com)


def _stature(skeleton: Skeleton, contacts: Contacts, rotations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    origin = torch.zeros_like(rotations[:, :, 0, 0])
    orientations, joints = pose_joints(skeleton.rest_joints[:, None], rotations, origin)
    joints = joints - center_of_mass(skeleton, orientations, joints)[:, :, None]
    mass, centres = skeleton.segment_mass[:, None, :, None], segment_centres(skeleton, orientations, joints)
    spread = (mass * centres).mT @ centres
    of_points = spread.diagonal(dim1=-2, dim2=-1).sum(-1)[..., None, None] * torch.eye(3).to(spread) - spread
    own = (orientations @ skeleton.segment_inertia[:, None] @ orientations.mT).sum(2)
    arms = attached_points(orientations, joints, contacts.joints, contacts.offsets(skeleton))
    return joints[:, :, 0], arms, (of_points + own) / mass.sum(2, keepdim=True)

"""The three networks together: from keypoints or a backbone's motion to everything that the rollout needs."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor, nn

from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.points import (
    body_keypoints,
    center_of_mass,
    contact_points,
    rotate,
    segment_centres,
    turn_root,
    view_frame,
)
from dnd_models.config import Architecture
from dnd_models.networks.controller import Control, Controller
from dnd_models.networks.dynet import MOTION_FEATURES, DyNet, Physics, motion_features
from dnd_models.networks.lifter import Lifted, Lifter
from dnd_models.networks.temporal import in_pieces
from dnd_models.planning.balance import load_factors, needed_moment
from dnd_models.planning.ground import share_force, support_from
from dnd_models.planning.orientation import orient_camera
from dnd_models.planning.trajectory import Cues, Path, needed_force, plan_path
from dnd_models.records import Camera, InitialMotion, Keypoints, WorldMotion


@dataclass(frozen=True)
class Plan:
    """What the networks want to happen, in the world. The rollout finds out what does."""

    initial: InitialMotion
    lifted: Lifted | None
    skeleton: Skeleton
    physics: Physics
    control: Control
    cues: Cues
    path: Path
    view: Tensor
    """(B, T, 3, 3), camera from view."""
    camera_rotation: Tensor
    """(B, T, 3, 3), world from camera."""
    world_from_level: Tensor
    """(B, T, 3, 3)"""
    force: Tensor
    """(B, T, C, 3): λ in the world, in body weights, before contact is taken into account."""
    fps: float

    @property
    def contact(self) -> Tensor:
        """Probabilities, (B, T, C)."""
        return self.physics.contact_logits.sigmoid()

    @property
    def root_actuation(self) -> Tensor:
        """η in the world, (B, T, 6)."""
        return (self.physics.root_actuation.unflatten(-1, (2, 3)) @ self.world_from_level.mT).flatten(-2)

    def as_motion(self) -> WorldMotion:
        """The motion if the plan were followed exactly, which the first stage of training supervises."""
        return self.with_needed_forces(self.control.target, self.path.com)

    def with_needed_forces(self, rotations: Tensor, com: Tensor) -> WorldMotion:
        """Poses (B, T, 24, 3, 3) along a path (B, T, 3), with the forces that it needs, shared as planned."""
        wanted = needed_force(com, self.fps)
        force = share_force(wanted, self.force, support_from(self.contact))
        unexplained = torch.cat([wanted - force.sum(-2), torch.zeros_like(wanted)], dim=-1)
        return WorldMotion(rotations, com, force, unexplained)


class Network(nn.Module):
    def __init__(self, size: Architecture, contacts: int, attention: bool) -> None:
        super().__init__()
        self.lifter = Lifter(size.lifter_width, size.lifter_dilations) if size.lifter_width else None
        self.dynet = DyNet(MOTION_FEATURES + size.lifter_width, size.width, size.dilations, size.gru_size, contacts)
        self.controller = Controller(
            size.width,
            size.controller_width,
            size.controller_dilations,
            size.gru_size,
            size.attention_radius * attention,
        )

    def forward(
        self,
        given: Keypoints | InitialMotion,
        camera: Camera,
        body: Body,
        fps: float,
        *,
        betas: Tensor | None = None,
        find_levels: bool = False,
    ) -> Plan:
        """`betas` (B, 10) fix the shape for keypoints; a backbone's motion brings its own."""
        initial, lifted = self._initial_motion(given, camera, body, betas)
        skeleton = body.skeleton(initial.betas.detach())
        posed = partial(in_pieces, partial(pose_joints, skeleton.rest_joints[:, None]))
        # DyNet's losses reach the lifter through its hidden state alone; its pose has losses of its own.
        orientations, joints = posed(initial.rotations.detach(), initial.pelvis.detach())
        seen_com = center_of_mass(skeleton, orientations, joints)
        landmarks = torch.cat([contact_points(skeleton, orientations, joints), seen_com[:, :, None]], dim=2)
        view = view_frame(joints[:, :, 0])
        features = motion_features(orientations, joints, landmarks, view, camera)
        if lifted is not None:
            precision = self.dynet.trunk.embed.weight.dtype
            features = torch.cat([features.to(precision), lifted.hidden.to(precision)], -1)
        if lifted is not None and betas is not None:
            lifted = None  # Only training reads it, and that gives no `betas`. It is a fifth of a long run's memory.
        physics = self.dynet(features, view, camera)
        del features, orientations, joints

        camera_rotation, world_from_level = orient_camera(physics, view, camera)
        control = self.controller(physics.hidden, turn_root(initial.rotations, camera_rotation))
        orientations, joints = posed(control.target, torch.zeros_like(initial.pelvis))
        com = center_of_mass(skeleton, orientations, joints)
        force = physics.force @ world_from_level.mT
        support = support_from(physics.contact_logits.sigmoid())
        cues = Cues(
            soles=contact_points(skeleton, orientations, joints) - com[:, :, None],
            com_from_pelvis=com,
            from_camera=rotate(camera_rotation, initial.pelvis) + com,
            support=support,
            force=(force * support[..., None]).sum(-2),
            world_from_level=world_from_level,
        )
        path = plan_path(physics, cues, camera, fps, find_levels)
        with torch.no_grad():
            applied = share_force(needed_force(path.com, fps), force, support)[:, :, :4]
            centres = segment_centres(skeleton, orientations, joints) - com[:, :, None]
            moment = needed_moment(centres, skeleton.segment_mass, fps)
        factors = load_factors(applied, cues.soles.detach(), moment, physics.balance)
        force = force * nn.functional.pad(factors, (0, force.shape[2] - 4), value=1.0)[..., None]
        return Plan(
            initial, lifted, skeleton, physics, control, cues, path, view, camera_rotation, world_from_level, force, fps
        )

    def _initial_motion(
        self, given: Keypoints | InitialMotion, camera: Camera, body: Body, betas: Tensor | None
    ) -> tuple[InitialMotion, Lifted | None]:
        if isinstance(given, Keypoints):
            if self.lifter is None:
                raise ValueError("This model has no lifter, so it reads a backbone's poses, and not keypoints.")
            lifted = self.lifter(given, camera, body, betas)
            return lifted.motion, lifted
        if self.lifter is None:
            return given, None
        # Poses stay as they are. The lifter only looks at them, so that DyNet always has its opinion.
        points = body_keypoints(body, given.betas, given.rotations, given.pelvis)
        rays = points[..., :2] / points[..., 2:].clamp(min=0.05)
        keypoints = Keypoints(points, rays, torch.ones_like(points[..., 0]), torch.zeros_like(camera.anchored))
        return given, replace(self.lifter(keypoints, camera, body, given.betas), motion=given)

"""The three networks together: from keypoints or a backbone's motion to what should happen in the world."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor, nn

from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.articulation import Contacts
from dnd_data.body.points import (
    attached_points,
    body_keypoints,
    center_of_mass,
    contact_points,
    force_from_center_of_mass,
    rotate,
    segment_centres,
    turn_root,
    view_frame,
)
from dnd_models.config import Architecture, Method
from dnd_models.networks.controller import Control, Controller
from dnd_models.networks.dynet import MOTION_FEATURES, DyNet, Physics, motion_features
from dnd_models.networks.lifter import Lifted, Lifter
from dnd_models.networks.temporal import in_pieces
from dnd_models.networks.view import travel_features
from dnd_models.planning.crouches import find_crouches, without_seat
from dnd_models.planning.grips import find_grips, with_grips
from dnd_models.planning.ground import Sharing, support_from
from dnd_models.planning.load_shift import load_factors, needed_moment
from dnd_models.planning.orientation import Orientation, orient_camera
from dnd_models.planning.trajectory import Cues, Ground, Path, plan_path, trusting_distance
from dnd_models.records import Camera, InitialMotion, Keypoints, WorldMotion


@dataclass(frozen=True)
class Plan:
    """What the networks want to happen, in the world. The rollout finds out what does."""

    initial: InitialMotion
    lifted: Lifted | None
    skeleton: Skeleton
    contacts: Contacts
    physics: Physics
    control: Control
    cues: Cues
    path: Path
    view: Tensor
    """(B, T, 3, 3), camera from view."""
    camera_rotation: Tensor
    """(B, T, 3, 3), world from camera."""
    force: Tensor
    """(B, T, C, 3): λ in the world, in body weights, before contact is taken into account."""
    fps: float
    in_world: bool
    """The input was measured in the world, as motion capture is."""

    @property
    def contact(self) -> Tensor:
        """Probabilities, (B, T, C)."""
        return self.physics.contact_logits.sigmoid()

    @property
    def world_from_level(self) -> Tensor:
        return self.cues.world_from_level

    @property
    def root_actuation(self) -> Tensor:
        """η in the world, (B, T, 6)."""
        return (self.physics.root_actuation.unflatten(-1, (2, 3)) @ self.world_from_level.mT).flatten(-2)

    def as_motion(self) -> WorldMotion:
        """The motion if the plan were followed exactly, which the first stage of training supervises."""
        com = self.path.com
        wanted = force_from_center_of_mass(com, self.fps)
        force = Sharing.of(self.force, self.cues.support).forces(wanted, self.contacts)
        unexplained = torch.cat([wanted - force.sum(-2), torch.zeros_like(wanted)], dim=-1)
        return WorldMotion(self.control.target, com, force, com[:, :, None] + self.cues.arms, unexplained)


class Network(nn.Module):
    def __init__(self, size: Architecture, method: Method) -> None:
        super().__init__()
        self.is_extended = size.version > 1
        self.contacts = Contacts(supports=self.is_extended, extra=tuple(method.extra_contacts))
        self.lifter = Lifter(size.lifter_width, size.lifter_dilations, self.is_extended) if size.lifter_width else None
        self.dynet = DyNet(MOTION_FEATURES + size.lifter_width, size, len(self.contacts.owners))
        radius = size.attention_radius * method.attention
        self.controller = Controller(
            size.width, size.controller_width, size.controller_dilations, size.gru_size, radius
        )

    def forward(
        self,
        given: Keypoints | InitialMotion,
        camera: Camera,
        body: Body,
        fps: float,
        *,
        betas: Tensor | None = None,
        ground: Ground = "flat",
    ) -> Plan:
        """`betas` (B, 10) fix the shape for keypoints; a backbone's motion brings its own."""
        initial, lifted = self._lift(given, camera, body, betas)
        skeleton = body.skeleton(initial.betas.detach())
        physics, view = self._infer_physics(initial, lifted, skeleton, camera)
        if betas is not None:
            lifted = None  # Only training reads it, and that gives no `betas`. It is a fifth of a long run's memory.
        orientation = orient_camera(physics, view, camera)
        control = self.controller(physics.hidden, turn_root(initial.rotations, orientation.world_from_camera))
        cues, moment = self._read_target(control, initial, skeleton, physics, orientation, fps)
        if ground == "find" and self.is_extended:
            physics, cues = self._overrule(physics, cues, given, camera, fps)
        path = plan_path(physics, cues, camera, fps, ground)
        force = self._propose_forces(physics, cues, path, moment, fps)
        return Plan(
            initial, lifted, skeleton, self.contacts, physics, control, cues, path, view,
            orientation.world_from_camera, force, fps, camera.in_world,
        )  # fmt: skip

    def _lift(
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

    def _infer_physics(
        self, initial: InitialMotion, lifted: Lifted | None, skeleton: Skeleton, camera: Camera
    ) -> tuple[Physics, Tensor]:
        """DyNet's output, and the view frame. Its losses reach the lifter through the hidden state alone."""
        orientations, joints = _posed(skeleton, initial.rotations.detach(), initial.pelvis.detach())
        com = center_of_mass(skeleton, orientations, joints)
        landmarks = torch.cat([contact_points(skeleton, orientations, joints), com[:, :, None]], dim=2)
        view = view_frame(joints[:, :, 0])
        features = [motion_features(orientations, joints, landmarks, view, camera)]
        features += [] if lifted is None else [lifted.hidden]
        features += [travel_features(view, camera)] if self.is_extended else []
        precision = self.dynet.trunk.embed.weight.dtype
        return self.dynet(torch.cat([part.to(precision) for part in features], dim=-1), view, camera), view

    def _read_target(
        self,
        control: Control,
        initial: InitialMotion,
        skeleton: Skeleton,
        physics: Physics,
        orientation: Orientation,
        fps: float,
    ) -> tuple[Cues, Tensor]:
        """What the target pose says about the path, and the moment (B, T, 3) that its limbs' swing needs."""
        orientations, joints = _posed(skeleton, control.target, torch.zeros_like(initial.pelvis))
        com = center_of_mass(skeleton, orientations, joints)
        points = attached_points(orientations, joints, self.contacts.joints, self.contacts.offsets(skeleton))
        support, force = _carried(physics, orientation.world_from_level)
        cues = Cues(
            arms=points - com[:, :, None],
            from_camera=rotate(orientation.world_from_camera, initial.pelvis) + com,
            camera_position=orientation.camera_position,
            support=support,
            force=force,
            world_from_level=orientation.world_from_level,
        )
        with torch.no_grad():
            centres = segment_centres(skeleton, orientations, joints) - com[:, :, None]
            return cues, needed_moment(centres, skeleton.segment_mass, fps)

    def _overrule(
        self, physics: Physics, cues: Cues, given: Keypoints | InitialMotion, camera: Camera, fps: float
    ) -> tuple[Physics, Cues]:
        """DyNet's output, corrected where the pose or a known camera says otherwise, and the cues that go with it."""
        crouching = find_crouches(cues, physics.contact_logits.sigmoid(), self.contacts)
        if crouching.any():
            physics = without_seat(physics, crouching, self.contacts)
        if camera.anchored.all():
            if isinstance(given, Keypoints) and given.from_detector.all() and camera.position.diff(dim=1).any():
                physics = trusting_distance(physics)
            held = find_grips(cues, physics.contact_logits.sigmoid(), self.contacts, fps)
            if held.any():
                physics = with_grips(physics, held, self.contacts)
        support, force = _carried(physics, cues.world_from_level)
        return physics, replace(cues, support=support, force=force)

    def _propose_forces(self, physics: Physics, cues: Cues, path: Path, moment: Tensor, fps: float) -> Tensor:
        """DyNet's forces in the world, with the load shifted between the contacts towards the moment's needs."""
        force = physics.force @ cues.world_from_level.mT
        with torch.no_grad():
            wanted = force_from_center_of_mass(path.com, fps)
            applied = Sharing.of(force, cues.support).forces(wanted, self.contacts)
        return force * load_factors(applied, cues.arms.detach(), moment, physics.balance)[..., None]


def _carried(physics: Physics, world_from_level: Tensor) -> tuple[Tensor, Tensor]:
    """How fully each contact may carry force, (B, T, C), and DyNet's total force in the world, (B, T, 3)."""
    support = support_from(physics.contact_logits.sigmoid())
    return support, rotate(world_from_level, (physics.force * support[..., None]).sum(-2))


def _posed(skeleton: Skeleton, rotations: Tensor, pelvis: Tensor) -> tuple[Tensor, ...]:
    return in_pieces(partial(pose_joints, skeleton.rest_joints[:, None]), rotations, pelvis)

"""The losses. Each counts only where its labels exist, and is scaled to be of the order of one."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from dnd_data.body import Body, pose_joints
from dnd_data.body.points import center_of_mass, contact_points, rotate, turn_root
from dnd_data.names import LIMB_JOINTS, SUPPORT_JOINTS
from dnd_data.records import Batch
from dnd_models.networks.lifter import Lifted
from dnd_models.networks.processes import mean_over_processes
from dnd_models.networks.rotations import small_rotvec
from dnd_models.networks.temporal import curvature
from dnd_models.planning.ground import support_from
from dnd_models.planning.plan import Plan
from dnd_models.planning.trajectory import level_range
from dnd_models.records import WorldMotion

UNEVEN_M = 0.025
_LIMBS, _LEGS = list(LIMB_JOINTS), [1, 4, 7, 2, 5, 8]
_SUPPORTS = slice(4, 4 + len(SUPPORT_JOINTS))
_JOINT_WEIGHTS = torch.tensor([1.0 if joint in (*LIMB_JOINTS, 10, 11) else 0.3 for joint in range(24)])


@dataclass(frozen=True)
class Truth:
    """A batch's labels, and what follows from them."""

    batch: Batch
    orientations: Tensor
    """(B, T, 24, 3, 3), camera from joint."""
    com: Tensor
    """(B, T, 3), world."""
    soles: Tensor
    """(B, T, 4, 3), world."""
    joints: Tensor
    """(B, T, 24, 3), world."""

    @classmethod
    def of(cls, batch: Batch, body: Body) -> "Truth":
        skeleton = body.skeleton(batch["betas"])
        orientations, joints = pose_joints(skeleton.rest_joints[:, None], batch["rotations"], batch["pelvis"])
        rotation, position = batch["camera_rotation"], batch["camera_position"]
        com = rotate(rotation, center_of_mass(skeleton, orientations, joints)) + position
        soles = contact_points(skeleton, orientations, joints) @ rotation.mT + position[:, :, None]
        return cls(batch, orientations, com, soles, batch["joints"] @ rotation.mT + position[:, :, None])

    def where(self, *labels: str, span: int = 0) -> Tensor:
        """Frames (B, T - span) that have all of the labels, as do the `span` frames after them."""
        mask = self.batch["valid"].unfold(1, span + 1, 1).all(-1)
        for label in labels:
            mask = mask & self.batch[f"has_{label}"][:, None]  # type: ignore[literal-required]
        return mask

    def where_loads(self, label: str) -> Tensor:
        """Frames (B, T) that have that label of the contacts or their forces, which not every frame of a take has."""
        return self.where(label) & self.batch.get("force_known", self.batch["valid"])


def compute_losses(plan: Plan, motion: WorldMotion, truth: Truth, body: Body) -> dict[str, Tensor]:
    """All losses of `LossWeights`, and the error of the limb joints in millimetres."""
    orientations, joints = pose_joints(plan.skeleton.rest_joints[:, None], motion.rotations, motion.com)
    shift = (motion.com - center_of_mass(plan.skeleton, orientations, joints))[:, :, None]
    soles, joints = contact_points(plan.skeleton, orientations, joints) + shift, joints + shift
    in_camera = (joints - plan.path.camera_position[:, :, None]) @ plan.camera_rotation
    # From our world to the true one, frame by frame: the two differ by a heading that may drift.
    to_true = truth.batch["camera_rotation"] @ plan.camera_rotation.mT
    error = _centred(in_camera) - _centred(truth.batch["joints"])
    losses = {
        "pose_3d": 40 * _joint_mean(error, truth)
        + 3 * _pose_error(turn_root(motion.rotations, plan.camera_rotation.mT), truth),
        "pose_2d": 20 * _joint_mean(_project(in_camera) - _project(truth.batch["joints"]), truth),
        "contact": 4 * _contact_loss(plan, truth),
        "translation": _translation_loss(plan, motion, soles, to_true, truth),
        "regularization": _regularization(plan, motion, truth),
        "smoothness": 60 * _joint_mean(error.diff(dim=1), truth) + 100 * _joint_mean(error.diff(n=2, dim=1), truth),
        "force": _force_loss(plan, motion, to_true, truth),
        "camera": _camera_loss(plan, to_true, truth),
        "mpjpe_mm": 1000 * _mean(_length(error[:, :, _LIMBS]), truth.where()).detach(),
    }
    if plan.physics.spread is not None:
        losses["spread"] = _spread_loss(plan.physics.spread, plan, motion, to_true, truth)
    if plan.lifted is not None and "points" in truth.batch:
        losses["lifter"] = _lifter_loss(plan.lifted, truth, body)
    return losses


def _contact_loss(plan: Plan, truth: Truth) -> Tensor:
    """The heels and toes; and, where the network has them, the other supports and whether the ground is level."""
    entropy = partial(functional.binary_cross_entropy_with_logits, reduction="none")
    batch, logits = truth.batch, plan.physics.contact_logits
    loss = _mean(entropy(logits[..., :4], batch["contact"]), truth.where("contact"))
    if plan.contacts.supports:
        support = batch.get("support", torch.zeros_like(logits[..., _SUPPORTS]))
        loss = loss + 2 * _mean(entropy(logits[..., _SUPPORTS], support), truth.where_loads("contact"))
        is_uneven = level_range(plan.path.ground, plan.fps) > UNEVEN_M
        loss = loss + 0.5 * _mean(entropy(plan.physics.uneven_logit, is_uneven.to(logits)), truth.where("floor"))
    return loss


def _regularization(plan: Plan, motion: WorldMotion, truth: Truth) -> Tensor:
    """The whole root residual, force and moment, and the entropy of the contacts."""
    logits = plan.physics.contact_logits
    entropy = functional.softplus(logits) - logits * logits.sigmoid()
    residual = _length(motion.residual[..., :3]) + 2 * _length(motion.residual[..., 3:])
    return _mean(2 * residual + 0.025 * entropy.sum(-1), truth.where() & truth.batch.get("force_known", True))


def _translation_loss(plan: Plan, motion: WorldMotion, soles: Tensor, to_true: Tensor, truth: Truth) -> Tensor:
    """Travel over a frame, a step and the whole window; and the feet's sliding and height."""
    loss = motion.com.new_zeros(())
    frames = motion.com.shape[1]
    for span, weight in ((1, 60.0), (min(10, frames - 1), 8.0), (frames - 1, 90.0 / frames)):
        travel = rotate(to_true[:, :-span], motion.com[:, span:] - motion.com[:, :-span])
        error = travel - (truth.com[:, span:] - truth.com[:, :-span])
        loss = loss + weight * _mean(_length(error), truth.where("world", span=span))
        if span > 1:  # Footholds are found from the free path's height.
            rise = plan.path.free[:, span:, 2] - plan.path.free[:, :-span, 2]
            error = rise - (truth.com[:, span:, 2] - truth.com[:, :-span, 2])
            loss = loss + 0.7 * weight * _mean(error.abs(), truth.where("world", span=span))
    true_step = truth.soles.diff(dim=1)
    slip = _length(soles.diff(dim=1) @ to_true[:, :-1].mT - true_step)
    planted = true_step.norm(dim=-1) < 0.01
    loss = loss + 60 * _mean(slip, truth.where("world", "rotations", span=1)[..., None] & planted)
    on_floor = truth.where("world", "floor", "rotations")
    loss = loss + 20 * _mean((soles[..., 2] - truth.soles[..., 2]).abs(), on_floor)
    velocity = rotate(to_true @ plan.world_from_level, plan.physics.velocity)[:, :-1] / plan.fps
    return loss + 30 * _mean(_length(velocity - truth.com.diff(dim=1)), truth.where("world", span=1))


def _force_loss(plan: Plan, motion: WorldMotion, to_true: Tensor, truth: Truth) -> Tensor:
    """Measured forces count double: the others are only what the motion implies."""
    loss, batch = motion.com.new_zeros(()), truth.batch
    frames = (
        truth.where_loads("force") * (1 + batch.get("force_is_measured", torch.zeros_like(batch["has_force"])))[:, None]
    )
    proposed = plan.physics.force @ plan.world_from_level.mT * support_from(plan.contact)[..., None]
    for force, weight in ((motion.force, 1.0), (proposed, 0.5)):
        error = force[:, :, :4] @ to_true.detach().mT - truth.batch["force"]
        feet = error.unflatten(2, (2, 2)).sum(3)
        total = 8 * _length(feet).mean(-1) + 3 * _length(error).mean(-1) + 2 * _length(feet.sum(2))
        if plan.contacts.supports and "support_force" in batch:
            total = total + 2 * _length(force[:, :, _SUPPORTS] @ to_true.detach().mT - batch["support_force"]).sum(-1)
        loss = loss + weight * _mean(total, frames)
    return loss


def _spread_loss(spread: Tensor, plan: Plan, motion: WorldMotion, to_true: Tensor, truth: Truth) -> Tensor:
    """The likelihood of the errors of the feet's forces and the legs' angles, under Laplace's distribution."""
    with torch.no_grad():
        force = (motion.force[:, :, :4] - truth.batch["force"] @ to_true) @ plan.world_from_level
        force_error = force.unflatten(2, (2, 2)).sum(3).abs()
        turn = (motion.rotations[:, :, _LEGS].mT @ truth.batch["rotations"][:, :, _LEGS]).unflatten(2, (2, 3))
        angle_error = small_rotvec(turn)[..., 0].abs()
    surprise = (torch.cat([force_error, angle_error], dim=-1) + 1e-3) / spread + (spread / 1e-3).log()
    return 0.2 * (
        _mean(surprise[..., :3], truth.where_loads("force")) + _mean(surprise[..., 3:], truth.where("rotations"))
    )


def _camera_loss(plan: Plan, to_true: Tensor, truth: Truth) -> Tensor:
    """Gravity, and the camera's turning and acceleration, all of which simulation knows."""
    rotation, physics = truth.batch["camera_rotation"], plan.physics
    true_up = rotation[..., 2, :]
    frame_up = functional.normalize(rotate(plan.view, physics.up), dim=-1)
    tilt = _length(frame_up - true_up) + _length(plan.camera_rotation[..., 2, :] - true_up)
    true_view = rotation @ plan.view
    turn = _length(physics.view_turn[:, :-1] - small_rotvec(true_view[:, :-1].mT @ true_view[:, 1:]))
    span = min(20, rotation.shape[1] - 1)
    drift = _length((to_true[:, span:] - to_true[:, :-span]).flatten(-2))
    acceleration = rotate(to_true.detach() @ plan.world_from_level.detach(), physics.camera_acceleration)
    lurch = _length(acceleration - curvature(truth.batch["camera_position"]) * plan.fps**2)
    estimated = ~truth.batch["rotation_is_known"][:, None]
    return (
        _mean(10 * tilt + 0.1 * lurch, truth.where("world"))
        + 40 * _mean(turn, truth.where("world", span=1) & estimated)
        + 4 * _mean(drift, truth.where("world", span=span) & estimated)
    )


def _lifter_loss(lifted: Lifted, truth: Truth, body: Body) -> Tensor:
    batch, valid = truth.batch, truth.where("rotations")
    true_limbs = batch["joints"][:, :, _LIMBS]
    error = lifted.limb_joints - true_limbs
    hips = error[:, :, :2].mean(2)
    bones = body.rest_joints(lifted.motion.betas) - body.rest_joints(batch["betas"])
    return (
        40 * _mean(_length(error - hips[:, :, None]), valid)
        + 4 * _mean(_length(hips), valid)
        + 20 * _mean(_length(hips.diff(dim=1)), truth.where(span=1))
        + 2 * _mean(_length((lifted.orientations - truth.orientations)[..., :2].flatten(-2)), valid)
        + 15 * _length(bones).mean()
        + 0.1 * (lifted.motion.betas - batch["betas"]).abs().mean()
    )


def _pose_error(rotations: Tensor, truth: Truth) -> Tensor:
    return _mean(9 * (rotations - truth.batch["rotations"]).square().flatten(2).mean(-1), truth.where("rotations"))


def _centred(joints: Tensor) -> Tensor:
    return joints - joints[:, :, 1:3].mean(2, keepdim=True)


def _project(points: Tensor) -> Tensor:
    return points[..., :2] / points[..., 2:].clamp(min=0.5)


def _length(vectors: Tensor) -> Tensor:
    """A norm whose gradient is safe at zero."""
    return (vectors.square() @ vectors.new_ones(vectors.shape[-1]) + 1e-8).sqrt()


def _joint_mean(error: Tensor, truth: Truth) -> Tensor:
    """Of errors (B, T - span, 24, D), which are differences over `span` frames."""
    frames = truth.where(span=truth.batch["valid"].shape[1] - error.shape[1])
    return _mean(_length(error), frames[..., None] * (truth.batch["has_joint"] * _JOINT_WEIGHTS.to(error))[:, None])


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    weights = weights.view(*weights.shape, *[1] * (values.ndim - weights.ndim)).expand_as(values).to(values)
    return (values * weights).sum() / mean_over_processes(weights.sum()).clamp(min=1e-6)

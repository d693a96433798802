"""The whole model, free of Lightning: training, evaluation and `dnd run` all call this."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from dnd_data.body import Body, pose_joints
from dnd_data.body.points import center_of_mass, turn_root
from dnd_data.records import Batch
from dnd_models.config import Architecture, Method
from dnd_models.networks.temporal import Trunk
from dnd_models.planning.balance import balance
from dnd_models.planning.course import Course, lay_course
from dnd_models.planning.plan import Network, Plan
from dnd_models.planning.trajectory import Ground
from dnd_models.records import Camera, InitialMotion, Keypoints, WorldMotion
from dnd_models.rollout.baselines import DirectIntegrator
from dnd_models.rollout.simulator import roll_out


@dataclass(frozen=True)
class Prediction:
    plan: Plan
    motion: WorldMotion

    def in_world(self) -> tuple[Tensor, Tensor]:
        """Local rotations (B, T, 24, 3, 3) and the pelvis (B, T, 3)."""
        skeleton, motion = self.plan.skeleton, self.motion
        posed = pose_joints(skeleton.rest_joints[:, None], motion.rotations, torch.zeros_like(motion.com))
        return motion.rotations, motion.com - center_of_mass(skeleton, *posed)

    def in_camera(self) -> tuple[Tensor, Tensor]:
        """The same, in the camera frame."""
        rotations, pelvis = self.in_world()
        camera_rotation = self.plan.camera_rotation
        from_camera = (pelvis - self.plan.path.camera_position)[..., None, :] @ camera_rotation
        return turn_root(rotations, camera_rotation.mT), from_camera[..., 0, :]


class Model(nn.Module):
    def __init__(self, architecture: Architecture, method: Method, fps: float) -> None:
        super().__init__()
        self.architecture, self.method, self.fps = architecture, method, fps
        self.network = Network(architecture, method)
        self.direct = None if method.predicts == "forces" else DirectIntegrator(architecture.width, method.predicts)

    def forward(
        self,
        given: Keypoints | InitialMotion,
        camera: Camera,
        body: Body,
        *,
        rollout: bool = True,
        fps: float | None = None,
        betas: Tensor | None = None,
        find_levels: bool = False,
        ground: Tensor | None = None,
    ) -> Prediction:
        """Without `rollout`, the motion is the plan itself. `fps` may differ a little from the model's own.

        The ground is flat, unless its height under each foot is given as `ground` (B, T, 2), or `find_levels` is set.
        """
        assumed: Ground = "find" if find_levels else "flat"
        plan = self.network(
            given, camera, body, fps or self.fps, betas=betas, ground=assumed if ground is None else ground
        )
        if not rollout and self.direct is None:
            return Prediction(plan, plan.as_motion())
        return Prediction(plan, self.simulate(self.settle(self.lay_course(plan))))

    def lay_course(self, plan: Plan) -> Course:
        course = lay_course(plan, self.method, sample=self.training and self.direct is None)
        return course if self.direct is None else self.direct(plan, course)

    def settle(self, course: Course) -> Course:
        """The course with its moments balanced, if this model's method does that."""
        return balance(course) if self.method.planner and self.method.balance and self.direct is None else course

    def simulate(self, course: Course, on_step: Callable[[], object] | None = None) -> WorldMotion:
        if self.direct is not None or not self.method.rollout:
            return course.as_motion()
        return roll_out(course, self.method, on_step)

    def in_double_precision(self) -> "Model":
        """For long recordings, where float32 positions would show as force. The trunks stay in single precision."""
        for module in self.double().modules():
            if isinstance(module, Trunk):
                module.float()
        return self


def model_input(batch: Batch) -> tuple[Keypoints | InitialMotion, Camera]:
    """The part of a batch that the model may see."""
    known = batch["rotation_is_known"][:, None].expand_as(batch["valid"])
    rotation = batch["camera_rotation"][:, :1].mT @ batch["camera_rotation"]
    rotation = torch.where(known[..., None, None], rotation, torch.eye(3).to(rotation))
    camera = Camera(rotation, known, batch["camera_is_still"], torch.zeros_like(batch["pelvis"]))
    if "told_travel" in batch:
        camera = Camera(rotation, known, camera.anchored | batch["travel_is_known"], batch["told_travel"])
    if "told_position" in batch:
        camera = Camera(batch["camera_rotation"], known, camera.anchored, batch["told_position"], in_world=True)
    if "points" in batch:
        return Keypoints(batch["points"], batch["rays"], batch["visibility"], batch["from_detector"]), camera
    return InitialMotion(batch["initial_rotations"], batch["initial_pelvis"], batch["initial_betas"]), camera

"""AccNet and VelNet: the paper's baselines, which regress the motion's derivatives and know nothing of forces."""

from dataclasses import replace

import roma
from torch import Tensor, nn
from torch.nn.functional import pad

from dnd_data.body.points import turn_root
from dnd_models.networks.rotations import accumulate
from dnd_models.networks.temporal import zero_linear
from dnd_models.planning.course import Course
from dnd_models.planning.plan import Plan


class DirectIntegrator(nn.Module):
    """Integrates the initial motion's own derivative plus a learned correction. Forces are computed on the side."""

    def __init__(self, width: int, predicts: str) -> None:
        super().__init__()
        self.second_order = predicts == "accelerations"
        self.head = zero_linear(width, 25 * 3)

    def forward(self, plan: Plan, course: Course) -> Course:
        """The plan's `course` with the regressed motion."""
        correction = self.head(plan.physics.hidden[:, :-1]).unflatten(-1, (25, 3))
        turn, travel = 0.01 * correction[:, :, :24], 0.002 * correction[:, :, 24:] @ plan.world_from_level[:, :-1].mT
        if self.second_order:
            turn, travel = 0.1 * turn.cumsum(1), 0.1 * travel.cumsum(1)
        initial = turn_root(plan.initial.rotations, plan.camera_rotation)
        steps = initial[:, :-1].mT @ initial[:, 1:] @ roma.rotvec_to_rotmat(turn)
        rotations = initial[:, :1] @ _accumulate_joints(steps)
        velocity = (plan.physics.velocity[:, :, None] @ plan.world_from_level.mT)[:, :-1]
        com = plan.path.com[:, :1] + pad((velocity / plan.fps + travel)[:, :, 0].cumsum(1), (0, 0, 1, 0))
        return replace(course, rotations=rotations).along(com)


def _accumulate_joints(steps: Tensor) -> Tensor:
    return accumulate(steps.transpose(1, 2).flatten(0, 1)).unflatten(0, (len(steps), -1)).transpose(1, 2)

"""HybrIK's analytic inverse kinematics: each joint swings towards its child, and twists by a predicted angle.

Its skeleton has 29 points: the 24 joints, then the top of the head, the middle fingers' tips and the big toes.
"""

import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from dnd_data.body import Body, pose_joints
from dnd_data.body.points import attached_points
from dnd_data.names import PARENTS

TIP_PARENTS = (15, 22, 23, 10, 11)
POINT_COUNT = len(PARENTS) + len(TIP_PARENTS)
SMPL_TIP_VERTICES = (411, 2445, 5905, 3216, 6617)
SMPL_VERTEX_COUNT = 6890
OUTLIER_M = 0.015

_ROOT_CHILDREN = [3, 1, 2]
# The child at which each joint but the root aims. Of the third spine joint's three, the neck comes first.
_AIMS = [(*PARENTS, *TIP_PARENTS).index(joint) for joint in range(1, len(PARENTS))]


def shape_space(body: Body) -> tuple[Tensor, Tensor]:
    """The 29 rest points of the mean body, (29, 3), and their change with each of its betas, (29, 3, 10)."""
    betas = torch.cat([torch.zeros(1, 10), torch.eye(10)])
    vertices = body.rest_vertices(betas)
    points = torch.cat([body.rest_joints(betas), vertices[:, _tip_vertices(vertices[0])]], dim=1)
    return points[0], (points[1:] - points[0]).permute(1, 2, 0)


def pose_points(rest: Tensor, rotations: Tensor, pelvis: Tensor) -> Tensor:
    """The 29 points, (..., 29, 3), of rest points (..., 29, 3) under local rotations (..., 24, 3, 3)."""
    orientations, joints = pose_joints(rest[..., :24, :], rotations, pelvis)
    offsets = rest[..., 24:, :] - rest[..., list(TIP_PARENTS), :]
    tips = attached_points(orientations.unsqueeze(-4), joints.unsqueeze(-3), TIP_PARENTS, offsets)
    return torch.cat([joints, tips.squeeze(-3)], dim=-2)


def twists_of(rest: Tensor, rotations: Tensor) -> Tensor:
    """Cosine and sine, (..., 23, 2), of each joint's turn about its own bone."""
    quat_xyzw = roma.rotmat_to_unitquat(rotations[..., 1:, :, :])
    angle = 2 * torch.atan2((quat_xyzw[..., :3] * normalize(_bones(rest), dim=-1)).sum(-1), quat_xyzw[..., 3])
    return torch.stack([angle.cos(), angle.sin()], dim=-1)


def inverse_kinematics(rest: Tensor, points: Tensor, twists: Tensor, *, adaptive: bool = True) -> Tensor:
    """Local rotations, (..., 24, 3, 3), that take `rest` to `points`, both (..., 29, 3), with `twists`, (..., 23, 2).

    With `adaptive`, a bone aims from where its joint has really been put, so that errors do not add up along a limb.
    """
    rest = rest.expand_as(points)
    bones = _bones(rest)
    axes = normalize(bones, dim=-1)
    twist = roma.rotvec_to_rotmat(axes * torch.atan2(twists[..., 1:], twists[..., :1]))
    spread = (points[..., _ROOT_CHILDREN, :] - points[..., :1, :]).mT @ (
        rest[..., _ROOT_CHILDREN, :] - rest[..., :1, :]
    )
    root = roma.special_procrustes(spread)

    local, orientations, placed = [root], [root], [points[..., 0, :]]
    for joint, child in enumerate(_AIMS, start=1):
        parent, bone = PARENTS[joint], joint - 1
        offset = rest[..., joint, :] - rest[..., parent, :]
        placed.append(placed[parent] + (orientations[parent] @ offset[..., None])[..., 0])
        target = normalize(points[..., child, :] - points[..., joint, :], dim=-1)
        if adaptive:
            target = target * bones[..., bone, :].norm(dim=-1, keepdim=True)
            corrected = points[..., child, :] - placed[joint]
            target = torch.where((corrected - target).norm(dim=-1, keepdim=True) > OUTLIER_M, target, corrected)
        target = normalize((target[..., None, :] @ orientations[parent])[..., 0, :], dim=-1)
        local.append(_swing(axes[..., bone, :], target) @ twist[..., bone, :, :])
        orientations.append(orientations[parent] @ local[joint])
    return torch.stack(local, dim=-3)


def _bones(rest: Tensor) -> Tensor:
    return rest[..., _AIMS, :] - rest[..., 1:24, :]


def _swing(source: Tensor, target: Tensor) -> Tensor:
    """The shortest rotation between unit vectors. Between opposite ones, any half turn serves."""
    halfway = source + target
    sideways = torch.linalg.cross(source, source.roll(1, dims=-1) * source.new_tensor([1.0, -2.0, 3.0]))
    halfway = normalize(torch.where(halfway.norm(dim=-1, keepdim=True) < 1e-4, sideways, halfway), dim=-1)
    quat_xyzw = torch.cat([torch.linalg.cross(source, halfway), (source * halfway).sum(-1, keepdim=True)], dim=-1)
    return roma.unitquat_to_rotmat(quat_xyzw)


def _tip_vertices(vertices: Tensor) -> list[int]:
    if len(vertices) == SMPL_VERTEX_COUNT:
        return list(SMPL_TIP_VERTICES)
    x, y, z = vertices.unbind(-1)
    on_foot = y < y.min() + 0.1
    toes = (z.where(on_foot & side, -torch.inf) for side in (x > 0, x < 0))
    return [int(reach.argmax()) for reach in (y, x, -x, *toes)]

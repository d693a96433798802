"""Forward kinematics on the 24-joint tree."""

import torch
from torch import Tensor

from dnd_data.names import PARENTS


def _levels() -> list[list[int]]:
    levels = [[0]]
    while children := [joint for joint, parent in enumerate(PARENTS) if parent in levels[-1]]:
        levels.append(children)
    return levels


_LEVELS = _levels()
_BY_DEPTH = [joint for level in _LEVELS for joint in level]
_FROM_DEPTH = [_BY_DEPTH.index(joint) for joint in range(len(PARENTS))]
_PLACE_OF_PARENT = [[_LEVELS[depth].index(PARENTS[j]) for j in level] for depth, level in enumerate(_LEVELS[1:])]
_PARENT_OR_ROOT = [max(parent, 0) for parent in PARENTS]


def _ancestry() -> list[list[float]]:
    rows: list[list[float]] = []
    for joint, parent in enumerate(PARENTS):
        rows.append([0.0] * len(PARENTS) if parent < 0 else list(rows[parent]))
        rows[joint][joint] = 1.0
    return rows


ANCESTRY = torch.tensor(_ancestry())
"""(24, 24): 1 where the column's joint is the row's, or lies between it and the root."""


def pose_joints(rest_joints: Tensor, rotations: Tensor, pelvis: Tensor) -> tuple[Tensor, Tensor]:
    """Global rotations (..., 24, 3, 3) and joint positions (..., 24, 3), in the frame of the root's rotation.

    Takes `rest_joints` (..., 24, 3), local `rotations` (..., 24, 3, 3) and the position of the `pelvis` (..., 3).
    Leading axes broadcast from the right: for (B, T) poses, pass `rest_joints[:, None]`.
    """
    local = _pick(rotations, _BY_DEPTH).split([len(level) for level in _LEVELS], dim=-3)
    levels = [local[0]]
    for places, level in zip(_PLACE_OF_PARENT, local[1:], strict=True):
        same_order = places == list(range(levels[-1].shape[-3]))
        levels.append((levels[-1] if same_order else _pick(levels[-1], places)) @ level)
    global_rotations = _pick(torch.cat(levels, dim=-3), _FROM_DEPTH)

    rest_bones = rest_joints - rest_joints[..., _PARENT_OR_ROOT, :]
    bones = (_pick(global_rotations, _PARENT_OR_ROOT) @ rest_bones[..., None])[..., 0]
    return global_rotations, pelvis[..., None, :] + (bones.mT.contiguous() @ ANCESTRY.to(bones).T).mT


def _pick(rotations: Tensor, joints: list[int]) -> Tensor:
    """Three times faster than indexing with the list."""
    return rotations.index_select(-3, torch.tensor(joints, device=rotations.device))

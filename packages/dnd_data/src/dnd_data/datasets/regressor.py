"""Human3.6M's 17 joints, on which both it and 3DPW are scored, and how they relate to SMPL."""

from pathlib import Path

import numpy as np
import roma
import torch
from torch import Tensor

from dnd_data.body import Body, load_body
from dnd_data.errors import InputError

# All 17 are kept left leg first: pelvis, left leg, right leg, spine, neck, nose, head top, left arm, right arm.
SWAP_LEGS = [0, 4, 5, 6, 1, 2, 3, *range(7, 17)]
SCORED_14 = [6, 5, 4, 1, 2, 3, 16, 15, 14, 11, 12, 13, 8, 10]
HIPS_OF_14 = (2, 3)

_PELVIS_GIRDLE = [0, 1, 4, 7]
_SMPL_LIMBS = {4: 2, 7: 3, 5: 5, 8: 6, 16: 11, 18: 12, 20: 13, 17: 14, 19: 15, 21: 16}


def load_regressor(smpl_dir: Path) -> Tensor:
    """(17, V): the joints from SMPL's vertices. Of the two files in circulation, one has its legs swapped back."""
    files = sorted(Path(smpl_dir).rglob("J_regressor_h36m*.npy"))
    remedy = "Put it there from the model files of https://github.com/jeffffffli/HybrIK"
    if not files:
        raise InputError(smpl_dir, "found no J_regressor_h36m.npy, which defines the scored joints", remedy)
    try:
        regressor = torch.from_numpy(np.load(files[0], allow_pickle=False)).float().reshape(17, -1)
        left = (regressor @ load_body(smpl_dir).rest_vertices(torch.zeros(10)))[:, 0]
    except (ValueError, RuntimeError, EOFError):
        raise InputError(files[0], "it is no matrix of 17 joints by SMPL's vertices", remedy) from None
    return regressor if left[1] > left[4] else regressor[SWAP_LEGS]


def as_smpl_joints(h36m_joints: np.ndarray, regressor: Tensor, body: Body) -> tuple[np.ndarray, np.ndarray]:
    """SMPL's joints, (T, 24, 3), as far as the 17 measured ones, (T, 17, 3), tell them; and which they tell, (24,).

    The two skeletons share their limb joints, but not their hips: SMPL's are placed by a rigid fit of the pelvis.
    """
    mean_shape, measured = torch.zeros(10), torch.from_numpy(np.nan_to_num(h36m_joints))
    girdle = (regressor @ body.rest_vertices(mean_shape))[_PELVIS_GIRDLE].double().expand(len(measured), -1, -1)
    rotation, shift = roma.rigid_points_registration(girdle, measured[:, _PELVIS_GIRDLE])
    joints = body.rest_joints(mean_shape).double() @ rotation.mT + shift[:, None]
    joints[:, list(_SMPL_LIMBS)] = measured[:, list(_SMPL_LIMBS.values())]
    return joints.numpy(), np.isin(np.arange(24), [0, 1, 2, *_SMPL_LIMBS])

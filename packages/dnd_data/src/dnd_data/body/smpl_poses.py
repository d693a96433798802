"""SMPL parameters, as poses of whichever body is in use."""

import numpy as np
import torch

from dnd_data.body.loading import FREE_BODY_NAME
from dnd_data.body.model import Body
from dnd_data.body.posing import pose_joints
from dnd_data.body.retarget import retarget
from dnd_data.names import JOINT_NAMES

RETARGETED_NOTICE = "SMPL poses were retargeted to the free body, and their betas ignored; --smpl DIR uses SMPL itself."

# Roughly where an average SMPL body has its joints, to half a centimetre. The right side mirrors the left.
_AVERAGE = {
    "pelvis": (0, -0.225, 0.03), "spine1": (0, -0.115, 0), "spine2": (0, 0.02, 0), "spine3": (0, 0.075, 0.03),
    "neck": (0, 0.29, -0.015), "head": (0, 0.355, 0.035),
    "hip": (0.07, -0.315, 0.02), "knee": (0.105, -0.695, 0.015), "ankle": (0.09, -1.09, -0.025),
    "foot": (0.115, -1.145, 0.095), "collar": (0.08, 0.195, -0.01), "shoulder": (0.175, 0.225, -0.015),
    "elbow": (0.43, 0.21, -0.04), "wrist": (0.68, 0.22, -0.045), "hand": (0.765, 0.215, -0.06),
}  # fmt: skip
AVERAGE_SMPL_JOINTS = np.array(
    [np.multiply(_AVERAGE[name.rpartition("_")[2]], (-1 if "right" in name else 1, 1, 1)) for name in JOINT_NAMES]
)


def from_smpl(
    body: Body,
    rotations: np.ndarray,
    transl: np.ndarray,
    betas: np.ndarray | None = None,
    *,
    transl_is_pelvis: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rotations (T, 24, 3, 3), pelvis (T, 3) and betas (10,) of `body`, from SMPL's own. Rows with NaN stay NaN.

    An SMPL body takes them as they are. The free body is posed to follow the limbs of an average SMPL skeleton, and
    `betas` is ignored: tell the user with `RETARGETED_NOTICE`.
    """
    rotations, transl = np.array(rotations, dtype=float), np.array(transl, dtype=float)
    seen = np.isfinite(rotations).all((1, 2, 3)) & np.isfinite(transl).all(1)
    rotations[~seen], transl[~seen] = np.nan, np.nan
    is_free = body.name == FREE_BODY_NAME
    betas = np.zeros(10) if betas is None or is_free else np.array(betas, dtype=float)
    rest = AVERAGE_SMPL_JOINTS if is_free else body.rest_joints(torch.from_numpy(betas)).numpy()
    pelvis = transl if transl_is_pelvis else transl + rest[0]
    if is_free and seen.any():
        frames, joints = pose_joints(*map(torch.from_numpy, (rest, rotations[seen], pelvis[seen])))
        rotations[seen], pelvis[seen], betas = retarget(body, joints.numpy(), frames.numpy())
    return rotations, pelvis, betas

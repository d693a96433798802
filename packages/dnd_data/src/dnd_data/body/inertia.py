"""Segment masses, centres and inertias of a closed, skinned mesh.

Everything beyond a joint is a solid: the skin that follows that joint or its descendants, closed by a cone whose tip
is the joint. Its moments are a sum over tetrahedra, and a segment's are those of its solid less its children's.
"""

import numpy as np

from dnd_data.body.posing import ANCESTRY
from dnd_data.names import JOINT_NAMES, PARENTS

# kg/m³, near the values of Dempster (1955). The chest is light because of the lungs.
_DENSITY = {
    "pelvis": 1010, "spine1": 1010, "spine2": 920, "spine3": 920, "collar": 1040, "neck": 1110, "head": 1110,
    "hip": 1050, "knee": 1090, "ankle": 1100, "foot": 1100, "shoulder": 1070, "elbow": 1130, "wrist": 1160,
    "hand": 1160,
}  # fmt: skip
DENSITY = np.array([_DENSITY[name.rpartition("_")[2]] for name in JOINT_NAMES], dtype=float)


def segment_moments(
    vertices: np.ndarray, joints: np.ndarray, faces: np.ndarray, skin_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Volume (S, 24), centre (S, 24, 3) and covariance (S, 24, 3, 3) of each segment, for S shapes of one mesh."""
    share = (skin_weights @ ANCESTRY.double().numpy())[faces].mean(1)
    homogeneous = np.concatenate([vertices, np.ones_like(vertices[..., :1])], -1)
    solids = np.zeros((len(vertices), len(PARENTS), 4, 4))
    for joint in range(len(PARENTS)):
        beyond = share[:, joint] > 1e-6
        tip = np.concatenate([joints[:, joint], np.ones((len(joints), 1))], -1)[:, None]
        a, b, c = (homogeneous[:, corner] for corner in faces[beyond].T)
        volume = (np.cross((a - tip)[..., :3], (b - tip)[..., :3]) * (c - tip)[..., :3]).sum(-1) / 6
        weight = (volume * share[beyond, joint] / 20)[..., None]
        for point in (a, b, c, np.broadcast_to(tip, a.shape), a + b + c + tip):
            solids[:, joint] += (weight * point).mT @ point

    segments = solids.copy()
    for joint, parent in enumerate(PARENTS[1:], start=1):
        segments[:, parent] -= solids[:, joint]
    volume = segments[..., 3, 3]
    centre = segments[..., :3, 3] / volume[..., None]
    return volume, centre, segments[..., :3, :3] / volume[..., None, None] - centre[..., None] * centre[..., None, :]


def inertia_basis(vertices: np.ndarray, joints: np.ndarray, faces: np.ndarray, skin_weights: np.ndarray) -> np.ndarray:
    """(11, 24, 13): each segment's cube root of mass, centre from its joint, and square root of covariance.

    All three grow in step with the body's lengths, so they are nearly linear in the betas, and any value of them
    describes a possible solid. `vertices` and `joints` are bases: the mean, then the change for each beta.
    """
    steps = np.eye(len(vertices))
    steps[:, 0] = 1
    shaped_joints = np.tensordot(steps, joints, 1)
    volume, centre, covariance = segment_moments(np.tensordot(steps, vertices, 1), shaped_joints, faces, skin_weights)
    variances, axes = np.linalg.eigh(covariance)
    spread = (axes * np.sqrt(variances.clip(1e-5))[..., None, :]) @ axes.mT
    size = np.cbrt((volume * DENSITY).clip(1e-2))
    basis = np.concatenate([size[..., None], centre - shaped_joints, spread.reshape(*size.shape, 9)], -1)
    basis[1:] -= basis[0]
    return basis

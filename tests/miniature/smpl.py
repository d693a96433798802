"""SMPL-format model files made from the free body. They hold nothing of SMPL itself."""

from functools import cache

import numpy as np
import scipy.sparse
import torch

from dnd_data.body import load_body
from dnd_data.names import PARENTS
from miniature import python2

FILE_NAMES = {
    "neutral": "basicmodel_neutral_lbs_10_207_0_v1.1.0.pkl",
    "female": "basicModel_f_lbs_10_207_0_v1.0.0.pkl",
    "male": "basicmodel_m_lbs_10_207_0_v1.0.0.pkl",
}
SIZES = {"neutral": 1.0, "female": 0.95, "male": 1.04}
REST_PELVIS = np.array([-0.002, -0.22, 0.03])  # As in SMPL, `transl` is not the pelvis.
# The joints that stand in for Human3.6M's 17, left leg first.
H36M_FROM_SMPL = [0, 1, 4, 7, 2, 5, 8, 6, 12, 15, 15, 16, 18, 20, 17, 19, 21]
VERTICES = 6890


def _numbering(vertices):
    """Which free vertex each of SMPL's copies, so that its landmarks have their numbers; and the way back."""
    x, y, z = vertices.T
    left, right = ((y < y.min() + 0.03) & side for side in (x > 0, x < 0))
    reach = {
        411: y,
        2445: x,
        5905: -x,
        3216: z + 9 * left,
        6617: z + 9 * right,
        3387: 9 * left - z,
        6787: 9 * right - z,
    }
    others, source = np.setdiff1d(np.arange(VERTICES), list(reach)), np.zeros(VERTICES, int)
    source[others] = np.resize(np.arange(len(vertices)), len(others))
    source[list(reach)] = [values.argmax() for values in reach.values()]
    return source, others


@cache
def arrays(gender="neutral"):
    body = load_body()
    betas = torch.cat([torch.zeros(1, 10), torch.eye(10)]).double()
    meshes, joints = (
        SIZES[gender] * part(betas).numpy() + REST_PELVIS for part in (body.rest_vertices, body.rest_joints)
    )
    source, numbers = _numbering(meshes[0])
    meshes = meshes[:, source]
    regressor = np.zeros((24, meshes.shape[1]))
    for joint in range(24):
        near = np.linalg.norm(meshes[0] - joints[0, joint], axis=-1).argsort()[:700]
        design = np.vstack([meshes[:, near].transpose(0, 2, 1).reshape(33, -1), np.ones(len(near))])
        regressor[joint, near] = np.linalg.lstsq(design, [*joints[:, joint].ravel(), 1.0], rcond=1e-4)[0]
    return {
        "v_template": meshes[0],
        "shapedirs": (meshes[1:] - meshes[0]).transpose(1, 2, 0),
        "posedirs": np.random.default_rng(0).normal(0, 3e-4, (meshes.shape[1], 3, 207)).astype(np.float32),
        "J_regressor": regressor / regressor.sum(1, keepdims=True),
        "weights": body.skin_weights.numpy()[source],
        "f": numbers[body.faces.numpy()].astype(np.uint32),
        "kintree_table": np.array([PARENTS, range(24)]).astype(np.uint32),
    }


@cache
def reference(gender="neutral"):
    """smplx's own module on the same arrays."""
    import smplx
    from smplx.utils import Struct

    return smplx.SMPLLayer("", data_struct=Struct(**arrays(gender)))


def h36m_regressor():
    return arrays()["J_regressor"][H36M_FROM_SMPL]


def write(folder):
    """The three models in the download's nested folders, and the Human3.6M joint regressor."""
    for gender, name in FILE_NAMES.items():
        content = dict(arrays(gender), bs_style="lbs", bs_type="lrotmin")
        content["J_regressor"] = scipy.sparse.csc_matrix(content["J_regressor"])
        for key in ("shapedirs", "weights"):
            content[key] = python2.Ch(content[key])
        python2.dump(content, folder / "SMPL_python" / "smpl" / "models" / name)
    np.save(folder / "J_regressor_h36m.npy", h36m_regressor())
    return folder


def shared_folder(tmp_path_factory):
    """`write`, once for all tests. It is `smpl` in the folder that holds the miniature datasets."""
    folder = tmp_path_factory.getbasetemp() / "miniature" / "smpl"
    return folder if folder.is_dir() else write(folder)

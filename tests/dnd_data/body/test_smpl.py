import pickle

import pytest
import roma
import torch
from miniature import smpl
from torch.testing import assert_close

from dnd_data.body import load_body, pose_joints
from dnd_data.errors import InputError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return smpl.shared_folder(tmp_path_factory)


@pytest.mark.parametrize("gender", smpl.FILE_NAMES)
def test_the_downloaded_files_pose_as_in_smplx(folder, gender):
    torch.manual_seed(0)
    betas, transl, rotations = torch.randn(3, 10), torch.randn(3, 3), roma.rotvec_to_rotmat(0.4 * torch.randn(3, 24, 3))
    expected = smpl.reference(gender)(betas, rotations[:, 1:], rotations[:, :1], transl)
    body = load_body(folder, gender)
    pelvis = body.rest_joints(betas)[:, 0] + transl
    assert body.name == f"smpl-{gender}"
    assert_close(body.vertices(betas, rotations, pelvis), expected.vertices, atol=1e-4, rtol=0)
    assert_close(pose_joints(body.rest_joints(betas), rotations, pelvis)[1], expected.joints[:, :24], atol=1e-4, rtol=0)


def test_leading_axes_broadcast_and_gradients_flow(folder):
    betas = torch.zeros(2, 1, 10, dtype=torch.float64, requires_grad=True)
    vertices = load_body(folder).vertices(betas, torch.eye(3).double().expand(3, 24, 3, 3), torch.zeros(3).double())
    assert vertices.shape[:2] == (2, 3) and vertices.dtype == torch.float64
    assert torch.autograd.grad(vertices.square().sum(), betas)[0].abs().max() > 0


def test_inertias_come_from_the_mesh(folder):
    free, male = (body.skeleton(torch.zeros(10), 70.0) for body in (load_body(), load_body(folder, "male")))
    assert_close(male.segment_mass, free.segment_mass, atol=0.1, rtol=0.05)
    assert_close(male.segment_inertia, free.segment_inertia * smpl.SIZES["male"] ** 2, atol=2e-3, rtol=0.05)


def test_the_pickles_are_python_2_with_chumpy(folder):
    with pytest.raises((UnicodeDecodeError, ModuleNotFoundError)):
        pickle.loads(next(folder.rglob("*.pkl")).read_bytes())


def test_smplx_names_serve_and_male_is_not_female(tmp_path):
    (tmp_path / "SMPL_FEMALE.pkl").write_bytes(pickle.dumps(smpl.arrays("female")))
    assert load_body(tmp_path, "female").name == "smpl-female"
    with pytest.raises(InputError, match=r"no male SMPL model.*smpl\.is\.tue\.mpg\.de"):
        load_body(tmp_path, "male")


def test_another_model_under_the_name_is_refused(tmp_path):
    content = dict(smpl.arrays(), J_regressor=smpl.arrays()["J_regressor"][:22])
    (tmp_path / "SMPL_NEUTRAL.pkl").write_bytes(pickle.dumps(content))
    with pytest.raises(InputError, match="J_regressor has the shape"):
        load_body(tmp_path)

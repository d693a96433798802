"""Models from URDF files and arrays, named points, and what a mistake is told."""

import copy
import pickle

import pytest
import torch
from rigid_models import human, normal, random_state
from torch.testing import assert_close

import rbdyn

URDF = """<robot name="arm">
  <link name="tool"><inertial><mass value="2"/><origin xyz="0.5 0 0" rpy="0 1.5707963267948966 0"/>
    <inertia ixx="0.3" iyy="0.2" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial>
    <visual><geometry><mesh filename="package://absent/tool.stl"/></geometry></visual></link>
  <link name="base"/><link name="upper"/><link name="finger"/>
  <joint name="weld" type="fixed"><parent link="upper"/><child link="tool"/><origin xyz="1 0 0"/></joint>
  <joint name="copy" type="prismatic"><parent link="tool"/><child link="finger"/><mimic joint="shoulder"/></joint>
  <joint name="shoulder" type="continuous"><parent link="base"/><child link="upper"/><axis xyz="0 0 2"/></joint>
</robot>"""


def load(tmp_path, text=URDF):
    (tmp_path / "arm.urdf").write_text(text)
    return rbdyn.Model.from_urdf(tmp_path / "arm.urdf")


def test_fixed_links_merge_with_their_turned_inertias_and_a_mimic_joint_is_free(tmp_path):
    model = load(tmp_path)
    assert model.joint_names == ("shoulder", "copy")
    q = torch.tensor([torch.pi / 2, 0.25], dtype=torch.float64)
    assert_close(rbdyn.mass_matrix(model, q), q.new_tensor([[0.3 + 2 * 1.5**2, 0], [0, 0]]))
    assert_close(rbdyn.point_positions(model, q, ["tool", "finger"]), q.new_tensor([[0, 1, 0], [0, 1.25, 0]]))


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("</robot>", "", "not valid XML"),
        ('type="continuous"', 'type="planar"', "has the type 'planar'. Choose from"),
        ('<child link="finger"/>', '<child link="thumb"/>', "names the link 'thumb'. Choose from"),
        ('<child link="finger"/>', '<child link="upper"/>', "child of two joints"),
        ('value="2"', 'value="${mass}"', "xacro"),
        ('value="2"', 'value="-2"', "has the mass -2"),
        ('xyz="0 0 2"', 'xyz="0 0 0"', "Give it a direction"),
    ],
)
def test_a_bad_urdf_is_told_its_name_and_its_fault(tmp_path, old, new, told):
    with pytest.raises(ValueError, match=f"arm.urdf: .*{told}"):
        load(tmp_path, URDF.replace(old, new))


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ({"parents": [1, 0]}, "form a loop"),
        ({"parents": [-1, 2]}, "has the parent 2"),
        ({"joint_types": ["ball", "hinge"]}, "unknown type 'hinge'. Choose from"),
        ({"joint_types": ["ball"]}, "Give one per body"),
        ({"masses": [1.0]}, r"must have shape \(..., 2\)"),
        ({"points": {"tip": "hand"}}, "There is no body 'hand'. Choose from"),
    ],
)
def test_bad_arrays_are_told_their_fault(arguments, told):
    with pytest.raises(ValueError, match=told):
        rbdyn.Model.from_arrays(**{"parents": [-1, 0], "joint_types": ["ball", "ball"]} | arguments)


def test_bad_arguments_are_told_the_shape_or_the_names(backend):
    model = human()
    q, v, a = random_state(model, (2,))
    with pytest.raises(ValueError, match=r"`v` has shape \(2, 99\), but must have shape \(..., 75\)"):
        rbdyn.inverse_dynamics(model, q, q, a)
    with pytest.raises(ValueError, match=r"do not broadcast: `q` has \(2,\), `v` has \(3,\)"):
        rbdyn.inverse_dynamics(model, q, v[[0, 1, 0]], a)
    with pytest.raises(ValueError, match=r"No point or body is called 'heel'. Choose from .*'left_heel'"):
        rbdyn.inverse_dynamics(model, q, v, a, forces={"heel": (0.0, 0.0, 1.0)})
    with pytest.raises(TypeError, match=r"`q` must be a floating-point torch\.Tensor, not ndarray"):
        rbdyn.mass_matrix(model, q.numpy())
    with pytest.raises(TypeError, match="force"):
        rbdyn.implicit_pd(model, q, v, q, 1.0, 1.0, 0.1, force=v)


def test_forces_by_name_are_forces_at_those_points(backend):
    model = human().with_point("ring", on="body_22", offset=(0.05, 0.0, 0.01))
    (q, v, a), push = random_state(model, (3,)), normal(3, 3, seed=1)
    lightened = rbdyn.inverse_dynamics(model, q, v, a) - rbdyn.inverse_dynamics(model, q, v, a, forces={"ring": push})
    assert_close(lightened, torch.einsum("bi,biv->bv", push, rbdyn.point_jacobians(model, q, ["ring"])[:, 0]))


def test_a_model_that_has_been_used_can_be_copied_and_pickled():
    model = human()
    state = random_state(model)
    tau = rbdyn.inverse_dynamics(model, *state)
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(rbdyn.inverse_dynamics(twin, *state), tau)

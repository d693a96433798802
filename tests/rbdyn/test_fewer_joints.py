"""Locked and mimic joints, against the model in which they are free."""

import pinocchio as pin
import pytest
import torch
from rigid_models import QUADRUPED, ROBOTS, Twin, normal, random_state, random_tree
from torch.testing import assert_close

import rbdyn

pytestmark = pytest.mark.filterwarnings("ignore:.*rbdyn does not model")
PANDA = ROBOTS / "panda_description/urdf/panda.urdf"
GEARED = """<mujoco><compiler angle="radian"/><default><geom size="0.1" pos="0.2 0 0.1"/></default>
  <worldbody><body><joint name="drive" axis="0 1 0" armature="0.1" damping="1" range="-1 1"/><geom/>
    <body pos="0.3 0 0"><joint name="gear" axis="1 0 0" armature="0.2" damping="2" range="-0.5 0.9"/><geom/>
      <body name="tip" pos="0 0.3 0"><joint name="loose"/><geom/></body></body></body></worldbody>
  <equality><joint joint1="gear" joint2="drive" polycoef="0.1 -2"/></equality></mujoco>"""
SPREAD, SHIFT = torch.tensor([[1.0, -2, 0], [0, 0, 1]]).double(), torch.tensor([0, 0.1, 0], dtype=torch.float64)


def test_a_panda_with_locked_fingers_is_pinocchios_reduced_model():
    whole, fingers = pin.buildModelFromUrdf(str(PANDA)), {"panda_finger_joint1": 0.01, "panda_finger_joint2": 0.03}
    at = pin.neutral(whole)
    at[-2:] = list(fingers.values())
    model = rbdyn.Model.from_urdf(PANDA.read_text()).lock(fingers)
    twin = Twin(model, pin.buildReducedModel(whole, [whole.getJointId(name) for name in fingers], at))
    q, v, a = random_state(model)
    assert model.nv == 7
    expected = twin.vector(pin.rnea(twin.model, twin.data, twin.q(q), twin.v(v), twin.v(a)))
    assert_close(rbdyn.inverse_dynamics(model, q, v, a), expected)
    assert_close(model.lower_limits, twin.vector(twin.model.lowerPositionLimit))
    assert_close(model.upper_limits, twin.vector(twin.model.upperPositionLimit))
    assert_close(model.effort_limits, twin.vector(twin.model.effortLimit))
    assert_close(model.damping, twin.vector(twin.model.damping))


@pytest.mark.parametrize("first", [0, 1])
def test_any_kind_of_joint_locks_where_it_is(first):
    model = random_tree(0, 9)
    q, v, a = random_state(model)
    joints, kept_q, kept_v = model.joint_names[first::2], torch.ones(model.nq).bool(), torch.ones(model.nv).bool()
    for joint in joints:
        kept_q[model.q_slice(joint)] = kept_v[model.v_slice(joint)] = False
    locked = model.lock({joint: q[model.q_slice(joint)] for joint in joints})
    with rbdyn.use_reference():
        expected = rbdyn.inverse_dynamics(model, q, v * kept_v, a * kept_v)[kept_v]
        assert_close(rbdyn.inverse_dynamics(locked, q[kept_q], v[kept_v], a[kept_v]), expected)
        assert_close(rbdyn.point_positions(locked, q[kept_q]), rbdyn.point_positions(model, q))


def test_locking_the_base_keeps_the_keyframes_and_the_contacts():
    model = rbdyn.Model.from_mjcf(QUADRUPED)
    standing = model.keyframes["standing"]
    hung = model.lock({"base": standing[:7]})
    assert not hung.floating_base and hung.nv == 12
    feet = rbdyn.point_positions(hung, hung.keyframes["standing"], hung.contact_names)
    assert_close(feet, rbdyn.point_positions(model, standing, model.contact_names))


def test_a_mimic_joint_moves_with_its_leader(backend):
    free, tied = (rbdyn.Model.from_mjcf(GEARED, mimic=mimic) for mimic in (False, True))
    q, v, a = random_state(tied, (2,))
    spread = q @ SPREAD + SHIFT, v @ SPREAD, a @ SPREAD
    tau = rbdyn.inverse_dynamics(free, *spread) @ SPREAD.T
    assert tied.joint_names == ("drive", "loose")
    assert_close(rbdyn.inverse_dynamics(tied, q, v, a), tau)
    assert_close(rbdyn.forward_dynamics(tied, q, v, tau), a)
    assert_close(rbdyn.mass_matrix(tied, q), SPREAD @ rbdyn.mass_matrix(free, spread[0]) @ SPREAD.T)
    assert_close(rbdyn.point_jacobians(tied, q), rbdyn.point_jacobians(free, spread[0]) @ SPREAD.T)

    change = 1e-6 * normal(2, seed=1)
    expected = (rbdyn.forward_dynamics(tied, q + change, v, tau) - rbdyn.forward_dynamics(tied, q - change, v, tau)) / 2
    assert_close(rbdyn.forward_dynamics_derivatives(tied, q, v, tau).by_q @ change, expected, rtol=1e-6, atol=0)


def test_a_leader_takes_on_its_followers_damping_and_stops():
    tied = rbdyn.Model.from_mjcf(GEARED, mimic=True)
    assert [x[0].item() for x in (tied.damping, tied.lower_limits, tied.upper_limits)] == pytest.approx([9, -0.4, 0.3])
    q, v = torch.tensor([[0.29, 0.0], [5.0, 0.0]], dtype=torch.float64)
    assert rbdyn.step(tied, q, v, 0 * v, 0.01).q[0].item() == pytest.approx(0.3)
    assert rbdyn.Model.from_urdf(PANDA, mimic=True).nv == 8
    assert tied.lock(["drive"]).joint_names == ("loose",)


def test_mistakes_are_named():
    model = rbdyn.Model.from_mjcf(GEARED)
    with pytest.raises(ValueError, match=r"No movable joint is called 'wrist'. Choose from \['drive'"):
        model.lock(["wrist"])
    with pytest.raises(ValueError, match="Give 1 number"):
        model.lock({"gear": (1.0, 2.0)})
    with pytest.raises(ValueError, match="mimic each other in a loop"):
        rbdyn.Model.from_mjcf(GEARED.replace("</eq", '<joint joint1="drive" joint2="gear"/></eq'), mimic=True)
    with pytest.warns(UserWarning, match=r"mimic joints \(pass mimic=True\)"):
        rbdyn.Model.from_urdf(PANDA)

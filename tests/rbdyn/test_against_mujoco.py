"""MJCF files, read here and by MuJoCo, in float64."""

import struct

import mujoco
import numpy as np
import pytest
import torch
from mujoco_twin import GYMNASIUM, MujocoTwin
from rigid_models import QUADRUPED, normal, random_state
from torch.testing import assert_close

import rbdyn

pytestmark = pytest.mark.filterwarnings("ignore:.*rbdyn does not model")

FEATURES = """<mujoco>
  <compiler eulerseq="zYx" boundmass="0.05" boundinertia="1e-4" inertiagrouprange="0 3"/>
  <compiler settotalmass="40" meshdir="parts"/>
  <include file="parts/defaults.xml"/>
  <asset><mesh file="wedge.stl" scale="1 2 -1"/><mesh name="notch" file="notch.obj" inertia="exact" refquat="1 1 0 0"/>
    <mesh name="rough" file="notch.obj" refpos="0.1 0 0"/></asset>
  <worldbody>
    <site name="mark" pos="1 2 3"/>
    <body name="stand" pos="0 1 0" euler="10 20 30"><geom size="0.1"/>
      <frame pos="0.1 0 0" zaxis="1 1 0" childclass="limb">
        <body name="arm" pos="0 0 0.3" xyaxes="1 1 0 -1 2 1">
          <joint name="reach" type="slide" axis="1 0 1" ref="0.2"/><joint name="arm" pos="0 0.1 0" ref="25"/>
          <joint axis="0 2 1" pos="0.1 0 0.2"/>
          <geom size="0.03"/><geom type="cylinder" fromto="0 0 0 0.1 0.2 0"/><geom type="box" size="1 1 1" group="4"/>
          <body name="weld" pos="0.2 0 0" axisangle="1 2 3 40" childclass="dense">
            <geom type="ellipsoid" size="0.1 0.05 0.07" quat="1 2 3 4"/><geom type="box" fromto="0 0 0 0.1 0 0.3"/>
            <site name="arm" pos="0.1 0.1 0"/><include file="parts/hand.xml"/>
          </body>
          <body name="feather" pos="0 0.1 0"><joint/></body>
        </body>
      </frame>
    </body>
    <body name="crate" pos="1 0 1" quat="0 1 0 1"><freejoint/>
      <geom type="mesh" mesh="wedge"/><geom type="mesh" mesh="notch" mass="2" pos="0.2 0 0"/>
      <geom type="mesh" mesh="rough"/>
    </body>
  </worldbody>
  <keyframe><key name="bent" qpos="0.1 0.2 0.3 0.5 0.5 -0.5 0.5 0.4 1 2 3 0.6 0 0.8 0"/></keyframe>
</mujoco>"""
PARTS = {
    "defaults.xml": """<mujoco><default><joint damping="0.3"/>
      <default class="limb"><joint armature="0.02" axis="1 0 0"/>
      <geom type="capsule" size="0.05 0.2"/><default class="dense"><geom density="3000" euler="0 30 0"/></default>
      </default></default></mujoco>""",
    "hand.xml": """<mujocoinclude><body name="hand" pos="0 0.2 0"><joint name="wrist" type="ball" pos="0 0 0.05"/>
      <inertial pos="0.02 0 0.1" mass="1.5" fullinertia="0.03 0.02 0.025 0.004 0 0"/><geom/></body></mujocoinclude>""",
}


def write_features(folder):
    (folder / "parts").mkdir()
    for name, text in PARTS.items():
        (folder / "parts" / name).write_text(text)
    corners = np.array([[0, 0, 0], [0.25, 0, 0], [0, 0.125, 0], [0, 0, 0.25]])
    faces = corners[[[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]]
    stl = bytes(80) + struct.pack("<I", 4) + b"".join(struct.pack("<12x9f2x", *face.ravel()) for face in faces)
    (folder / "parts" / "wedge.stl").write_bytes(stl)
    # A dart, drawn out along z: the middle of its surface lies outside it.
    lines = [f"v {x} {y} {z}" for z in (0, 0.125) for x, y in [(0, 0.25), (-0.25, -0.25), (0, 0.125), (0.25, -0.25)]]
    sides = [f"{i + 1} {(i + 1) % 4 + 1} {(i + 1) % 4 + 5} {i + 5}" for i in range(4)]
    lines += [f"f {face}" for face in ["1 3 2", "1 4 3", "5 6 7", "5 7 8", *sides]]
    (folder / "parts" / "notch.obj").write_text("\n".join(lines))
    (folder / "robot.xml").write_text(FEATURES)
    return folder / "robot.xml"


def agree(ours, theirs, tolerance):
    assert_close(ours, theirs, rtol=0, atol=tolerance * max(1.0, theirs.abs().max().item()))


def check_dynamics(path, tolerance=1e-8):
    model = rbdyn.Model.from_mjcf(path)
    twin, (q, v, a) = MujocoTwin(model, path), random_state(model)
    agree(rbdyn.mass_matrix(model, q), twin.mass_matrix(q), tolerance)
    tau = twin.inverse_dynamics(q, v, a)
    agree(rbdyn.inverse_dynamics(model, q, v, a), tau, tolerance)
    agree(rbdyn.forward_dynamics(model, q, v, tau), twin.forward_dynamics(q, v, tau), tolerance)
    bodies = [name for name in (twin.model.body(i).name for i in range(1, twin.model.nbody)) if name]
    poses = rbdyn.forward_kinematics(model, q, bodies)
    assert_close(poses.positions.numpy(), np.array([twin.data.body(name).xpos for name in bodies]))
    assert_close(poses.rotations.flatten(1).numpy(), np.array([twin.data.body(name).xmat for name in bodies]))
    return model, twin


@pytest.mark.parametrize("name", ["humanoid", "ant", "half_cheetah", "hopper", "walker2d_v5", "pusher_v5"])
def test_real_models(name, backend):
    model, twin = check_dynamics(GYMNASIUM / f"{name}.xml")
    assert_close(model.damping, torch.from_numpy(twin.model.dof_damping)[twin.order])
    assert_close(twin.qpos(model.keyframes["default"]), twin.model.qpos0)
    for joint in (twin.model.joint(name) for name in model.joint_names):
        limits = [x[model.v_slice(joint.name)].item() for x in (model.lower_limits, model.upper_limits)]
        assert limits == pytest.approx(joint.range if joint.limited else [-np.inf, np.inf])


def test_defaults_includes_frames_and_meshes(tmp_path):
    # MuJoCo keeps meshes in float32, and finds principal axes to about six digits.
    model, twin = check_dynamics(write_features(tmp_path), 1e-6)
    assert_close(twin.qpos(model.keyframes["bent"]), twin.model.key("bent").qpos)
    twin.mass_matrix(q := model.keyframes["default"])
    assert_close(twin.data.qpos, twin.model.qpos0)
    assert_close(rbdyn.point_positions(model, q, ["mark", "arm_site"]).numpy(), twin.data.site_xpos)


@pytest.mark.parametrize("name", ["ant", "half_cheetah"])
def test_a_step_through_the_air_is_mujocos(name):
    model = rbdyn.Model.from_mjcf(GYMNASIUM / f"{name}.xml").replace(lower_limits=-np.inf, upper_limits=np.inf)
    twin, (q, v, tau) = MujocoTwin(model, GYMNASIUM / f"{name}.xml"), random_state(model)
    twin.model.opt.integrator, twin.model.opt.timestep = mujoco.mjtIntegrator.mjINT_EULER, 0.01
    twin.model.jnt_stiffness[:] = 0
    twin.set_state(q, v, tau)
    mujoco.mj_step(twin.model, twin.data)
    after = rbdyn.step(model, q, v, tau, 0.01, ground=None)
    assert_close((twin.qpos(after.q), twin.qvel(after.q, after.v)), (twin.data.qpos, twin.data.qvel))


def test_a_kicked_quadruped_sways_as_mujocos_does():
    """Their contacts are soft and ours rigid, so they agree to millimetres."""
    model = rbdyn.Model.from_mjcf(QUADRUPED)
    twin, standing, state = MujocoTwin(model, QUADRUPED), model.keyframes["standing"], None
    twin.model.opt.disableflags, twin.model.opt.cone = 0, mujoco.mjtCone.mjCONE_ELLIPTIC
    twin.model.jnt_stiffness[1:], twin.model.qpos_spring[:] = 80, twin.qpos(standing)
    q, v = standing, standing.new_tensor([0.5, 0.7] + [0] * 16)
    twin.set_state(q, v)
    for _ in range(100):
        tau = torch.nn.functional.pad(80 * (standing - q)[7:], (6, 0))
        q, v = (state := rbdyn.step(model, q, v, tau, twin.model.opt.timestep, warm_start=state))[:2]
        mujoco.mj_step(twin.model, twin.data)
    assert q[1] > 0.04
    assert_close(q[:3].numpy(), twin.data.qpos[:3], rtol=0, atol=0.008)
    assert_close(twin.qpos(q), twin.data.qpos, rtol=0, atol=0.03)


def test_the_spheres_reach_as_low_as_the_geoms():
    model = rbdyn.Model.from_mjcf(GYMNASIUM / "humanoid.xml")
    twin, q = (
        MujocoTwin(model, GYMNASIUM / "humanoid.xml"),
        rbdyn.integrate(model, model.neutral(), normal(model.nv, seed=0)),
    )
    q[2] = 2.0
    twin.set_state(q)
    mujoco.mj_kinematics(twin.model, twin.data)
    lowest = min(
        mujoco.mj_geomDistance(twin.model, twin.data, 0, geom, 9.0, None) for geom in range(1, twin.model.ngeom)
    )
    rest = q.new_zeros(model.nv)
    for depth in (-1e-6, 1e-6):
        ground = rbdyn.Plane(point=(0.0, 0.0, lowest + depth))
        free = model.replace(lower_limits=-np.inf, upper_limits=np.inf)
        with rbdyn.use_reference():
            after = rbdyn.step(free, q, rest, rest, 1e-3, ground=ground, gravity=(0, 0, 0), iterations=1)
        assert after.contact_forces.any() == (depth > 0)

"""Where the paper of Li et al. (2022) must not be followed as printed: one test for each correction to its physics."""

import math

import pytest
import roma
import torch
from rigid_models import human, normal, random_state
from rigid_motion import filmed_from_a_tumbling_camera, segment_velocities
from torch.linalg import cross
from torch.testing import assert_close

import rbdyn

pytestmark = pytest.mark.usefixtures("backend")
HUMAN, DT = human(), 1 / 30
DOWN = torch.tensor([0.0, 0.0, -9.81], dtype=torch.float64)


@pytest.fixture(scope="module")
def filmed():
    return filmed_from_a_tumbling_camera(random_state(HUMAN))


@pytest.mark.parametrize("joint", ["ball", "euler_zyx"])
def test_row_1_jacobians_are_the_derivatives_of_the_poses(joint):
    model = human(joint)
    q, v, _ = random_state(model)
    rotations, _, velocities, spins = segment_velocities(model, q, v)
    origins = velocities - cross(spins, (rotations @ model.coms[..., None])[..., 0])
    assert_close(rbdyn.point_jacobians(model, q, model.body_names) @ v, origins)
    assert_close(rbdyn.angular_jacobians(model, q, model.body_names) @ v, spins)
    assert torch.linalg.matrix_rank(rbdyn.mass_matrix(model, q)) == 75


def test_row_2_each_segment_has_its_own_center_of_mass_and_inertia():
    q, v, _ = random_state(HUMAN)
    rotations, centres, velocities, spins = segment_velocities(HUMAN, q, v)
    local = spins[:, None] @ rotations
    energy = (HUMAN.masses @ velocities.square().sum(-1) + (local @ HUMAN.inertias @ local.mT).sum()) / 2
    assert_close(v @ rbdyn.mass_matrix(HUMAN, q) @ v / 2, energy)
    assert_close(rbdyn.center_of_mass(HUMAN, q), HUMAN.masses @ centres / HUMAN.masses.sum())

    at_joints = HUMAN.replace(coms=0 * HUMAN.coms)
    assert (rbdyn.center_of_mass(at_joints, q) - rbdyn.center_of_mass(HUMAN, q)).norm() > 0.01


def test_row_3_a_tumbling_camera_changes_no_joint_torque(filmed):
    world, seen, frame, camera = filmed
    push = 100 * normal(4, 3, seed=4)
    needed, loads = (
        rbdyn.inverse_dynamics(HUMAN, *world, forces=push),
        {"gravity": DOWN @ camera, "forces": push @ camera},
    )
    assert_close(rbdyn.inverse_dynamics(HUMAN, *seen, frame=frame, **loads), needed, rtol=0, atol=1e-9)
    assert_close(rbdyn.forward_dynamics(HUMAN, *seen[:2], needed, frame=frame, **loads), seen[2], rtol=0, atol=1e-8)

    for incomplete in (None, frame._replace(angular_acceleration=None)):
        assert (rbdyn.inverse_dynamics(HUMAN, *seen, frame=incomplete, **loads) - needed)[6:].abs().max() > 1


def test_row_3_the_inertial_force_is_the_corrected_formula(filmed):
    _, (q, v, _), frame, _ = filmed
    rotations, r, velocity, w = segment_velocities(HUMAN, q, v)
    a, omega, omega_dot = (x.expand_as(r) for x in frame)

    def turned(x):
        return (rotations @ HUMAN.inertias @ rotations.mT @ x[..., None])[..., 0]

    linear = a + cross(omega_dot, r) + cross(omega, cross(omega, r)) + 2 * cross(omega, velocity)
    angular = turned(omega_dot + cross(omega, w)) + cross(omega + w, turned(omega + w)) - cross(w, turned(w))
    trial = normal(HUMAN.nv, seed=8)
    _, _, trial_velocity, trial_spin = segment_velocities(HUMAN, q, trial)
    power = -(HUMAN.masses[:, None] * linear * trial_velocity).sum() - (angular * trial_spin).sum()
    assert_close(rbdyn.inertial_forces(HUMAN, q, v, frame) @ trial, power)


def test_row_4_the_net_force_accelerates_the_whole_mass():
    (q, v, _), forces = random_state(HUMAN), 200 * normal(4, 3, seed=1)
    muscles = 0.1 * normal(HUMAN.nv, seed=2) * (torch.arange(HUMAN.nv) >= 6)
    a, h = rbdyn.forward_dynamics(HUMAN, q, v, muscles, forces=forces), 1e-6
    before, after = (rbdyn.integrate(HUMAN, q, t * v + t * t / 2 * a) for t in (-h, h))
    change = rbdyn.center_of_mass_jacobian(HUMAN, after) @ (v + h * a)
    change -= rbdyn.center_of_mass_jacobian(HUMAN, before) @ (v - h * a)
    assert_close(change / (2 * h), DOWN + forces.sum(0) / HUMAN.masses.sum(), rtol=0, atol=1e-5)
    assert HUMAN.masses.sum() > 7 * HUMAN.masses[0]


def test_row_5_rotation_is_integrated_on_so3():
    """Coning has a closed form, and its axis never rests."""
    camera = rbdyn.Model.from_arrays([-1], ["ball"])
    axes, steps = torch.eye(3, dtype=torch.float64), 100
    times = (torch.arange(steps, dtype=torch.float64) + 0.5) / steps
    rates = (2 * axes[2]) @ roma.rotvec_to_rotmat(3 * times[:, None] * axes[0]) + 3 * axes[0]
    truth = roma.rotvec_to_rotmat(2 * axes[2]) @ roma.rotvec_to_rotmat(3 * axes[0])
    q = camera.neutral()
    for omega in rates:
        q = rbdyn.integrate(camera, q, omega, 1 / steps)
    assert roma.rotmat_geodesic_distance(roma.unitquat_to_rotmat(q), truth) < 1e-3
    assert roma.rotmat_geodesic_distance(roma.rotvec_to_rotmat(rates.mean(0)), truth) > 0.5


def test_row_6_a_planted_foot_stays_put_while_the_camera_pans():
    q, v, _ = random_state(HUMAN)
    q[:3], omega, h = 0, torch.tensor([0.1, 0.2, 1.0], dtype=torch.float64), 1e-6
    at, inertia = rbdyn.contact_kinematics(HUMAN, q), rbdyn.mass_matrix(HUMAN, q)
    weights = torch.tensor([1e8, 0, 0, 0])

    def slip_m_s(offset):
        new_v = rbdyn.constrained_update(inertia, v, at.point_jacobians, weights, offset).velocity
        later = roma.rotvec_to_rotmat(h * omega) @ rbdyn.point_positions(HUMAN, rbdyn.integrate(HUMAN, q, new_v, h))[0]
        return (later - at.points[0]).norm() / h

    assert slip_m_s(cross(omega.expand(4, 3), at.points)) < 1e-3
    assert slip_m_s(None) > 0.3


def test_row_7_gravity_pulls_down_and_semi_implicit_euler_keeps_energy():
    q, rest = random_state(HUMAN)[0], torch.zeros(HUMAN.nv, dtype=torch.float64)
    assert_close(rbdyn.center_of_mass_jacobian(HUMAN, q) @ rbdyn.forward_dynamics(HUMAN, q, rest, rest), DOWN)
    pendulum = rbdyn.Model.from_arrays([-1], ["revolute"], axes=[(0, 1, 0)], masses=[1.0], coms=[(0, 0, -1)])

    def energy_ratio(semi_implicit):
        q, v = torch.tensor([0.5], dtype=torch.float64), rest[:1]
        for _ in range(90):
            new_v = v + DT * rbdyn.forward_dynamics(pendulum, q, v, rest[:1])
            q, v = rbdyn.integrate(pendulum, q, new_v if semi_implicit else v, DT), new_v
        return (v * v / 2 + 9.81 * (1 - q.cos())) / (9.81 * (1 - math.cos(0.5)))

    assert abs(energy_ratio(semi_implicit=True) - 1) < 0.06
    assert energy_ratio(semi_implicit=False) > 2


def test_row_8_ball_joints_stay_well_conditioned_where_euler_angles_lock():
    euler = rbdyn.Model.from_arrays(
        [-1, 0, 1, *(parent + 3 for parent in HUMAN.parents)],
        ["prismatic"] * 3 + ["euler_zyx"] * 24,
        axes=torch.eye(3).repeat(9, 1).tolist(),
        **{
            name: torch.cat([0 * getattr(HUMAN, name)[:3], getattr(HUMAN, name)])
            for name in ("offsets", "masses", "coms", "inertias")
        },
    )

    def conditions(yaw):
        angles, step = torch.zeros(2, 75, dtype=torch.float64)
        angles[4] = step[4] = yaw
        pairs = (euler, angles), (HUMAN, rbdyn.integrate(HUMAN, HUMAN.neutral(), step))
        return [torch.linalg.cond(rbdyn.mass_matrix(*pair)) for pair in pairs]

    (euler_facing, ball_facing), (euler_side_on, ball_side_on) = conditions(0.0), conditions(math.radians(89.99))
    assert euler_side_on > 100 * euler_facing
    assert_close(ball_side_on, ball_facing)


def test_row_9_implicit_pd_is_stable_where_explicit_pd_explodes():
    at_joints, target = (torch.arange(HUMAN.nv) >= 6).double(), HUMAN.neutral()
    kp, kd, free = 300 * at_joints, 30 * at_joints, {"gravity": (0.0, 0.0, 0.0)}

    def error_and_speed(acceleration, steps):
        q, v = rbdyn.integrate(HUMAN, target, 0.2 * normal(HUMAN.nv, seed=0)), 0 * kp
        for _ in range(steps):
            v = v + DT * acceleration(q, v)
            q = rbdyn.integrate(HUMAN, q, v, DT)
        return rbdyn.difference(HUMAN, q, target)[6:].abs().max(), v.abs().max()

    def explicit(q, v):
        return rbdyn.forward_dynamics(HUMAN, q, v, kp * rbdyn.difference(HUMAN, q, target) - kd * v, **free)

    assert error_and_speed(lambda q, v: rbdyn.implicit_pd(HUMAN, q, v, target, kp, kd, DT, **free)[0], 30)[0] < 1e-3
    assert error_and_speed(explicit, 2)[1] > 1e4

"""Conservation laws, and identities between the functions."""

import pytest
import torch
from rigid_models import human, normal, random_state, random_tree
from torch.testing import assert_close

import rbdyn

MODELS = {"human": human(), "tree": random_tree(0, 9), "fixed tree": random_tree(1, 9)}
SECONDS = 0.2
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def energy(model, q, v):
    return v @ rbdyn.mass_matrix(model, q) @ v / 2 + 9.81 * model.masses.sum() * rbdyn.center_of_mass(model, q)[2]


def coast(model, q, v, tau, steps):
    """The midpoint rule."""
    dt = SECONDS / steps
    for _ in range(steps):
        halfway = v + dt / 2 * rbdyn.forward_dynamics(model, q, v, tau)
        a = rbdyn.forward_dynamics(model, rbdyn.integrate(model, q, v, dt / 2), halfway, tau)
        q, v = rbdyn.integrate(model, q, halfway, dt), v + dt * a
    return q, v


def change_in(quantity, model, q, v, tau):
    """Extrapolated from two step sizes to a step of zero."""
    coarse, fine = (coast(model, q, v, tau, steps) for steps in (150, 300))
    assert rbdyn.difference(model, q, fine[0]).abs().max() > 0.2
    return (4 * quantity(model, *fine) - quantity(model, *coarse)) / 3 - quantity(model, q, v)


@each_model
def test_energy_is_conserved(model):
    q, v, _ = random_state(model)
    assert change_in(energy, model, q, v, 0 * v).abs() < 1e-4


def test_joint_torques_change_no_momentum():
    model = MODELS["human"]
    q, v, a = random_state(model)
    tau = rbdyn.inverse_dynamics(model, q, v, a, gravity=(0.0, 0.0, 0.0)) * (torch.arange(model.nv) >= 6) / 10
    falling = q.new_tensor([0, 0, -9.81 * SECONDS, 0, 0, 0]) * model.masses.sum()
    assert_close(change_in(rbdyn.centroidal_momentum, model, q, v, tau), falling, rtol=0, atol=1e-4)


@each_model
def test_the_parts_of_the_equation_of_motion_add_up(model, backend):
    q, v, a = random_state(model)
    forces, contacts = 20 * normal(len(model.point_names), 3, seed=1), normal(len(model.point_names), seed=2).sigmoid()
    frame, applied = rbdyn.MovingFrame(*normal(3, 3, seed=3)), forces * contacts[:, None]
    external = rbdyn.contact_torque(model, q, forces, contacts)
    assert_close(external, torch.einsum("pi,piv->v", applied, rbdyn.point_jacobians(model, q)))
    tau = rbdyn.mass_matrix(model, q) @ a + rbdyn.bias_forces(model, q, v)
    tau = tau - external - rbdyn.inertial_forces(model, q, v, frame)
    assert_close(rbdyn.inverse_dynamics(model, q, v, a, frame=frame, forces=applied), tau)
    assert_close(rbdyn.forward_dynamics(model, q, v, tau, frame=frame, forces=applied), a)


@each_model
def test_implicit_pd_reads_the_state_at_the_end_of_the_step(model, backend):
    (q, v, _), (target, target_v, offset) = random_state(model), random_state(model, seed=1)
    kp, kd, dt = 200.0, 5.0, 0.02
    a, tau = rbdyn.implicit_pd(model, q, v, target, kp, kd, dt, target_velocity=target_v, feedforward=offset)
    end_v = v + dt * a
    assert_close(tau, kp * (rbdyn.difference(model, q, target) - dt * end_v) + kd * (target_v - end_v) + offset)
    assert_close(rbdyn.inverse_dynamics(model, q, v, a), tau)


def test_a_quaternion_of_any_length_or_sign_is_the_same_rotation(backend):
    model = MODELS["human"]
    q, v, a = random_state(model)
    scaled = torch.cat([q[:3], -3 * q[3:]])
    assert_close(rbdyn.inverse_dynamics(model, scaled, v, a), rbdyn.inverse_dynamics(model, q, v, a))
    assert_close(rbdyn.difference(model, scaled, q), 0 * v)
    assert_close(rbdyn.integrate(model, scaled, v)[3:], -rbdyn.integrate(model, q, v)[3:])

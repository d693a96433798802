"""`step` against what is known in closed form."""

import math

import pytest
import torch
from rigid_models import QUADRUPED, normal, random_state
from torch.testing import assert_close

import rbdyn

G, DT = 9.81, 0.005
BLOCK, BALL = (
    rbdyn.Model.from_mjcf(f"<mujoco><worldbody><body><freejoint/>{geom}</body></worldbody></mujoco>")
    for geom in ('<geom type="box" size="0.2 0.15 0.05" mass="2"/>', '<geom size="0.1" mass="2"/>')
)
DOG = rbdyn.Model.from_mjcf(QUADRUPED)
PENDULUM = rbdyn.Model.from_arrays([-1], ["revolute"], axes=[(0, 1, 0)], masses=[2.0], coms=[(0.5, 0, 0)])


def doubles(*numbers):
    return torch.tensor(numbers, dtype=torch.float64)


def simulate(model, q, v, steps, dt=DT, control=None, **options):
    state = None
    for _ in range(steps):
        tau = torch.zeros_like(v) if control is None else control(q)
        state = rbdyn.step(model, q, v, tau, dt, warm_start=state, **options)
        q, v = state.q, state.v
    return state


def on_slopes(model, height, degrees):
    """At rest on slopes that each fall in another direction: q, v, the normals and the directions downhill."""
    angles, azimuths = degrees.deg2rad()[:, None], 1.0 + torch.arange(len(degrees), dtype=torch.float64)[:, None]
    level, up = torch.cat([azimuths.cos(), azimuths.sin(), 0 * azimuths], dim=-1), doubles(0, 0, 1)
    normals, turns = angles.sin() * level + angles.cos() * up, angles * torch.linalg.cross(up[None], level)
    q = rbdyn.integrate(model, model.neutral(), torch.cat([0 * turns, turns], dim=-1))
    q[:, :3] = height * normals
    return q, q.new_zeros(len(q), 6), normals, angles.cos() * level - angles.sin() * up


def world_velocity(model, state):
    return rbdyn.center_of_mass_jacobian(model, state.q).matmul(state.v[..., None])[..., 0]


def stand(q):
    return torch.where(torch.arange(DOG.nv) < 6, 0.0, 80 * rbdyn.difference(DOG, q, DOG.keyframes["standing"]))


def test_a_block_slides_at_coulombs_rate_and_holds_below_the_friction_angle():
    friction, steps = 0.5, 100
    degrees = math.degrees(math.atan(friction)) + doubles(-20, -0.5, 0.5, 10, 30)
    q, v, normals, downhill = on_slopes(BLOCK, 0.05, degrees)
    end = simulate(BLOCK, q, v, steps, ground=rbdyn.Plane(normals), friction=friction)
    rate = G * (degrees.deg2rad().sin() - friction * degrees.deg2rad().cos()).relu()
    assert_close(world_velocity(BLOCK, end), steps * DT * rate[:, None] * downhill, rtol=0, atol=1e-4)
    assert_close(end.q[:2], q[:2], rtol=0, atol=1e-5)
    assert_close((end.contact_forces.sum(-2) * normals).sum(-1), 2 * G * normals[:, 2], rtol=1e-4, atol=0)


def test_a_ball_rolls_at_five_sevenths(backend):
    degrees = doubles(10, 25)
    q, v, normals, downhill = on_slopes(BALL, 0.1, degrees)
    end = simulate(BALL, q, v, 10, ground=rbdyn.Plane(normals), iterations=3)
    assert_close(world_velocity(BALL, end), 10 * DT * 5 / 7 * G * degrees.deg2rad().sin()[:, None] * downhill)


def test_a_dropped_block_neither_sinks_nor_bounces():
    q, v, heights = doubles(0, 0, 0.3, 0, 0, 0, 1), doubles(0, 0, -5, 0, 0, 0), []
    for _ in range(30):
        q, v = rbdyn.step(BLOCK, q, v, 0 * v, DT)[:2]
        heights.append(q[2].item())
    assert heights[12:] == pytest.approx([0.05] * 18, abs=1e-4)


def test_a_lifting_foot_is_never_pulled():
    settled = simulate(DOG, DOG.keyframes["standing"], torch.zeros(DOG.nv).double(), 100, control=stand)
    assert (settled.contact_forces[:, 2] > 20).all()
    tau = stand(settled.q)
    tau[DOG.v_slice("front_left_knee")] = -20.0
    lifted = rbdyn.step(DOG, settled.q, settled.v, tau, DT, warm_start=settled)
    others = settled._replace(contact_forces=settled.contact_forces[1:])
    without = rbdyn.step(DOG, settled.q, settled.v, tau, DT, points=DOG.contact_names[1:], warm_start=others)
    assert (rbdyn.point_jacobians(DOG, settled.q, ["front_left_foot"]) @ lifted.v)[0, 2] > 0.1
    assert not lifted.contact_forces[0].any()
    assert_close(lifted.v, without.v)


@pytest.mark.parametrize("iterations", [1, 30])
def test_in_any_state_forces_lie_in_their_cones_and_explain_the_motion(iterations):
    (q, v, tau), normals = random_state(DOG, (200,)), torch.nn.functional.normalize(normal(200, 3, seed=1), dim=-1)
    friction, ground = normal(200, 1, seed=2).abs(), rbdyn.Plane(normals, q[:, :3] - 0.1 * normals)
    tau[:, :6] = 0
    end = rbdyn.step(DOG, q, 0 * v, tau, DT, ground=ground, friction=friction, iterations=iterations)
    pressure = (end.contact_forces * normals[:, None]).sum(-1)
    drag = (end.contact_forces - pressure[..., None] * normals[:, None]).norm(dim=-1)
    assert (pressure >= 0).all() and (drag <= friction * pressure + 1e-9).all()
    assert 0.1 < (pressure > 0).double().mean() < 0.9

    turn = rbdyn.forward_kinematics(DOG, q, ["trunk"]).rotations.mT @ rbdyn.forward_kinematics(DOG, end.q, ["trunk"])[0]
    gained = torch.cat(
        [(turn[:, 0] @ end.v[:, :3, None])[..., 0], end.v[:, 3:]], dim=-1
    )  # In the axes before the step.
    momentum = rbdyn.centroidal_momentum(DOG, q, gained)[:, :3]
    assert_close(momentum / DT, end.contact_forces.sum(-2) + DOG.masses.sum() * doubles(0, 0, -G))


def test_a_passive_chains_energy_drift_shrinks_with_the_step():
    chain = rbdyn.Model.from_arrays(
        [-1, 0, 1],
        ["revolute"] * 3,
        axes=[(0, 1, 0), (0, 0, 1), (0, 1, 0)],
        offsets=[(0.4, 0, 0)] * 3,
        masses=[1.0] * 3,
        coms=[(0.2, 0, 0)] * 3,
        inertias=0.02 * torch.eye(3).expand(3, 3, 3),
    )

    def energy(q, v):
        kinetic = (v[..., None, :] @ rbdyn.mass_matrix(chain, q) @ v[..., None])[..., 0, 0] / 2
        return kinetic + 3 * G * rbdyn.center_of_mass(chain, q)[..., 2]

    start = doubles(0.3, 0.8, -0.5), doubles(0, 0, 0)
    drifts = [energy(*simulate(chain, *start, steps, 0.5 / steps)[:2]) - energy(*start) for steps in (100, 200, 400)]
    assert [drifts[0] / drifts[1], drifts[1] / drifts[2]] == pytest.approx([2, 2], rel=0.1)
    assert abs(drifts[2]) < 0.1


def test_gradients_through_sliding_and_standing_agree_with_finite_differences():
    def slide(v, friction, masses, normals):
        q = doubles(0, 0, 0.05, 0, 0, 0, 1)
        return simulate(BLOCK.replace(masses=masses), q, v, 10, friction=friction, gravity=-G * normals).q

    def sway(v, masses, damping):
        return simulate(DOG.replace(masses=masses, damping=damping), settled.q, v, 5, control=stand).v

    settled = simulate(DOG, DOG.keyframes["standing"], torch.zeros(DOG.nv).double(), 100, control=stand)
    torch.manual_seed(0)
    for function, inputs in (
        (slide, (doubles(1, 0.5, -0.1, 0, 0, 1), doubles(0.4), BLOCK.masses, doubles(0.1, 0, 1))),
        (sway, (settled.v + 0.01 * normal(DOG.nv, seed=0), DOG.masses, DOG.damping)),
    ):
        assert torch.autograd.gradcheck(function, [x.clone().requires_grad_() for x in inputs], fast_mode=True)


def test_a_joint_rests_on_its_stop_and_leaves_it_freely(backend):
    stopped = PENDULUM.replace(lower_limits=-1.0, upper_limits=0.05)
    end = simulate(stopped, doubles(0.0), doubles(2.0), 10, iterations=1)
    assert_close((end.q, end.v, end.limit_forces), (doubles(0.05), doubles(0), -doubles(2 * G * 0.5 * math.cos(0.05))))
    leaving = (rbdyn.step(x, end.q, end.v, doubles(-15), DT, warm_start=end, iterations=1) for x in (stopped, PENDULUM))
    assert_close(*(tuple(x[:4]) for x in leaving))


def test_damping_decays_exponentially_and_any_amount_is_stable():
    model = PENDULUM.replace(damping=doubles(1.0, 1e9)[:, None], armature=0.5)
    end = simulate(model, doubles(0.0), doubles(1.0), 200, gravity=(0, 0, 0))
    assert_close(end.v[:, 0], doubles(math.exp(-1), 0), rtol=0, atol=1e-3)


def test_a_height_field_is_the_plane_of_the_cell_under_each_point():
    x, y = torch.meshgrid(doubles(-1, 0, 1, 2), doubles(-1, 1), indexing="ij")
    field = rbdyn.HeightField(0.3 * x.clamp(0, 1) + 0.1 * y, spacing=(1.0, 2.0), origin=(-1.0, -1.0))
    normals = doubles([0, -0.1, 1], [-0.3, -0.1, 1], [0, -0.1, 1], [0, 0, 1])
    points = doubles([-0.5, 0.2, 0.02], [0.5, -0.4, 0.11], [1.5, 0.0, 0.3], [7.0, 7.0, 0.4])
    q, v = torch.cat([points + doubles(0, 0, 0.1), doubles(0, 0, 0, 1).expand(4, 4)], -1), doubles(1, 0, -1, 0, 0, 0)
    on_field, on_planes = (rbdyn.step(BALL, q, v, 0 * v, DT, ground=x) for x in (field, rbdyn.Plane(normals, points)))
    assert (on_field.contact_forces[..., 2] > 10).all()
    assert_close(tuple(on_field), tuple(on_planes))


def test_the_residual_tells_when_the_sweeps_were_too_few():
    q, v = DOG.keyframes["standing"].clone(), torch.zeros(DOG.nv).double()
    q[2] -= 0.001
    few, enough = (rbdyn.step(DOG, q, v, v, DT, iterations=count).residual for count in (1, 30))
    assert enough < 1e-3 * G * DT < G * DT < few


def test_a_sample_stops_sweeping_once_it_has_settled_whatever_its_neighbours_do():
    settled = simulate(DOG, DOG.keyframes["standing"], torch.zeros(DOG.nv).double(), 100, control=stand)
    q, kicks = settled.q.float(), torch.logspace(-6, 0, 16)[:, None] * normal(16, DOG.nv, seed=0).float()

    def advance(kick):
        return rbdyn.step(DOG, q, settled.v + kick, stand(settled.q), DT, warm_start=settled)

    together = advance(kicks)
    with rbdyn.use_reference():  # Which takes every sweep.
        assert_close(together.v, advance(kicks).v, rtol=0, atol=2e-5)
    for sample in (0, 7, 15):
        alone = advance(kicks[sample].repeat(16, 1))
        assert all(torch.equal(x[0], y[sample]) for x, y in zip(alone, together, strict=True))


def test_gradients_at_rest_are_those_of_every_sweep():
    settled = simulate(DOG, DOG.keyframes["standing"], torch.zeros(DOG.nv).double(), 100, control=stand)
    q, v, tau = settled.q.float(), settled.v.float().requires_grad_(), stand(settled.q)
    solved, gradients = rbdyn.step(DOG, q, v.detach(), tau, DT, warm_start=settled), []
    for is_reference in (False, True):
        with rbdyn.use_reference(is_reference):
            gradients += torch.autograd.grad(rbdyn.step(DOG, q, v, tau, DT, warm_start=solved).v.sum(), v)
    assert_close(*gradients, rtol=0, atol=1e-3)


def test_a_corner_that_only_another_contact_presses_down_is_held():
    """A block falls on one edge of its base, and that blow drives down the other edge, which is 0.2 mm up."""
    q = rbdyn.integrate(BLOCK, doubles(0, 0, 0.0501, 0, 0, 0, 1), doubles(0, 0, 0, 0, 0.0005, 0))
    v = doubles(0, 0, -0.5, 0, 2.5, 0)  # The far edge is still, so its corners start idle.
    end = rbdyn.step(BLOCK, q, v, 0 * v, DT, gravity=(0, 0, 0))
    corners = rbdyn.point_positions(BLOCK, end.q, BLOCK.contact_names)
    assert (end.contact_forces[:, 2] > 1).sum() == 4 and corners[:, 2].min() > -1e-6


@pytest.mark.parametrize(
    ("joint", "radius", "expected"),
    [
        ("", 0.1, ("thigh/1", "knee")),
        ("", 0.05, ("thigh/0", "thigh/1")),
        ('type="slide"', 0.1, ("thigh/0", "thigh/1", "knee")),
        ('pos="0.1 0 0"', 0.1, ("thigh/0", "thigh/1", "knee")),
    ],
)
def test_of_spheres_that_always_share_a_centre_only_one_touches(joint, radius, expected):
    leg = rbdyn.Model.from_mjcf(f"""<mujoco><worldbody><body><freejoint/>
        <geom name="thigh" type="capsule" size="0.1 0.3"/>
        <body pos="0 0 0.3"><joint {joint}/><geom name="knee" size="{radius}"/></body></body></worldbody></mujoco>""")
    assert leg.contact_names == expected


def test_a_force_on_a_point_is_its_torque():
    (q, v, tau), push = random_state(DOG), doubles(10, 0, 30)
    pushed = rbdyn.step(DOG, q, v, tau, DT, forces={"front_left_foot": push})
    added = push @ rbdyn.point_jacobians(DOG, q, ["front_left_foot"])[0]
    assert_close(tuple(pushed), tuple(rbdyn.step(DOG, q, v, tau + added, DT)))


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"dt": 0.0}, "`dt` is 0.0"),
        ({"iterations": 0}, "`iterations` is 0"),
        ({"friction": -1.0}, "`friction` is -1.0"),
        ({"points": ["paw"]}, "No point or body is called 'paw'"),
        ({"ground": "floor"}, "must be a Plane, a HeightField or None"),
        ({"ground": rbdyn.Plane((0, 0, 0))}, "Give it a direction"),
        ({"ground": rbdyn.HeightField(torch.zeros(1, 5), 0.1)}, "at least 2 × 2"),
        ({"ground": rbdyn.HeightField(torch.zeros(2, 5), 0.0)}, "`spacing` is 0.0"),
    ],
)
def test_mistakes_are_named(options, told):
    with pytest.raises((ValueError, TypeError), match=told):
        rbdyn.step(BALL, *random_state(BALL), **{"dt": DT} | options)

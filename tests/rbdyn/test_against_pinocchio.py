"""Values and gradients in float64, against an independent engine."""

import itertools

import numpy as np
import pinocchio as pin
import pytest
import torch
from rigid_models import G1, ROBOTS, Twin, human_arrays, normal, random_arrays, random_state

import rbdyn

pytestmark = pytest.mark.filterwarnings("ignore:.*rbdyn does not model")
ALIGNED = pin.ReferenceFrame.LOCAL_WORLD_ALIGNED
BUILT = {"human": human_arrays(), "euler_human": human_arrays("euler_zyx")}
BUILT |= {f"tree_{seed}": random_arrays(seed, 9) for seed in range(4)}
URDFS = sorted(ROBOTS.rglob("*.urdf"))


def agree(ours, theirs, tolerance=1e-9, ordinary=1000.0):
    """Absolute for quantities of ordinary size, and relative to the largest entry beyond that."""
    theirs = theirs.detach() if isinstance(theirs, torch.Tensor) else torch.as_tensor(np.array(theirs))
    scale = max(1.0, theirs.abs().max().item() / ordinary)
    torch.testing.assert_close(ours.detach(), theirs, rtol=0, atol=tolerance * scale)


def check_kinematics(model, twin, q, v):
    m, d, their_q = twin.model, twin.data, twin.q(q)
    frames = [m.getFrameId(name, pin.FrameType.BODY) for name in model.point_names]
    jacobians = twin.vector([pin.computeFrameJacobian(m, d, their_q, x, ALIGNED).reshape(6, -1) for x in frames])
    pin.framesForwardKinematics(m, d, their_q)
    agree(rbdyn.point_positions(model, q), [d.oMf[x].translation for x in frames])
    poses = rbdyn.forward_kinematics(model, q, model.point_names)
    agree(poses.positions, [d.oMf[x].translation for x in frames])
    agree(poses.rotations, [d.oMf[x].rotation for x in frames])
    agree(rbdyn.point_jacobians(model, q), jacobians[:, :3])
    agree(rbdyn.angular_jacobians(model, q), jacobians[:, 3:])
    if model.masses.sum() > 0 and (m.inertias[0].mass == 0 or model.masses[0] == 0):
        agree(rbdyn.center_of_mass(model, q), pin.centerOfMass(m, d, their_q))
        agree(
            rbdyn.center_of_mass_jacobian(model, q), twin.vector(pin.jacobianCenterOfMass(m, d, their_q).reshape(3, -1))
        )
        agree(rbdyn.centroidal_momentum(model, q, v), pin.computeCentroidalMomentum(m, d, their_q, twin.v(v)).vector)
    end = rbdyn.integrate(model, q, v, 0.4)
    their_step = pin.difference(m, their_q, twin.q(end))
    agree(0.4 * v, twin.vector(their_step))
    agree(rbdyn.difference(model, q, end), twin.vector(their_step))


def check_with_gradients(ours, value, derivatives, model, twin, state, tolerance=1e-9, ordinary=1000.0):
    """Pinocchio differentiates along the manifold, so q is reached by a step of zero."""
    q, v, x = state
    inputs = [torch.zeros_like(v).requires_grad_(), v.clone().requires_grad_(), x.clone().requires_grad_()]
    result, weights = ours(model, rbdyn.integrate(model, q, inputs[0]), *inputs[1:]), normal(model.nv, seed=5)
    agree(result, twin.vector(value), tolerance)
    for gradient, derivative in zip(torch.autograd.grad(result @ weights, inputs), derivatives, strict=True):
        agree(gradient, weights @ twin.matrix(derivative), tolerance, ordinary)


def check_dynamics(model, twin, q, v, a, tolerance):
    m, d, theirs = twin.model, twin.data, (twin.q(q), twin.v(v), twin.v(a))
    inertia = twin.matrix(pin.crba(m, d, theirs[0]))
    agree(rbdyn.mass_matrix(model, q), inertia)
    agree(rbdyn.bias_forces(model, q, v), twin.vector(pin.nonLinearEffects(m, d, *theirs[:2])))
    agree(rbdyn.gravity_forces(model, q), twin.vector(pin.computeGeneralizedGravity(m, d, theirs[0])))
    tau = pin.rnea(m, d, *theirs).copy()
    check_with_gradients(rbdyn.inverse_dynamics, tau, pin.computeRNEADerivatives(m, d, *theirs), model, twin, (q, v, a))

    # Some robots have joints that move no mass, or almost none. Rotor inertia makes their accelerations defined.
    eigenvalues = torch.linalg.eigvalsh(inertia)
    rotor = 0.0 if eigenvalues[0] > 1e-8 * eigenvalues[-1] else 1e-3
    m.armature = np.full(m.nv, rotor)
    tau = pin.rnea(m, d, *theirs).copy()
    theirs = (*theirs[:2], tau)
    check_with_gradients(
        lambda *state: rbdyn.forward_dynamics(*state, extra_diagonal=rotor or None),
        pin.aba(m, d, *theirs).copy(),
        pin.computeABADerivatives(m, d, *theirs),
        model,
        twin,
        (q, v, twin.vector(tau)),
        tolerance,
        ordinary=1.0,  # These pass through M⁻¹, and Pinocchio's keep about eleven digits.
    )


@pytest.mark.parametrize("name", BUILT)
def test_models_from_arrays(name, backend):
    model, twin = rbdyn.Model.from_arrays(**BUILT[name]), Twin.from_arrays(BUILT[name])
    q, v, a = random_state(model)
    check_kinematics(model, twin, q, v)
    check_dynamics(model, twin, q, v, a, 1e-9)


@pytest.mark.parametrize("name", ["human", "tree_0", pytest.param("G1", marks=pytest.mark.slow)])
def test_whole_jacobians(name, backend):
    if name == "G1":
        model = rbdyn.Model.from_urdf(G1, floating_base=True)
        twin = Twin(model, pin.buildModelFromUrdf(str(G1), pin.JointModelFreeFlyer()))
    else:
        model, twin = rbdyn.Model.from_arrays(**BUILT[name]), Twin.from_arrays(BUILT[name])
    q, v, a = random_state(model)
    tau = rbdyn.inverse_dynamics(model, q, v, a)
    for ours, theirs, last in (
        (rbdyn.inverse_dynamics_derivatives, pin.computeRNEADerivatives, a),
        (rbdyn.forward_dynamics_derivatives, pin.computeABADerivatives, tau),
    ):
        expected = theirs(twin.model, twin.data, twin.q(q), twin.v(v), twin.v(last))
        for jacobian, other in zip(ours(model, q, v, last), expected, strict=True):
            agree(jacobian, twin.matrix(other), 1e-9, ordinary=1.0)


@pytest.mark.parametrize("name", ["human", "tree_0"])
def test_accelerations_of_points_and_the_regressor(name, backend):
    model, twin = rbdyn.Model.from_arrays(**BUILT[name]), Twin.from_arrays(BUILT[name])
    m, d, (q, v, a) = twin.model, twin.data, random_state(model)
    for given in (None, a):
        pin.forwardKinematics(m, d, twin.q(q), twin.v(v), twin.v(0 * a if given is None else a))
        motions = [pin.getFrameClassicalAcceleration(m, d, m.getFrameId(x), ALIGNED) for x in model.point_names]
        agree(rbdyn.point_accelerations(model, q, v, given), [x.linear for x in motions])
        agree(rbdyn.angular_accelerations(model, q, v, given), [x.angular for x in motions])
    regressor, state = rbdyn.inertial_regressor(model, q, v, a), (twin.q(q), twin.v(v), twin.v(a))
    agree(regressor @ rbdyn.inertial_parameters(model), twin.vector(pin.rnea(m, d, *state)))
    if name == "human":  # Pinocchio has ten columns for each joint, and here each body has one joint.
        order = [model.body_names.index(name) for name in list(m.names)[1:]]
        theirs = pin.computeJointTorqueRegressor(m, d, *state)[twin.back]
        agree(regressor.unflatten(-1, (-1, 10))[:, order].flatten(1), theirs)


def test_the_example_robots_are_installed():
    assert len(URDFS) > 60


def robot_cases():
    """Compiling for every robot takes minutes. So each file is read once, and two of them take the kernels too."""
    for (index, path), floating, backend in itertools.product(
        enumerate(URDFS), (False, True), ("kernels", "reference")
    ):
        is_quick = floating == index % 2 if backend == "reference" else floating and path.stem in ("panda", "solo12")
        name = f"{backend}-{path.relative_to(ROBOTS).parts[0]}/{path.stem}-{'floating' if floating else 'fixed'}"
        yield pytest.param(path, floating, backend, id=name, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize(("path", "floating", "backend"), list(robot_cases()), indirect=["backend"])
def test_every_example_robot(path, floating, backend):
    try:
        theirs = pin.buildModelFromUrdf(str(path), *([pin.JointModelFreeFlyer()] if floating else []))
    except ValueError:
        with pytest.raises(ValueError, match=path.name):
            rbdyn.Model.from_urdf(path, floating)
        return
    model = rbdyn.Model.from_urdf(path, floating)
    assert model.joint_names == tuple(theirs.names)[1 + floating :]
    q, v, a = random_state(model)
    if model.nv == 0:
        assert rbdyn.forward_dynamics(model, q, v, a).shape == (0,)
        return
    check_kinematics(model, Twin(model, theirs), q, v)
    check_dynamics(model, Twin(model, theirs), q, v, a, 1e-8)


@pytest.mark.parametrize("name", ["human", "tree_1"])
def test_external_loads_and_gravity(name, backend):
    model, twin = rbdyn.Model.from_arrays(**BUILT[name]), Twin.from_arrays(BUILT[name])
    m, d, (q, v, a) = twin.model, twin.data, random_state(model)
    forces, moments, positions = 50 * normal(3, len(model.point_names), 3, seed=1)
    gravity = normal(3, seed=2)
    m.gravity = pin.Motion(gravity.numpy(), np.zeros(3))
    pin.framesForwardKinematics(m, d, twin.q(q))
    for given in (None, positions / 100):
        where = rbdyn.point_positions(model, q) if given is None else given
        external = [pin.Force.Zero() for _ in m.joints]
        for point, force, moment in zip(model.point_names, forces, moments + where.cross(forces, -1), strict=True):
            joint = m.frames[m.getFrameId(point)].parentJoint
            external[joint] += d.oMi[joint].actInv(pin.Force(force.numpy(), moment.numpy()))
        tau = twin.vector(pin.rnea(m, m.createData(), twin.q(q), twin.v(v), twin.v(a), external))
        loads = {"gravity": gravity, "forces": forces, "moments": moments, "force_positions": given}
        agree(rbdyn.inverse_dynamics(model, q, v, a, **loads), tau)
        agree(rbdyn.forward_dynamics(model, q, v, tau, **loads), a, 1e-8)


def test_gradients_to_inertias_match_the_regressor(backend):
    model, twin = rbdyn.Model.from_arrays(**BUILT["human"]), Twin.from_arrays(BUILT["human"])
    (q, v, a), weights = random_state(model), normal(model.nv, seed=3)
    masses, coms, inertias = (x.clone().requires_grad_() for x in (model.masses, model.coms, model.inertias))
    ours = rbdyn.inverse_dynamics(model.replace(masses=masses, coms=coms, inertias=inertias), q, v, a) @ weights

    point = coms.square().sum(-1)[:, None, None] * torch.eye(3) - coms[:, :, None] * coms[:, None, :]
    about_joint = (inertias + inertias.mT) / 2 + masses[:, None, None] * point
    parameters = torch.cat([masses[:, None], masses[:, None] * coms, about_joint[:, *torch.tril_indices(3, 3)]], dim=1)
    order = [model.body_names.index(name) for name in list(twin.model.names)[1:]]
    regressor = pin.computeJointTorqueRegressor(twin.model, twin.data, twin.q(q), twin.v(v), twin.v(a))
    theirs = torch.from_numpy(twin.v(weights) @ regressor) @ parameters[order].flatten()
    gradients = (torch.autograd.grad(total, (masses, coms, inertias)) for total in (ours, theirs))
    for gradient, expected in zip(*gradients, strict=True):
        agree(gradient, expected)

"""Every function of the library as a function of named tensors, for tests that hold for all of them."""

import inspect

import torch
from rigid_models import normal, random_state

import rbdyn

PARAMETERS = ("offsets", "masses", "coms", "inertias", "point_offsets")


def _loads(gravity, linear, omega, alpha, forces, moments):
    return {"gravity": gravity, "frame": rbdyn.MovingFrame(linear, omega, alpha), "forces": forces, "moments": moments}


def _implicit_pd(m, q, v, q_end, kp, kd, dt, a, tau, forces):
    return rbdyn.implicit_pd(m, q, v, q_end, kp, kd, dt, target_velocity=a, feedforward=tau, forces=forces)


def _update(m, q, v, weights, forces):
    return rbdyn.constrained_update(rbdyn.mass_matrix(m, q), v, rbdyn.point_jacobians(m, q), weights, forces)


def _step(m, q, v, tau, dt, kd, kp, gravity, linear, omega, forces):
    """Most points are in the ground, and about half of the joints at a stop."""
    m = m.replace(armature=kd / 10, damping=kp / 50, lower_limits=-kd / 5, upper_limits=0.3)
    ground, friction = rbdyn.Plane(linear, 0.3 * linear + 0.1 * omega), forces[..., 0].abs()
    return rbdyn.step(m, q, v, tau, dt, ground=ground, friction=friction, radii=0.05, gravity=gravity, iterations=3)


def _inverse_derivatives(m, q, v, a, kd, gravity, linear, omega, alpha, forces, moments):
    loads = _loads(gravity, linear, omega, alpha, forces, moments)
    return rbdyn.inverse_dynamics_derivatives(m.replace(armature=kd), q, v, a, **loads)


FUNCTIONS = {
    "forward_kinematics": lambda m, q: rbdyn.forward_kinematics(m, q),
    "point_positions": lambda m, q: rbdyn.point_positions(m, q),
    "point_jacobians": lambda m, q: rbdyn.point_jacobians(m, q),
    "angular_jacobians": lambda m, q: rbdyn.angular_jacobians(m, q),
    "center_of_mass": lambda m, q: rbdyn.center_of_mass(m, q),
    "center_of_mass_jacobian": lambda m, q: rbdyn.center_of_mass_jacobian(m, q),
    "contact_kinematics": lambda m, q: rbdyn.contact_kinematics(m, q),
    "centroidal_momentum": lambda m, q, v: rbdyn.centroidal_momentum(m, q, v),
    "mass_matrix": lambda m, q: rbdyn.mass_matrix(m, q),
    "gravity_forces": lambda m, q: rbdyn.gravity_forces(m, q),
    "integrate": lambda m, q, v: rbdyn.integrate(m, q, v),
    "difference": lambda m, q, q_end: rbdyn.difference(m, q, q_end),
    "inverse_dynamics": lambda m, q, v, a, gravity, linear, omega, alpha, forces, moments: rbdyn.inverse_dynamics(
        m, q, v, a, **_loads(gravity, linear, omega, alpha, forces, moments)
    ),
    "force_positions": lambda m, q, v, a, forces, moments, where: rbdyn.inverse_dynamics(
        m, q, v, a, forces=forces, moments=moments, force_positions=where
    ),
    "forward_dynamics": lambda m, q, v, tau, kd, gravity, linear, omega, alpha, forces, moments: rbdyn.forward_dynamics(
        m, q, v, tau, extra_diagonal=kd, **_loads(gravity, linear, omega, alpha, forces, moments)
    ),
    "implicit_pd": _implicit_pd,
    "constrained_update": _update,
    "step": _step,
    "inverse_dynamics_derivatives": _inverse_derivatives,
    "forward_dynamics_derivatives": lambda m, q, v, tau, kd: rbdyn.forward_dynamics_derivatives(
        m, q, v, tau, extra_diagonal=kd
    ),
    "accelerations": lambda m, q, v, a: (rbdyn.point_accelerations(m, q, v, a), rbdyn.angular_accelerations(m, q, v)),
    "inertial_regressor": lambda m, q, v, a, gravity: rbdyn.inertial_regressor(m, q, v, a, gravity=gravity),
    "project_to_friction_cone": lambda m, forces, dt: rbdyn.project_to_friction_cone(forces, 30 * dt[..., None, :]),
}
LARGE = ("step", "inverse_dynamics_derivatives", "forward_dynamics_derivatives")  # These take seconds to compile.


def operands(name, model, batch=(), per_sample=False):
    """Random arguments of one function, and the model's parameters."""
    q, v, a = random_state(model, batch)
    points = (len(model.point_names), 3)
    shapes = dict.fromkeys(("gravity", "linear", "omega", "alpha"), (3,)) | {"dt": (1,)}
    shapes |= dict.fromkeys(("forces", "moments", "where", "weights"), points)
    shapes |= dict.fromkeys(("tau", "kp", "kd"), (model.nv,))
    values = {key: normal(*batch, *shape, seed=seed) for seed, (key, shape) in enumerate(shapes.items(), start=1)}
    values |= {key: size * values[key].exp() for key, size in {"kp": 50, "kd": 1, "dt": 0.02, "weights": 2}.items()}
    values |= {"q": q, "v": v, "a": a, "q_end": random_state(model, batch, seed=99)[0]}
    chosen = {key: values[key] for key in list(inspect.signature(FUNCTIONS[name]).parameters)[1:]}
    for key in PARAMETERS:
        value = getattr(model, key)
        chosen[key] = value * (0.1 * normal(*batch, *[1] * value.ndim, seed=50)).exp() if per_sample else value
    return chosen


def call(name, model, values):
    """The function's results, as a tuple."""
    model = model.replace(**{key: values[key] for key in PARAMETERS})
    result = FUNCTIONS[name](model, **{key: x for key, x in values.items() if key not in PARAMETERS})
    return tuple(result) if isinstance(result, tuple) else (result,)


def results_and_gradients(name, model, values):
    """The results, then the gradient of a fixed random sum of them for each operand."""
    leaves = {key: x.detach().requires_grad_() for key, x in values.items()}
    results = call(name, model, leaves)
    total = sum((x * normal(*x.shape, seed=seed).to(x)).sum() for seed, x in enumerate(results))
    gradients = torch.autograd.grad(total, list(leaves.values()), materialize_grads=True)
    return {f"result {index}": x.detach() for index, x in enumerate(results)} | dict(
        zip(leaves, gradients, strict=True)
    )

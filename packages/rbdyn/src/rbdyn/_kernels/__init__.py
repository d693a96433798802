"""The algorithms that run on a CPU, one to a file. `rbdyn._compiler` says how they become machine code."""

from rbdyn._compiler.job import Algorithm
from rbdyn._kernels import (
    forward_dynamics,
    friction,
    inverse_dynamics,
    jacobians,
    manifold,
    mass_matrix,
    momentum,
    placement,
    time_step,
    update,
    whole_derivatives,
)

# Each has the name of its counterpart in `rbdyn._reference`.
ALGORITHMS = {
    algorithm.record.__name__: algorithm
    for algorithm in (
        Algorithm(placement.forward_kinematics, ("body_rotations", "body_positions")),
        Algorithm(jacobians.point_positions, ("point_positions",)),
        Algorithm(jacobians.point_jacobians, ("point_jacobians",)),
        Algorithm(jacobians.angular_jacobians, ("angular_jacobians",)),
        Algorithm(jacobians.center_of_mass, ("com",)),
        Algorithm(jacobians.center_of_mass_jacobian, ("com_jacobian",)),
        Algorithm(jacobians.contact_kinematics, ("point_positions", "point_jacobians", "com", "com_jacobian")),
        Algorithm(inverse_dynamics.inverse_dynamics, ("tau",)),
        Algorithm(inverse_dynamics.point_accelerations, ("point_accelerations", "angular_accelerations")),
        Algorithm(inverse_dynamics.inertial_regressor, ("regressor",)),
        Algorithm(whole_derivatives.inverse_dynamics_derivatives, ("by_q", "by_v", "by_a")),
        Algorithm(whole_derivatives.forward_dynamics_derivatives, ("by_q", "by_v", "by_tau")),
        Algorithm(time_step.time_step, ("q_end", "v", "contact_forces", "limit_forces", "residual")),
        Algorithm(forward_dynamics.forward_dynamics, ("a",)),
        Algorithm(forward_dynamics.implicit_pd, ("a", "tau")),
        Algorithm(mass_matrix.mass_matrix, ("mass_matrix",)),
        Algorithm(momentum.centroidal_momentum, ("momentum",)),
        Algorithm(manifold.integrate, ("q_end",)),
        Algorithm(manifold.difference, ("step",)),
        Algorithm(friction.project_to_friction_cone, ("projected",)),
        Algorithm(update.constrained_update, ("new_v", "impulses"), update.constrained_update_backward),
    )
}

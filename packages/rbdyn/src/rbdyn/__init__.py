"""Batched, differentiable rigid-body dynamics for PyTorch."""

from rbdyn._contact.cones import distribute_wrench, project_to_friction_cone
from rbdyn._contact.forces import ContactDynamics, contact_inverse_dynamics, contact_torque, sample_contacts
from rbdyn._contact.grounds import HeightField, Plane
from rbdyn._contact.planting import VelocityUpdate, constrained_update
from rbdyn._contact.simulation import StepResult, step
from rbdyn._derivatives import (
    forward_dynamics_derivatives,
    inertial_parameters,
    inertial_regressor,
    inverse_dynamics_derivatives,
)
from rbdyn._dispatch.choice import use_reference
from rbdyn._dynamics import (
    MovingFrame,
    PDResult,
    bias_forces,
    centroidal_momentum,
    forward_dynamics,
    gravity_forces,
    implicit_pd,
    inertial_forces,
    inverse_dynamics,
    mass_matrix,
)
from rbdyn._kinematics import (
    ContactKinematics,
    Poses,
    angular_accelerations,
    angular_jacobians,
    center_of_mass,
    center_of_mass_jacobian,
    contact_kinematics,
    difference,
    forward_kinematics,
    integrate,
    point_accelerations,
    point_jacobians,
    point_positions,
)
from rbdyn._model import Model

__version__ = "0.2.0"

__all__ = [
    "ContactDynamics",
    "ContactKinematics",
    "HeightField",
    "Model",
    "MovingFrame",
    "PDResult",
    "Plane",
    "Poses",
    "StepResult",
    "VelocityUpdate",
    "angular_accelerations",
    "angular_jacobians",
    "bias_forces",
    "center_of_mass",
    "center_of_mass_jacobian",
    "centroidal_momentum",
    "constrained_update",
    "contact_inverse_dynamics",
    "contact_kinematics",
    "contact_torque",
    "difference",
    "distribute_wrench",
    "forward_dynamics",
    "forward_dynamics_derivatives",
    "forward_kinematics",
    "gravity_forces",
    "implicit_pd",
    "inertial_forces",
    "inertial_parameters",
    "inertial_regressor",
    "integrate",
    "inverse_dynamics",
    "inverse_dynamics_derivatives",
    "mass_matrix",
    "point_accelerations",
    "point_jacobians",
    "point_positions",
    "project_to_friction_cone",
    "sample_contacts",
    "step",
    "use_reference",
]

"""Batched, differentiable rigid-body dynamics for PyTorch."""

from rbdyn._contact import ContactDynamics, contact_inverse_dynamics, contact_torque, sample_contacts
from rbdyn._dispatch import use_reference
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
from rbdyn._friction import distribute_wrench, project_to_friction_cone
from rbdyn._kinematics import (
    ContactKinematics,
    Poses,
    angular_jacobians,
    center_of_mass,
    center_of_mass_jacobian,
    contact_kinematics,
    difference,
    forward_kinematics,
    integrate,
    point_jacobians,
    point_positions,
)
from rbdyn._model import Model
from rbdyn._update import VelocityUpdate, constrained_update

__all__ = [
    "ContactDynamics",
    "ContactKinematics",
    "Model",
    "MovingFrame",
    "PDResult",
    "Poses",
    "VelocityUpdate",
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
    "forward_kinematics",
    "gravity_forces",
    "implicit_pd",
    "inertial_forces",
    "integrate",
    "inverse_dynamics",
    "mass_matrix",
    "point_jacobians",
    "point_positions",
    "project_to_friction_cone",
    "sample_contacts",
    "use_reference",
]

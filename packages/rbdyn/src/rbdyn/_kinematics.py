"""Where things are and how they move. Results are in the reference frame: the one in which q places the base."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from rbdyn._dispatch.choice import evaluate
from rbdyn._model import Model
from rbdyn._operands import like
from rbdyn._reference import dynamics, kinematics, manifold


class Poses(NamedTuple):
    """Frames: `rotations` (..., K, 3, 3), reference from local, and `positions` (..., K, 3) of their origins [m]."""

    rotations: Tensor
    positions: Tensor


class ContactKinematics(NamedTuple):
    """`points` (..., P, 3), `point_jacobians` (..., P, 3, nv), `com` (..., 3) and `com_jacobian` (..., 3, nv)."""

    points: Tensor
    point_jacobians: Tensor
    com: Tensor
    com_jacobian: Tensor


def forward_kinematics(model: Model, q: Tensor, points: Sequence[str] | None = None) -> Poses:
    """The pose of every body, in the order of `model.body_names`; or of the named points' frames, if any are given."""
    poses = Poses(*evaluate(kinematics.forward_kinematics, model._tree, q=q, offsets=model.offsets))
    if points is None:
        return poses
    model = model.select_points(points)
    bodies = [point.body for point in model._tree.points]
    rotations = like(model._tree.point_rotations, q).reshape(-1, 3, 3)
    carriers = poses.rotations[..., bodies, :, :]
    positions = poses.positions[..., bodies, :] + kinematics.apply(carriers, like(model.point_offsets, q))
    return Poses((carriers @ rotations).expand(*positions.shape, 3), positions)


def point_positions(model: Model, q: Tensor, points: Sequence[str] | None = None) -> Tensor:
    """Positions (..., P, 3) of the model's named points, or of the listed points or bodies [m]."""
    m = model if points is None else model.select_points(points)
    return evaluate(kinematics.point_positions, m._tree, q=q, offsets=m.offsets, point_offsets=m.point_offsets)[0]


def point_jacobians(model: Model, q: Tensor, points: Sequence[str] | None = None) -> Tensor:
    """Linear Jacobians (..., P, 3, nv): `J @ v` is each point's velocity."""
    m = model if points is None else model.select_points(points)
    return evaluate(kinematics.point_jacobians, m._tree, q=q, offsets=m.offsets, point_offsets=m.point_offsets)[0]


def angular_jacobians(model: Model, q: Tensor, points: Sequence[str] | None = None) -> Tensor:
    """Angular Jacobians (..., P, 3, nv): `J @ v` is the angular velocity of the body that carries each point."""
    m = model if points is None else model.select_points(points)
    return evaluate(kinematics.angular_jacobians, m._tree, q=q, offsets=m.offsets)[0]


def point_accelerations(
    model: Model, q: Tensor, v: Tensor, a: Tensor | None = None, points: Sequence[str] | None = None
) -> Tensor:
    """The second derivative of `point_positions`, J a + J̇ v: (..., P, 3) [m/s²]. Without a, the bias J̇ v alone."""
    return _accelerations(model if points is None else model.select_points(points), q, v, a)[0]


def angular_accelerations(
    model: Model, q: Tensor, v: Tensor, a: Tensor | None = None, points: Sequence[str] | None = None
) -> Tensor:
    """The same for `angular_jacobians`: of the body that carries each point, (..., P, 3) [rad/s²]."""
    return _accelerations(model if points is None else model.select_points(points), q, v, a)[1]


def _accelerations(m: Model, q: Tensor, v: Tensor, a: Tensor | None) -> tuple[Tensor, ...]:
    return evaluate(
        dynamics.point_accelerations, m._tree, q=q, v=v, a=a, offsets=m.offsets, point_offsets=m.point_offsets
    )


def center_of_mass(model: Model, q: Tensor) -> Tensor:
    """The whole model's centre of mass, (..., 3) [m]."""
    return evaluate(
        kinematics.center_of_mass, model._tree, q=q, offsets=model.offsets, masses=model.masses, coms=model.coms
    )[0]


def center_of_mass_jacobian(model: Model, q: Tensor) -> Tensor:
    """(..., 3, nv): `J @ v` is the velocity of the centre of mass."""
    return evaluate(
        kinematics.center_of_mass_jacobian,
        model._tree,
        q=q,
        offsets=model.offsets,
        masses=model.masses,
        coms=model.coms,
    )[0]


def contact_kinematics(model: Model, q: Tensor) -> ContactKinematics:
    """The named points and the centre of mass with their Jacobians, for the price of one call."""
    return ContactKinematics(
        *evaluate(
            kinematics.contact_kinematics,
            model._tree,
            q=q,
            offsets=model.offsets,
            masses=model.masses,
            coms=model.coms,
            point_offsets=model.point_offsets,
        )
    )


def integrate(model: Model, q: Tensor, v: Tensor, dt: Tensor | float | None = None) -> Tensor:
    """The configuration (..., nq) reached from q at the constant velocity v (..., nv), with unit quaternions.

    `dt` [s] is a number or (..., 1); without it, v is the whole step. As in Pinocchio, a floating base keeps its
    velocity in its own frame, so one that turns while it moves follows a helix.
    """
    return evaluate(manifold.integrate, model._tree, q=q, step=v if dt is None else v * dt)[0]


def difference(model: Model, q: Tensor, q_end: Tensor) -> Tensor:
    """The shortest step (..., nv) with `integrate(model, q, step) == q_end`. Single angles are not wrapped."""
    return evaluate(manifold.difference, model._tree, q=q, q_end=q_end)[0]

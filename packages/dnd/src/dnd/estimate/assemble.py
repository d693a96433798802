"""The stored motion: kinematics from the rollout, and torques by inverse dynamics of exactly what is stored."""

import numpy as np
import roma
import torch
from torch import Tensor

import rbdyn
from dnd.estimate.clock import Rows
from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.articulation import articulate, contact_owners, to_configuration
from dnd_data.body.points import center_of_mass, rotate
from dnd_data.geometry.signals import low_pass
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY

# The centre of pressure may lie this far from a heel or toe point and still be under the sole.
SOLE_RADIUS_M = 0.04
PRESSURE_CUTOFF_HZ = 4.0
# Long stretches go in pieces, to save memory. They overlap by far more than that filter remembers.
_PIECE_FRAMES, _OVERLAP_S = 2048, 2.0


def assemble(
    stretches: list[tuple[slice, Rows]],
    frames: int,
    fps: float,
    body: Body,
    betas: Tensor,
    mass: float | None,
    extra_contacts: tuple[str, ...] = (),
    lead: int = 0,
) -> Motion:
    """A motion of `frames` rows, which hold NaN outside the stretches. All of those count as observed and reliable.

    A stretch may bring `lead` rows before its span, and any number after it, which only serve as neighbours.
    """
    skeleton = body.skeleton(betas, mass)
    model = articulate(skeleton, extra_contacts=extra_contacts)
    columns: dict[str, np.ndarray] = {}
    present, overlap = np.zeros(frames, bool), round(_OVERLAP_S * fps)
    for span, rows in stretches:
        present[span] = True
        for start in range(span.start, span.stop, _PIECE_FRAMES):
            count, first = min(_PIECE_FRAMES, span.stop - start), lead + start - span.start
            before = min(first, overlap)
            piece = Rows(**{name: x[first - before : first + count + overlap] for name, x in vars(rows).items()})
            for name, values in _columns(piece, skeleton, model, fps).items():
                if name not in columns:
                    columns[name] = np.full((frames, *values.shape[1:]), np.nan)
                columns[name][start : start + count] = values[before : before + count].numpy()
    owners = contact_owners(extra_contacts)
    return Motion(
        fps=fps,
        mass=float(skeleton.segment_mass.sum()) if mass is None else mass,
        body=body.name,
        time=np.arange(frames) / fps,
        betas=betas.numpy(),
        rest_joints=skeleton.rest_joints.numpy(),
        segment_mass=skeleton.segment_mass.numpy(),
        segment_com=skeleton.segment_com.numpy(),
        segment_inertia=skeleton.segment_inertia.numpy(),
        contact_names=tuple(owners),
        contact_joints=np.array(list(owners.values())),
        observed=present,
        reliable=present,
        **columns,  # type: ignore[arg-type]
    )


def _columns(rows: Rows, skeleton: Skeleton, model: rbdyn.Model, fps: float) -> dict[str, Tensor]:
    rotations, com, camera_rotation, camera_position = (
        torch.tensor(values) for values in (rows.rotations, rows.com, rows.camera_rotation, rows.camera_position)
    )
    orientations, about_pelvis = pose_joints(skeleton.rest_joints, rotations, torch.zeros_like(com))
    pelvis = com - center_of_mass(skeleton, orientations, about_pelvis)
    joints = about_pelvis + pelvis[:, None]
    mass = skeleton.segment_mass.sum()
    grf = torch.tensor(rows.force) * mass * GRAVITY

    q = to_configuration(rotations, pelvis)
    step = rbdyn.difference(model, q[:-1], q[1:]) * fps
    acceleration = _with_ends(step.diff(dim=0) * fps)
    velocity = torch.cat([step[:1] - 0.5 * acceleration[:1] / fps, step + 0.5 * acceleration[1:] / fps])

    def generalised_force(points: Tensor) -> tuple[Tensor, Tensor]:
        tau = rbdyn.inverse_dynamics(model, q, velocity, acceleration, forces=grf, force_positions=points)
        return tau[:, 6:].unflatten(-1, (23, 3)), rotate(rotations[:, 0], tau[:, 3:6])

    points = rbdyn.point_positions(model, q)
    points[:, :4] += _pressure_shift(generalised_force(points)[1], grf[:, :4], mass, fps)
    torques, residual_moment = generalised_force(points)
    needed = mass * (_with_ends(com.diff(n=2, dim=0)) * fps**2 + com.new_tensor([0.0, 0.0, GRAVITY]))
    return {
        "poses": roma.rotmat_to_rotvec(rotations),
        "trans": pelvis - skeleton.rest_joints[0],
        "joints_world": joints,
        "joints_camera": (joints - camera_position[:, None]) @ camera_rotation,
        "com": com,
        "contact": torch.tensor(rows.contact),
        "contact_points": points,
        "grf": grf,
        "joint_torques": torques,
        "residual": torch.cat([needed - grf.sum(1), residual_moment], dim=-1),
        "camera_rotation": camera_rotation,
        "camera_position": camera_position,
    }


def _pressure_shift(residual_moment: Tensor, grf: Tensor, mass: Tensor, fps: float) -> Tensor:
    """Moves (T, 4, 3) of the loaded points, within the sole, that take up the slow part of the residual moment."""
    moment = torch.from_numpy(low_pass(residual_moment.numpy(), fps, PRESSURE_CUTOFF_HZ))
    load = grf[..., 2:]
    engaged = load / (load + 0.03 * mass * GRAVITY)
    shift = torch.stack([-moment[:, 1], moment[:, 0], torch.zeros_like(moment[:, 0])], dim=-1)
    shift = shift / ((load * engaged).sum(1) + 0.05 * mass * GRAVITY)
    shift = shift * (1 + (shift.norm(dim=-1, keepdim=True) / SOLE_RADIUS_M) ** 4) ** -0.25
    return engaged * shift[:, None]


def _with_ends(inner: Tensor) -> Tensor:
    return torch.cat([inner[:1], inner, inner[-1:]])

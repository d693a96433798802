"""The stored motion: kinematics and forces from the rollout, and torques by inverse dynamics of exactly those."""

from dataclasses import replace

import numpy as np
import roma
import torch
from torch import Tensor

import rbdyn
from dnd.estimate.rows import Rows
from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.articulation import Contacts, articulate, net_loads
from dnd_data.body.points import center_of_mass, force_from_center_of_mass
from dnd_data.motion import Motion
from dnd_data.names import CONTACT_NAMES, GRAVITY

_PIECE_FRAMES = 2048  # Long stretches go in pieces, to save memory.


def assemble(
    stretches: list[tuple[slice, Rows]],
    frames: int,
    fps: float,
    body: Body,
    betas: Tensor,
    mass: float,
    contacts: Contacts,
    lead: int = 0,
) -> Motion:
    """A motion of `frames` rows, which hold NaN outside the stretches. All of those count as observed and reliable.

    A stretch may bring `lead` rows before its span, and any number after it, which only serve as neighbours.
    """
    skeleton = body.skeleton(betas, mass)
    model = articulate(skeleton, contacts=contacts)
    columns: dict[str, np.ndarray] = {}
    present = np.zeros(frames, bool)
    for span, rows in stretches:
        present[span] = True
        for start in range(span.start, span.stop, _PIECE_FRAMES):
            count, first = min(_PIECE_FRAMES, span.stop - start), lead + start - span.start
            before = min(first, 2)
            for name, values in _columns(rows[first - before : first + count + 2], skeleton, model, fps).items():
                if name not in columns:
                    columns[name] = np.full((frames, *values.shape[1:]), np.nan)
                columns[name][start : start + count] = values[before : before + count].numpy()
    motion = Motion(
        fps=fps,
        mass=mass,
        body=body.name,
        time=np.arange(frames) / fps,
        betas=betas.numpy(),
        rest_joints=skeleton.rest_joints.numpy(),
        segment_mass=skeleton.segment_mass.numpy(),
        segment_com=skeleton.segment_com.numpy(),
        segment_inertia=skeleton.segment_inertia.numpy(),
        contact_names=tuple(contacts.owners),
        contact_joints=np.array(contacts.joints),
        observed=present,
        reliable=present,
        **columns,  # type: ignore[arg-type]
    )
    return _without_idle_supports(motion, always=(*CONTACT_NAMES, *contacts.extra))


def _columns(rows: Rows, skeleton: Skeleton, model: rbdyn.Model, fps: float) -> dict[str, Tensor]:
    rotations, com, points, camera_rotation, camera_position = (
        torch.tensor(x) for x in (rows.rotations, rows.com, rows.points, rows.camera_rotation, rows.camera_position)
    )
    orientations, about_pelvis = pose_joints(skeleton.rest_joints, rotations, torch.zeros_like(com))
    pelvis = com - center_of_mass(skeleton, orientations, about_pelvis)
    joints = about_pelvis + pelvis[:, None]
    weight = skeleton.segment_mass.sum() * GRAVITY
    grf = torch.tensor(rows.force) * weight
    loads = net_loads(model, rotations[None], pelvis[None], fps, grf[None], points[None])
    return {
        "poses": roma.rotmat_to_rotvec(rotations),
        "trans": pelvis - skeleton.rest_joints[0],
        "joints_world": joints,
        "joints_camera": (joints - camera_position[:, None]) @ camera_rotation,
        "com": com,
        "contact": torch.tensor(rows.contact),
        "contact_points": points,
        "grf": grf,
        "joint_torques": loads.joint_torques[0],
        "residual": torch.cat([weight * force_from_center_of_mass(com, fps) - grf.sum(1), loads.root_moment[0]], -1),
        "camera_rotation": camera_rotation,
        "camera_position": camera_position,
    }


def _without_idle_supports(motion: Motion, always: tuple[str, ...]) -> Motion:
    """A further contact keeps its column only if it carries load."""
    kept = np.isin(motion.contact_names, always) | (np.nan_to_num(motion.grf) != 0).any((0, 2))
    return replace(
        motion,
        contact_names=tuple(np.array(motion.contact_names)[kept]),
        contact_joints=motion.contact_joints[kept],
        **{name: getattr(motion, name)[:, kept] for name in ("contact", "contact_points", "grf")},
    )

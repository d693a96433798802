"""Motions whose every figure is known without the estimator. Their forces are drawn, not derived."""

import dataclasses
from functools import cache

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from dnd_data.body import load_body, pose_joints
from dnd_data.motion import Motion
from dnd_data.names import CONTACT_JOINTS, GRAVITY, JOINT_NAMES
from dnd_data.simulate.cameras import look_at

MASS, SPEED, STRIDE_S, STANCE_S = 70.0, 1.25, 1.1, 0.68
FACING_X = Rotation.from_matrix([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
body = cache(load_body)


def posed(poses, pelvis=None, fps=30.0, **changes):
    """A motion with these poses (T, 24, 3), filmed from the side, and no forces but those in `changes`."""
    frames, betas = len(poses), torch.zeros(10, dtype=torch.float64)
    pelvis = np.zeros((frames, 3)) if pelvis is None else pelvis
    skeleton = body().skeleton(betas, MASS)
    rotations = Rotation.from_rotvec(poses.reshape(-1, 3)).as_matrix().reshape(frames, 24, 3, 3)
    orientations, joints = (
        x.numpy() for x in pose_joints(skeleton.rest_joints, torch.tensor(rotations), torch.tensor(pelvis))
    )
    feet = list(CONTACT_JOINTS)
    camera_position = pelvis * [0.6, 0, 0] + [1.0, -3.5, 1.3]
    camera_rotation = look_at(camera_position, pelvis)
    arrays = {
        name: getattr(skeleton, name).numpy()
        for name in ("rest_joints", "segment_mass", "segment_com", "segment_inertia")
    }
    arrays |= {
        "time": np.arange(frames) / fps,
        "trans": pelvis - arrays["rest_joints"][0],
        "joints_world": joints,
        "joints_camera": (joints - camera_position[:, None]) @ camera_rotation,
        "com": pelvis,
        "contact": np.zeros((frames, 4)),
        "contact_points": joints[:, feet]
        + (orientations[:, feet] @ skeleton.contact_offsets.numpy()[..., None])[..., 0],
        "grf": np.zeros((frames, 4, 3)),
        "joint_torques": np.zeros((frames, 23, 3)),
        "residual": np.zeros((frames, 6)),
        "camera_rotation": camera_rotation,
        "camera_position": camera_position,
        "observed": np.ones(frames, bool),
        "reliable": np.ones(frames, bool),
    }
    return Motion(fps=fps, mass=MASS, body=body().name, poses=poses, betas=betas.numpy(), **arrays | changes)


def standing(frames=1):
    poses = np.zeros((frames, 24, 3))
    poses[:, 0] = FACING_X.as_rotvec()
    return poses


def walker(seconds=5.0, fps=30.0, left_load=1.0, **changes):
    """Walks along x. The left foot lands at 0.2 s, and its forces are `left_load` times the right's."""
    time = np.arange(round(seconds * fps)) / fps
    poses, grf, torques = standing(len(time)), np.zeros((len(time), 4, 3)), np.zeros((len(time), 23, 3))
    for index, (side, load) in enumerate({"left": left_load, "right": 1.0}.items()):
        hip, knee, ankle, shoulder = (JOINT_NAMES.index(f"{side}_{j}") for j in ("hip", "knee", "ankle", "shoulder"))
        phase = ((time - 0.2) / STRIDE_S + index / 2) % 1
        poses[:, hip, 0] = -0.1 - 0.4 * np.cos(2 * np.pi * (phase + 0.05))
        poses[:, knee, 0] = 0.1 + np.exp(-(((phase - 0.72) / 0.13) ** 2))
        poses[:, shoulder, 2] = 1.35 if index else -1.35
        stance = np.minimum(phase * STRIDE_S / STANCE_S, 1)
        vertical = 1.1 * np.sin(np.pi * stance) + 0.35 * np.sin(3 * np.pi * stance)
        force = load * MASS * GRAVITY * np.column_stack([-0.2 * np.sin(2 * np.pi * stance), 0.04 * vertical, vertical])
        grf[:, 2 * index], grf[:, 2 * index + 1] = force * (1 - stance[:, None]), force * stance[:, None]
        torques[:, [hip - 1, knee - 1, ankle - 1], 0] = force[:, [0, 0, 2]] * [-0.4, 0.25, 0.12]
    pelvis = np.column_stack([SPEED * time, 0 * time, 0.92 + 0 * time])
    forces = {"grf": grf, "joint_torques": torques, "contact": (grf[..., 2] > 20).astype(float)}
    return posed(poses, pelvis, fps, **forces | changes)


def with_absence(motion, start, stop):
    """The same motion, with the person gone for a while."""
    changes = {}
    for field in dataclasses.fields(motion):
        values = getattr(motion, field.name)
        if field.name != "time" and isinstance(values, np.ndarray) and len(values) == len(motion):
            changes[field.name] = values.copy()
            changes[field.name][start:stop] = False if values.dtype == bool else np.nan
    return dataclasses.replace(motion, **changes)

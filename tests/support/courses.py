"""Courses of procedural motion, as the shipped model lays them from noisy keypoints."""

from functools import cache

import numpy as np
import roma
import torch

from dnd.benchmark.simulated import film_keypoints
from dnd.estimate.run import inference_model
from dnd.estimate.stretches import prepare
from dnd_data import procedural
from dnd_data.body import pose_joints
from dnd_data.body.points import body_keypoints
from dnd_models.planning.balance import balance
from support.filmed import body


@cache
@torch.no_grad()
def laid_course(activity):
    track = getattr(procedural, activity)(body(), np.zeros(10), np.random.default_rng(0), seconds=6.0, fps=30.0)
    points = body_keypoints(
        body(), *(torch.from_numpy(x).double() for x in (track.betas, track.rotations, track.pelvis))
    )
    stretch = prepare(film_keypoints(points.numpy(), np.random.default_rng(0))[0], slice(0, len(points)), 30.0)
    model = inference_model(None)
    return model.lay_course(model.network(stretch.given, stretch.camera, body(), 30.0))


@cache
def balanced_course(activity):
    return balance(laid_course(activity))


def angular_momentum(skeleton, rotations, fps):
    """About the centre of mass and over body weight, between frames, (B, T - 1, 3): summed segment by segment."""
    orientations, joints = pose_joints(
        skeleton.rest_joints[:, None], rotations, torch.zeros_like(rotations[:, :, 0, 0])
    )
    mass = skeleton.segment_mass[:, None, :, None]
    centres = joints + (orientations @ skeleton.segment_com[:, None, :, :, None])[..., 0]
    centres = centres - (mass * centres).sum(2, keepdim=True) / mass.sum(2, keepdim=True)
    orbit = mass * torch.linalg.cross(centres[:, :-1], centres[:, 1:]) * fps
    rate = roma.rotmat_to_rotvec(orientations[:, :-1].mT @ orientations[:, 1:]) * fps
    spin = ((orientations[:, :-1] + orientations[:, 1:]) / 2 @ skeleton.segment_inertia[:, None] @ rate[..., None])[
        ..., 0
    ]
    return (orbit + spin).sum(2) / (9.81 * mass.sum(2))

"""Clean motion on a level floor, with its model-made labels, and variations of it."""

from dataclasses import replace

import numpy as np
import roma
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.points import contact_points, turn_root
from dnd_data.geometry.signals import bridge, resample, resample_rotations
from dnd_data.labels.contacts import fit_floor, label_contacts
from dnd_data.labels.forces import label_forces
from dnd_data.labels.record import Take
from dnd_data.names import JOINT_NAMES
from dnd_data.records import PoseTrack

__all__ = ["Take", "make_take", "vary"]

# Deviation of the constant change of posture in a variation, in radians about the rest pose's x, y and z.
POSTURE_SPREAD = {
    "spine1": (0.06, 0.02, 0.02), "spine2": (0.05, 0.02, 0.02), "neck": (0.1, 0.1, 0.04), "head": (0.12, 0.1, 0.04),
    "collar": (0.03, 0.07, 0.07), "shoulder": (0.2, 0.15, 0.12), "elbow": (0.15, 0.2, 0.0), "wrist": (0.3, 0.1, 0.2),
    "ankle": (0.0, 0.1, 0.0),
}  # fmt: skip


def make_take(track: PoseTrack, body: Body, fps: float) -> Take:
    """Resample a world-frame track, level its floor, and label it."""
    take = _levelled(track, body, fps)
    return replace(take, force=label_forces(body.skeleton(take.betas), take.rotations, take.pelvis, fps))


def vary(track: PoseTrack, body: Body, fps: float, rng: np.random.Generator) -> Take:
    """The track at another speed, with another posture, on another body whose feet still hold the floor."""
    airborne = (_levelled(track, body, fps).contact.amax(-1) == 0).float().mean() > 0.05
    speed = np.exp(rng.uniform(-1, 1) * (0.06 if airborne else 0.25))  # Flight must keep to gravity.
    take = _levelled(replace(track, fps=track.fps * speed), body, fps)

    noise = torch.from_numpy(rng.standard_normal(10)).float()
    kept = torch.tensor([0.0, 0.0, 0.0, 0.5, 0.5, 0.3, 0.3, 0.3, 0.3, 0.3]) * rng.uniform(0, 2)
    betas = kept * take.betas + noise * torch.tensor([1.1, 1.0, 1.0] + [0.8] * 7)
    spread = np.array([POSTURE_SPREAD.get(name.split("_")[-1], (0.0, 0.0, 0.0)) for name in JOINT_NAMES])
    posture = roma.rotvec_to_rotmat(torch.from_numpy(rng.normal(0, spread) * rng.uniform(0, 1.3)).float())
    rotations = take.rotations @ posture

    skeleton = body.skeleton(betas)
    pelvis = _replant(take, body.skeleton(take.betas), skeleton, rotations)
    return Take(take.name, rotations, pelvis, betas, take.contact, label_forces(skeleton, rotations, pelvis, fps))


def _levelled(track: PoseTrack, body: Body, fps: float) -> Take:
    """A take whose forces, which cost the most, are still zero."""
    rotations = torch.from_numpy(resample_rotations(track.rotations, track.fps, fps)).float()
    pelvis = torch.from_numpy(resample(track.pelvis, track.fps, fps)).float()
    betas = torch.from_numpy(track.betas).float()
    skeleton = body.skeleton(betas)
    tilt, shift = (torch.from_numpy(x).float() for x in fit_floor(_soles(skeleton, rotations, pelvis), fps))
    rotations, pelvis = turn_root(rotations, tilt), pelvis @ tilt.T + shift
    contact = torch.from_numpy(label_contacts(_soles(skeleton, rotations, pelvis), fps)).float()
    return Take(track.source, rotations, pelvis, betas, contact, torch.zeros(len(pelvis), 4, 3))


def _replant(take: Take, old: Skeleton, new: Skeleton, rotations: Tensor) -> Tensor:
    """The pelvis path, (T, 3), that keeps the new body's planted feet as still as the old one's, and on the floor."""
    scale = float(new.rest_joints[[1, 7], 1].diff() / old.rest_joints[[1, 7], 1].diff())
    pelvis = take.pelvis * scale
    before, after = _soles(old, take.rotations, take.pelvis), _soles(new, rotations, pelvis)
    contact = take.contact.numpy()
    planted = (contact[1:] * contact[:-1])[..., None]
    slip = np.diff(after - 0.5 * before, axis=0)[..., :2]  # Half of the source's own sliding goes too.
    with np.errstate(invalid="ignore"):
        slip = bridge((slip * planted).sum(1) / planted.sum(1))
    lowest = bridge(np.where(contact.any(-1), after[..., 2].min(-1), np.nan))
    drift = np.concatenate([np.zeros((1, 2)), gaussian_filter1d(slip, 3.0, axis=0).cumsum(0)])
    return pelvis - torch.from_numpy(np.column_stack([drift, gaussian_filter1d(lowest, 6.0)])).float()


def _soles(skeleton: Skeleton, rotations: Tensor, pelvis: Tensor) -> np.ndarray:
    return contact_points(skeleton, *pose_joints(skeleton.rest_joints, rotations, pelvis)).numpy()

"""One body shape for the whole recording."""

from dataclasses import fields, replace
from typing import TypeVar

import torch
from torch import Tensor

from dnd.estimate.stretches import Stretch
from dnd_data.body import Body
from dnd_data.body.points import body_keypoints
from dnd_data.geometry.observation import body_size
from dnd_data.names import LIMB_JOINTS
from dnd_data.records import KeypointTrack, PoseTrack, Track
from dnd_models.networks.lifter import Lifter
from dnd_models.records import Camera, Keypoints

MEASURED_FRAMES = 900
Record = TypeVar("Record", Keypoints, Camera)


def to_stature(track: Track, body: Body, height: float | None) -> Track:
    """The track of a person of that height. One camera cannot see size, so video without a height gets the mean's."""
    if isinstance(track, PoseTrack):
        if height is None:
            return track
        betas = torch.from_numpy(track.betas)
        scale = height / float(body.height(betas))
        return replace(track, pelvis=track.pelvis * scale, betas=body.with_height(betas, height).numpy())
    if track.rays is None:
        return track if height is None else _noted(track, "The keypoints are in metres, so --height was not needed.")

    betas = torch.zeros(10, dtype=torch.float64)
    if height is None:
        track = _noted(track, f"Assumed a height of {float(body.height(betas)):.2f} m; --height sets the scale.")
    else:
        betas = body.with_height(betas, height)
    at_rest = body_keypoints(body, betas, torch.eye(3).to(betas).expand(1, 24, 3, 3), betas.new_zeros(1, 3))
    return replace(track, points=track.points * body_size(at_rest.numpy()) / body_size(track.points))


def measure_shape(stretches: list[Stretch], lifter: Lifter, body: Body) -> Tensor:
    """The betas (10,) whose bones are as long as the lifter sees them, in the start of the longest stretches."""
    limbs, wanted = [], MEASURED_FRAMES
    for stretch in sorted(stretches, key=lambda stretch: stretch.rows.start - stretch.rows.stop):
        if wanted > 10 and isinstance(stretch.given, Keypoints):
            given = _start(stretch.given, wanted)
            lifted = lifter(given, _start(stretch.camera, wanted), body).limb_joints[0]
            ever_seen = given.seen[0, :, : len(LIMB_JOINTS)].amax(0) > 0
            limbs.append(torch.where(ever_seen[:, None], lifted, torch.nan))
            wanted -= len(limbs[-1])
    joints = limbs[0].new_full((sum(map(len, limbs)), 24, 3), torch.nan)
    joints[:, list(LIMB_JOINTS)] = torch.cat(limbs)
    return body.fit_betas(joints, from_detector=bool(given.from_detector))


def _start(record: Record, frames: int) -> Record:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return type(record)(**{key: x[:, :frames] if getattr(x, "ndim", 0) > 1 else x for key, x in values.items()})


def _noted(track: KeypointTrack, notice: str) -> KeypointTrack:
    return replace(track, notices=(*track.notices, notice))

"""Training batches: clean takes, filmed by a simulated camera and seen by a simulated estimator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from dnd_data.body import KEYPOINT_JOINTS, Body, pose_joints
from dnd_data.body.points import attached_points, mirror_pose, turn_root
from dnd_data.geometry.observation import fill_gaps, stack_observation
from dnd_data.labels.takes import Take
from dnd_data.records import Batch
from dnd_data.simulate import noise
from dnd_data.simulate.cameras import belt_travel, escort_camera, random_camera
from dnd_data.simulate.detector_errors import DetectorErrors

STILL_SHARE = 0.35
KNOWN_ROTATION_SHARE = 0.7
DETECTOR_SHARE = 0.4


def crop(take: Take, frames: int, rng: np.random.Generator) -> Take:
    """A random window of a take, mirrored half of the time."""
    start = rng.integers(len(take) - frames + 1)
    rotations, pelvis, contact, force = (
        values[start : start + frames] for values in (take.rotations, take.pelvis, take.contact, take.force)
    )
    if rng.random() < 0.5:
        flip, other_foot = torch.tensor([-1.0, 1.0, 1.0]), [2, 3, 0, 1]
        rotations, pelvis = mirror_pose(rotations), pelvis * flip
        contact, force = contact[:, other_foot], force[:, other_foot] * flip
    return Take(take.name, rotations, pelvis, take.betas, contact, force)


def film(
    windows: Sequence[Take],
    body: Body,
    fps: float,
    rng: np.random.Generator,
    *,
    as_poses: bool = False,
    in_world: bool = False,
    detector: DetectorErrors | None = None,
) -> Batch:
    """A batch of equally long windows. Its input is keypoints, or with `as_poses` a backbone's motion.

    With `in_world` it stands for motion capture, which comes with its own vertical and needs no camera.
    """

    def stacked(field: str) -> Tensor:
        return torch.stack([getattr(window, field) for window in windows])

    pelvis_world, betas = stacked("pelvis"), stacked("betas")
    size, frames = pelvis_world.shape[:2]
    still = (rng.random(size) < STILL_SHARE) | in_world
    if in_world:
        belt = belt_travel(pelvis_world.numpy(), still, rng, fps)
        in_room = escort_camera(pelvis_world.numpy() - belt, rng.uniform(0, 2 * np.pi, size), fps)
        camera = replace(in_room, position=in_room.position + belt)
    else:
        camera = random_camera(pelvis_world.numpy(), rng, fps, still)
    camera_rotation, camera_position = _tensor(camera.rotation), _tensor(camera.position)
    rotations = turn_root(stacked("rotations"), camera_rotation.mT)
    pelvis = ((pelvis_world - camera_position)[..., None, :] @ camera_rotation)[..., 0, :]
    orientations, joints = pose_joints(body.rest_joints(betas)[:, None], rotations, pelvis)
    told = rng.random(size) < np.where(still, 0.88, KNOWN_ROTATION_SHARE) + in_world
    always = torch.ones(size, dtype=torch.bool)
    batch = Batch(
        rotations=rotations, pelvis=pelvis, betas=betas, joints=joints,
        camera_rotation=camera_rotation, camera_position=camera_position,
        contact=stacked("contact"), force=stacked("force"),
        valid=always[:, None].repeat(1, frames), has_joint=always[:, None].repeat(1, 24),
        has_rotations=always, has_world=always, has_floor=always, has_contact=always, has_force=always,
        rotation_is_known=torch.from_numpy(told), camera_is_still=torch.from_numpy(told & still),
    )  # fmt: skip
    if in_world:
        batch["told_position"] = _tensor(in_room.position)
    if as_poses:
        batch["initial_rotations"], batch["initial_pelvis"] = noise.noisy_motion(rotations, pelvis, rng)
        batch["initial_betas"] = betas
        return batch

    offsets = body.keypoint_offsets(betas) + _tensor(noise.landmark_shifts(size, rng))
    points = attached_points(orientations, joints, tuple(KEYPOINT_JOINTS), offsets).numpy()
    from_detector = np.arange(size) < int(DETECTOR_SHARE * size + rng.random()) * (not in_world)
    observed = stack_observation(noise.noisy_joints(points, rng, 0.8 if in_world else 0.1))
    if from_detector.any():
        observed[from_detector] = _detect(points[from_detector], orientations.numpy()[from_detector], detector, rng)
    spoiled = (noise.spoil(window, kind, rng) for window, kind in zip(observed, from_detector, strict=True))
    filled, seen = (_tensor(np.stack(part)) for part in zip(*map(fill_gaps, spoiled), strict=True))
    batch["points"], batch["rays"], batch["visibility"] = filled[..., :3], filled[..., 3:], seen
    batch["from_detector"] = torch.from_numpy(from_detector)
    return batch


def _detect(
    points: np.ndarray, orientations: np.ndarray, detector: DetectorErrors | None, rng: np.random.Generator
) -> np.ndarray:
    """What an image detector would report for true keypoints (B, T, K, 3): (B, T, K, 5)."""
    size = (len(points), 1, 1, 1)
    measured = rng.uniform(0.3, 1.2, size) * (rng.random(size) < 0.8) * (detector is not None)
    in_space, in_image = noise.noisy_detections(points, rng, np.sqrt(1 - 0.55 * measured**2))
    if detector is not None:
        space_error, image_error = detector.sample(points, orientations, rng)
        in_space, in_image = in_space + measured * space_error, in_image + measured * image_error
    hips = points[:, :, :2].mean(2, keepdims=True)
    placed = points + in_space + hips * (noise.distance_error(points.shape, rng) - 1)
    return stack_observation(placed, stack_observation(points + in_image)[..., 3:])


def _tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32))

"""Training batches: clean takes, filmed by a simulated camera and seen by a simulated estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from dnd_data.body import KEYPOINT_JOINTS, Body, pose_joints
from dnd_data.body.points import attached_points, rotate, turn_root
from dnd_data.geometry.observation import fill_gaps, stack_observation
from dnd_data.labels.record import FRAME_FIELDS, Take
from dnd_data.records import Batch
from dnd_data.simulate import noise
from dnd_data.simulate.cameras import CameraPath, belt_travel, escort_camera, measured_travel, random_camera, to_camera
from dnd_data.simulate.detector_errors import DetectorErrors

STILL_SHARE = 0.35
KNOWN_ROTATION_SHARE = 0.8
KNOWN_TRAVEL_SHARE = 0.55  # Of the carried cameras whose rotation is known.
DETECTOR_SHARE = 0.5
NO_ARMS_SHARE, LEGS_ONLY_SHARE = 0.08, 0.15  # Of motion capture.


def crop(take: Take, frames: int, rng: np.random.Generator) -> Take:
    """A random window of a take, mirrored half of the time. It mostly shows a frame whose forces are known."""
    start = int(rng.integers(len(take) - frames + 1))
    if take.measured and take.force_known.any():
        start = int(np.clip(rng.choice(np.flatnonzero(take.force_known)) - rng.integers(frames), 0, len(take) - frames))
    window = take.window(start, frames)
    return window.mirrored() if rng.random() < 0.5 else window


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
    place_camera = _escort if in_world else _carry
    camera, told = place_camera(_stacked(windows, "pelvis").numpy(), fps, rng)
    truth, orientations = _truth(windows, camera, body)
    if as_poses:
        rotations, pelvis = noise.noisy_motion(truth["rotations"], truth["pelvis"], rng)
        seen = {"initial_rotations": rotations, "initial_pelvis": pelvis, "initial_betas": truth["betas"]}
    else:
        offsets = body.keypoint_offsets(truth["betas"]) + _tensor(noise.landmark_shifts(len(windows), rng))
        points = attached_points(orientations, truth["joints"], tuple(KEYPOINT_JOINTS), offsets).numpy()
        points = _with_markers(points, windows, camera, rng) if in_world else points
        seen = _observe(windows, points, orientations.numpy(), in_world, detector, rng)
    return cast(Batch, truth | told | seen)


def _carry(pelvis: np.ndarray, fps: float, rng: np.random.Generator) -> tuple[CameraPath, dict[str, Tensor]]:
    """Real cameras, and what the model is told of each."""
    still = rng.random(len(pelvis)) < STILL_SHARE
    camera = random_camera(pelvis, rng, fps, still)
    rotation_is_known = rng.random(len(pelvis)) < np.where(still, 0.9, KNOWN_ROTATION_SHARE)
    travel_is_known = rotation_is_known & ~still & (rng.random(len(pelvis)) < KNOWN_TRAVEL_SHARE)
    return camera, {
        "rotation_is_known": torch.from_numpy(rotation_is_known),
        "camera_is_still": torch.from_numpy(rotation_is_known & still),
        "travel_is_known": torch.from_numpy(travel_is_known),
        "told_travel": _tensor(measured_travel(camera, rng) * travel_is_known[:, None, None]),
    }


def _escort(pelvis: np.ndarray, fps: float, rng: np.random.Generator) -> tuple[CameraPath, dict[str, Tensor]]:
    """The camera that stands in for motion capture. On a treadmill, the model is told its place in the room."""
    always = np.ones(len(pelvis), bool)
    belt = belt_travel(pelvis, always, rng, fps)
    in_room = escort_camera(pelvis - belt, rng.uniform(0, 2 * np.pi, len(pelvis)), fps)
    flags = {name: torch.tensor(always) for name in ("rotation_is_known", "camera_is_still")}
    return replace(in_room, position=in_room.position + belt), flags | {"told_position": _tensor(in_room.position)}


def _truth(windows: Sequence[Take], camera: CameraPath, body: Body) -> tuple[dict[str, Tensor], Tensor]:
    """The labels, and the joints' orientations (B, T, 24, 3, 3) in the camera frame."""
    rotation, position = _tensor(camera.rotation), _tensor(camera.position)
    truth = {name: _stacked(windows, name) for name in ("betas", *FRAME_FIELDS)}
    truth["rotations"] = turn_root(truth["rotations"], rotation.mT)
    truth["pelvis"] = rotate(rotation.mT, truth["pelvis"] - position)
    orientations, joints = pose_joints(body.rest_joints(truth["betas"])[:, None], truth["rotations"], truth["pelvis"])
    always = torch.ones(joints.shape[:3], dtype=torch.bool)
    # Where somebody lies or climbs on things unseen, the pose is all that can be learned.
    understood = torch.tensor([window.measured or window.force_known.float().mean() > 0.7 for window in windows])
    truth |= {f"has_{label}": understood.clone() for label in ("world", "floor", "contact", "force")}
    return truth | {
        "joints": joints, "camera_rotation": rotation, "camera_position": position,
        "has_rotations": always[:, 0, 0].clone(), "valid": always[:, :, 0].clone(), "has_joint": always[:, 0].clone(),
        "force_is_measured": torch.tensor([window.measured for window in windows]),
    }, orientations  # fmt: skip


def _with_markers(
    points: np.ndarray, windows: Sequence[Take], camera: CameraPath, rng: np.random.Generator
) -> np.ndarray:
    """Keypoints (B, T, K, 3), mostly replaced by a laboratory's own where a take has them: real skin slides."""
    own = np.stack(
        [np.nan * clean if w.markers is None else w.markers.numpy() for w, clean in zip(windows, points, strict=True)]
    )
    is_used = np.isfinite(own).all((1, 3), keepdims=True) & (rng.random((len(own), 1, 1, 1)) < 0.8)
    return np.where(is_used, to_camera(own, camera), points)


def _observe(
    windows: Sequence[Take],
    points: np.ndarray,
    orientations: np.ndarray,
    in_world: bool,
    detector: DetectorErrors | None,
    rng: np.random.Generator,
) -> dict[str, Tensor]:
    """True keypoints (B, T, K, 3) as a detector, another estimator or a laboratory would give them."""
    from_detector = np.arange(len(points)) < int(DETECTOR_SHARE * len(points) + rng.random()) * (not in_world)
    observed = stack_observation(noise.noisy_joints(points, rng, 0.8 if in_world else 0.1))
    if from_detector.any():
        observed[from_detector] = _detect(points[from_detector], orientations[from_detector], detector, rng)
    for index, window in enumerate(windows):
        observed[index] = noise.spoil(observed[index], from_detector[index], rng)
        if in_world:
            legs_only = 0.7 if window.legs_only else LEGS_ONLY_SHARE
            observed[index, :, noise.unmarked(rng, legs_only, NO_ARMS_SHARE)] = np.nan
    filled, seen = (_tensor(np.stack(part)) for part in zip(*map(fill_gaps, observed), strict=True))
    return {
        "points": filled[..., :3], "rays": filled[..., 3:], "visibility": seen,
        "from_detector": torch.from_numpy(from_detector),
    }  # fmt: skip


def _stacked(windows: Sequence[Take], field: str) -> Tensor:
    return torch.stack([getattr(window, field) for window in windows])


def _detect(
    points: np.ndarray, orientations: np.ndarray, detector: DetectorErrors | None, rng: np.random.Generator
) -> np.ndarray:
    """What an image detector would report for true keypoints (B, T, K, 3): (B, T, K, 5)."""
    size = (len(points), 1, 1, 1)
    measured = rng.uniform(0.75, 1.15, size) * (rng.random(size) < 0.9) * (detector is not None)
    in_space, in_image = noise.noisy_detections(points, rng, np.where(measured > 0, rng.uniform(0.25, 0.7, size), 1.0))
    if detector is not None:
        space_error, image_error = detector.sample(points, orientations, rng)
        in_space, in_image = in_space + measured * space_error, in_image + measured * image_error
    hips = points[:, :, :2].mean(2, keepdims=True)
    placed = noise.flattened(points + in_space, rng) + hips * (noise.distance_error(points.shape, rng) - 1)
    return stack_observation(placed, stack_observation(points + in_image)[..., 3:])


def _tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32))

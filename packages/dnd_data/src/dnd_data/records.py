"""What the stages of the pipeline hand to each other."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The background, in the frame and the unit of `Recording.camera_position`."""

    piece: np.ndarray
    """(T,), int. Rows with one number share a frame and a slowly drifting unit; -1 where the travel is unknown."""
    points: np.ndarray
    """(N, 3)"""
    colours: np.ndarray
    """(N, 3), RGB bytes."""
    rows: np.ndarray
    """(N, 2), the first and the last row in which each point was seen."""
    depth_deviation: np.ndarray
    """(N,), of each point's distance from the camera, as a share of it."""


@dataclass(frozen=True, kw_only=True)
class Recording:
    """What every input says about one person, on an even clock. Rows hold NaN where the person is unseen."""

    source: str
    """The file it came from, for messages."""
    fps: float
    frame: Literal["camera", "world"] = "camera"
    """Camera: x right, y down, z forward. World: z up, with the floor at any height."""
    camera_rotation: np.ndarray | None = None
    """(T, 3, 3), from the camera to any fixed frame; NaN in frames where it could not be measured."""
    camera_position: np.ndarray | None = None
    """(T, 3), in that fixed frame, at any scale; NaN in frames where it could not be measured."""
    scene: Scene | None = None
    up: np.ndarray | None = None
    """(T, 3), against gravity, in the camera frame, as the picture's upright edges show it; NaN where they do not."""
    camera_is_still: bool = False
    """The camera neither turns nor travels."""
    camera_stays_put: bool = False
    """It turns by `camera_rotation`, but does not travel."""
    world_drifts: bool = False
    """The world is a pose estimator's, whose heights drift, and not a laboratory's."""
    cuts: tuple[int, ...] = ()
    """Frames that start a new shot."""
    intrinsics: np.ndarray | None = None
    """(3, 3), in pixels of the upright image, where there is one."""
    mass: float | None = None
    """In kilograms, where the file states it."""
    height: float | None = None
    """In metres, likewise."""
    doubts: dict[str, np.ndarray] = field(default_factory=dict)
    """Rows (T,) that must not be trusted, by their reason, which completes "Forces are unreliable: ..."."""
    notices: tuple[str, ...] = ()
    """What was assumed or ignored, one sentence each, for the summary."""


@dataclass(frozen=True, kw_only=True)
class KeypointTrack(Recording):
    """Points on the body, in the order of `KEYPOINT_NAMES`."""

    points: np.ndarray
    """(T, K, 3), absolute, in metres; NaN where missing."""
    rays: np.ndarray | None = None
    """(T, K, 2), x/z and y/z of the detector's image points, which are better than its 3D ones. Video only."""
    visibility: np.ndarray | None = None
    """(T, K), the detector's probability that a point is in view and not hidden. Video only."""

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True, kw_only=True)
class PoseTrack(Recording):
    """Poses of the body model that the reader was given."""

    rotations: np.ndarray
    """(T, 24, 3, 3), parent from child; the root's is into `frame`."""
    pelvis: np.ndarray
    """(T, 3), the position of the pelvis joint, in metres."""
    betas: np.ndarray
    """(10,)"""

    def __len__(self) -> int:
        return len(self.pelvis)


Track = KeypointTrack | PoseTrack


class Batch(TypedDict):
    """Windows for training, at the experiment's frame rate. Float32 and finite: absent labels are zero and masked."""

    # The truth.
    rotations: "Tensor"  # (B, T, 24, 3, 3), parent from child; the root's is into the camera frame
    pelvis: "Tensor"  # (B, T, 3), camera frame
    betas: "Tensor"  # (B, 10)
    camera_rotation: "Tensor"  # (B, T, 3, 3), from the camera to a z-up world
    camera_position: "Tensor"  # (B, T, 3)
    contact: "Tensor"  # (B, T, 4), 0 or 1
    force: "Tensor"  # (B, T, 4, 3), world frame, in body weights
    support: NotRequired["Tensor"]  # (B, T, 5), 0 or 1, in the order of SUPPORT_JOINTS
    support_force: NotRequired["Tensor"]  # (B, T, 5, 3)
    ground: NotRequired["Tensor"]  # (B, T, 2), its height under each foot

    # Which of it exists (bool).
    valid: "Tensor"  # (B, T)
    has_rotations: "Tensor"  # (B,); without them, `joints` is the only label of the pose
    has_world: "Tensor"  # (B,), the camera's pose
    has_floor: "Tensor"  # (B,), the floor is at `ground`, or else flat at z = 0
    has_contact: "Tensor"  # (B,)
    has_force: "Tensor"  # (B,)
    force_known: NotRequired["Tensor"]  # (B, T), the frames whose forces and supports can be trusted
    force_is_measured: NotRequired["Tensor"]  # (B,), by force plates
    joints: "Tensor"  # (B, T, 24, 3), camera frame
    has_joint: "Tensor"  # (B, 24)

    # What the model is told about the camera (bool).
    rotation_is_known: "Tensor"  # (B,)
    camera_is_still: "Tensor"  # (B,)
    travel_is_known: NotRequired["Tensor"]  # (B,)
    told_travel: NotRequired["Tensor"]  # (B, T, 3), float: a carried camera's path, in the first camera's axes
    told_position: NotRequired["Tensor"]  # (B, T, 3), float; with it, the input counts as given in the world

    # The input is a backbone's motion, or keypoints for the lifter, or both.
    initial_rotations: NotRequired["Tensor"]  # (B, T, 24, 3, 3)
    initial_pelvis: NotRequired["Tensor"]  # (B, T, 3)
    initial_betas: NotRequired["Tensor"]  # (B, 10)
    points: NotRequired["Tensor"]  # (B, T, K, 3)
    rays: NotRequired["Tensor"]  # (B, T, K, 2)
    visibility: NotRequired["Tensor"]  # (B, T, K), 0 where missing
    from_detector: NotRequired["Tensor"]  # (B,), bool

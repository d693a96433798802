"""From a stretch of a clip to the model's `Batch`."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from dnd_data.body import load_body
from dnd_data.body.points import turn_root
from dnd_data.datasets.clips import Clip
from dnd_data.datasets.store import StoredClip
from dnd_data.labels.takes import Take
from dnd_data.readers.estimators.hybrik import CROP_FOCAL
from dnd_data.records import Batch
from dnd_data.simulate.filming import film

# Windows of all datasets are stacked, so each must hold the same labels.
_SIMULATED_ONLY = (
    "support", "support_force", "ground", "force_known", "force_is_measured", "travel_is_known", "told_travel",
)  # fmt: skip


@dataclass(frozen=True)
class Windows:
    """How clips are shown to the model."""

    smpl_dir: str
    follow_boxes: bool
    """Replace a still camera by one that travels with the person's box."""
    known_rotation: float
    """How often the model is told how a moving camera turns."""

    def __call__(self, clip: StoredClip, rows: slice, rng: np.random.Generator) -> dict[str, Tensor]:
        return {key: cast(Tensor, value)[0] for key, value in self.batch(clip.open()[rows], rng).items()}

    def batch(self, clip: Clip, rng: np.random.Generator) -> Batch:
        """A batch of one, which holds all of the clip."""
        told = bool(rng.random() < self.known_rotation)
        if clip.camera_rotation is None:
            return self._simulated(clip, told, rng)
        frames, still = len(clip), clip.camera_is_still and not self.follow_boxes
        camera_rotation = clip.tensor("camera_rotation")
        joints = torch.from_numpy(clip.to_camera(clip.joints)).float()
        rotations = torch.eye(3).repeat(frames, 24, 1, 1)
        if clip.rotations is not None:
            rotations = turn_root(clip.tensor("rotations"), camera_rotation.mT)
        camera_position, initial_pelvis = clip.tensor("camera_position"), clip.tensor("initial_pelvis")
        if clip.camera_is_still and self.follow_boxes:
            travel = _crop_camera(clip, joints[:, 0, 2])
            joints, camera_position = (
                joints - travel[:, None],
                camera_position + (camera_rotation @ travel[..., None])[..., 0],
            )
            initial_pelvis = initial_pelvis - _crop_camera(clip, initial_pelvis[:, 2])
        sample: dict[str, Any] = {
            "rotations": rotations, "pelvis": joints[:, 0], "betas": clip.tensor("betas"), "joints": joints,
            "camera_rotation": camera_rotation, "camera_position": camera_position,
            "contact": torch.zeros(frames, 4), "force": torch.zeros(frames, 4, 3),
            "valid": np.array(clip.valid), "has_joint": clip.has_joint, "has_rotations": clip.rotations is not None,
            "has_world": True, "has_floor": clip.has_floor, "has_contact": False, "has_force": False,
            "rotation_is_known": told or still, "camera_is_still": still,
            "initial_rotations": clip.tensor("initial_rotations"), "initial_pelvis": initial_pelvis,
            "initial_betas": clip.tensor("initial_betas"),
        }  # fmt: skip
        return cast(Batch, {key: torch.as_tensor(value)[None] for key, value in sample.items()})

    def _simulated(self, clip: Clip, told: bool, rng: np.random.Generator) -> Batch:
        """Motion capture, filmed by a simulated camera and seen by a simulated backbone."""
        pose = clip.tensor("rotations"), clip.tensor("joints")[:, 0], clip.tensor("betas")
        take = Take(clip.name, *pose, clip.tensor("contact"), clip.tensor("force"))
        batch = film([take], load_body(self.smpl_dir), clip.fps, rng, as_poses=True)
        batch["has_floor"] = batch["has_contact"] = batch["has_force"] = torch.tensor([clip.has_floor])
        batch["rotation_is_known"] = batch["camera_is_still"] | told
        for name in _SIMULATED_ONLY:
            del batch[name]  # type: ignore[misc]
        return batch


def _crop_camera(clip: Clip, distance: Tensor) -> Tensor:
    """Where a camera must be, (T, 3) in the real one's frame, to see just the box around a person at `distance` (T,).

    It keeps the real camera's orientation, as a backbone that is shown only the crop takes it to.
    """
    boxes, intrinsics = clip.tensor("boxes"), clip.tensor("intrinsics")
    sideways = (boxes[:, :2] - intrinsics[:2, 2]) / intrinsics.diagonal()[:2]
    forward = 1 - CROP_FOCAL * boxes[:, 2:] / intrinsics[0, 0]
    return torch.cat([sideways, forward], dim=-1) * distance[:, None]

"""Single images with their poses, to train and test a backbone."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import torch
from torch import Tensor

from dnd_data.body.points import mirror_pose, turn_root
from dnd_data.datasets.images import crop
from dnd_data.datasets.sampling import MixedData
from dnd_data.datasets.sources import Settings, Split
from dnd_data.datasets.store import Store, StoredClip
from dnd_data.errors import InputError
from dnd_data.names import JOINT_NAMES, mirror_order


class Crop(TypedDict):
    """One image of a person, and its labels in the camera frame. A batch has one more axis in front."""

    image: Tensor  # (S, S, 3), RGB bytes
    box: Tensor  # (3,), centre and side in the whole image's pixels
    intrinsics: Tensor  # (3, 3)
    joints: Tensor  # (24, 3)
    has_joint: Tensor  # (24,), bool
    rotations: Tensor  # (24, 3, 3)
    betas: Tensor  # (10,)
    has_rotations: Tensor  # (), bool; it covers the betas too


@dataclass(frozen=True)
class Cropping:
    size: int
    augment: bool

    def __call__(self, stored: StoredClip, rows: slice, rng: np.random.Generator) -> Crop:
        clip = stored.open()[rows]
        assert clip.images is not None
        (image,) = clip.images.read([rows.start])
        box = clip.tensor("boxes")[0]
        if self.augment:
            box = box + box[2] * torch.from_numpy(rng.normal(0, [0.03, 0.03, 0.1]).clip(-0.25, 0.25)).float()
        rotations = torch.eye(3).repeat(24, 1, 1)
        if clip.rotations is not None:
            rotations = turn_root(clip.tensor("rotations"), clip.tensor("camera_rotation").mT)[0]
        sample = Crop(
            image=torch.from_numpy(crop(image, box.numpy(), self.size)),
            box=box,
            intrinsics=clip.tensor("intrinsics"),
            joints=torch.from_numpy(clip.to_camera(clip.joints)[0]).float(),
            has_joint=torch.from_numpy(clip.has_joint),
            rotations=rotations,
            betas=clip.tensor("betas"),
            has_rotations=torch.tensor(clip.rotations is not None),
        )
        return augmented(sample, rng) if self.augment else sample


def augmented(sample: Crop, rng: np.random.Generator) -> Crop:
    """In other colours, at times partly hidden, and mirrored half of the time."""
    size, sample = len(sample["image"]), sample.copy()
    sample["image"] = (sample["image"] * torch.from_numpy(rng.uniform(0.8, 1.2, 3))).clamp(max=255).byte()
    if rng.random() < 0.3:
        (top, left), (height, width) = rng.integers(size, size=2), rng.integers(size // 3 + 1, size=2)
        sample["image"][top : top + height, left : left + width] = torch.from_numpy(rng.integers(256, size=3)).byte()
    return mirrored(sample) if rng.random() < 0.5 else sample


def mirrored(sample: Crop) -> Crop:
    """The mirror image about the box's centre, which falls on pixel S / 2 of the crop."""
    order, sample = mirror_order(JOINT_NAMES), sample.copy()
    sample["image"] = sample["image"].flip(1).roll(1, dims=1)
    sample["intrinsics"] = sample["intrinsics"].clone()
    sample["intrinsics"][0, 2] = 2 * sample["box"][0] - sample["intrinsics"][0, 2]
    sample["joints"] = sample["joints"][order] * torch.tensor([-1.0, 1.0, 1.0])
    sample["has_joint"], sample["rotations"] = sample["has_joint"][order], mirror_pose(sample["rotations"])
    return sample


class Crops(MixedData):
    """Square crops around the person, from 3DPW and Human3.6M.

    Args:
        crop_size: Their side in pixels, which must be the backbone's.
    """

    def __init__(self, crop_size: int = 256, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if "amass" in (*self.weights, self.test_on):
            raise InputError(self.root, "AMASS has no images", "Train the backbone on 3dpw and h36m")
        self.crop_size = crop_size

    @cached_property
    def store(self) -> Store:
        return Store(Settings(self.root, Path(self.smpl_dir), self.fps), self.cache_dir, backbone=None)

    def sampling(self, split: Split) -> Cropping:
        return Cropping(self.crop_size, augment=split == "train")

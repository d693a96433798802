"""What the readers of all datasets share: finding the download, and turning SMPL parameters into a clip."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import torch

from dnd_data.body import Body, load_body, pose_joints
from dnd_data.datasets.clips import Clip
from dnd_data.datasets.images import Images, boxes_around
from dnd_data.errors import InputError
from dnd_data.readers.world import z_up_from

Split = Literal["train", "validation", "test"]
Z_UP_FROM_Y_UP = z_up_from("+y")


@dataclass(frozen=True)
class Settings:
    """All that a reader's result depends on, beside its files."""

    root: Path
    smpl_dir: Path
    fps: float
    h36m_test_cameras: tuple[int, ...] = (4,)
    amass_rates: dict[str, float] = field(default_factory=dict)
    emdb_subset: int = 1


@dataclass(frozen=True)
class Source:
    """The least part of a dataset that can be read by itself."""

    name: str
    files: tuple[Path, ...]
    """The labels, main file first. When one changes, the source is read again."""
    read: Callable[[], Iterable[Clip]]


@dataclass(frozen=True)
class Download:
    """Where a dataset lies, and where it comes from."""

    title: str
    folder_names: tuple[str, ...]
    address: str

    def folder(self, root: Path) -> Path:
        """The dataset's own folder in `root`, whatever its capitals, or else `root` itself."""
        named = (path for path in sorted(root.glob("*")) if path.name.lower() in self.folder_names and path.is_dir())
        return next(named, root)

    def search(self, root: Path, pattern: str) -> list[Path]:
        """What matches `pattern` in the dataset's folder, or in the folders that unpacking tends to add."""
        matches = (sorted(self.folder(root).glob("*/" * depth + pattern)) for depth in range(3))
        return [path for path in next(filter(None, matches), []) if not path.name.startswith(".")]

    def missing(self, root: Path, wanted: str) -> InputError:
        folder = self.folder(root)
        return InputError(
            root / self.folder_names[0] if folder == root else folder,
            f"found no {wanted} of {self.title}",
            f"Get it from {self.address} and unpack it there, or name another data folder with DATA=",
        )


def smpl_clip(
    name: str,
    fps: float,
    parameters: tuple[np.ndarray, np.ndarray, np.ndarray],
    gender: str,
    smpl_dir: Path,
    *,
    y_up: bool = False,
) -> Clip:
    """A clip without a camera, from world `parameters`: rotations (T, 24, 3, 3), `transl` (T, 3) and betas."""
    rotations, transl, betas = (np.array(part, dtype=float) for part in parameters)
    betas = betas.ravel()[:10]
    valid = np.isfinite(rotations).all((1, 2, 3)) & np.isfinite(transl).all(-1)
    body = load_body(smpl_dir, gender)
    rest = body.rest_joints(torch.from_numpy(betas))
    pelvis = rest[0].numpy() + transl
    if y_up:
        rotations[:, 0], pelvis = Z_UP_FROM_Y_UP @ rotations[:, 0], pelvis @ Z_UP_FROM_Y_UP.T
    return Clip(
        name=name,
        fps=fps,
        valid=valid,
        joints=pose_joints(rest, torch.from_numpy(rotations), torch.from_numpy(pelvis))[1].numpy(),
        has_joint=np.ones(24, bool),
        rotations=rotations,
        gender=gender,
        gendered_betas=betas,
        betas=betas if gender == "neutral" else _nearest_betas(load_body(smpl_dir), body, betas),
    )


def filmed(
    clip: Clip, extrinsics: np.ndarray, intrinsics: np.ndarray, images: Images, valid: np.ndarray, *, y_up: bool = False
) -> Clip:
    """The clip before a camera whose `extrinsics`, (T, 3 or 4, 4), lead from the dataset's world to the camera."""
    rotation = extrinsics[:, :3, :3].transpose(0, 2, 1)
    position = -(rotation @ extrinsics[:, :3, 3:])[..., 0]
    if y_up:
        rotation, position = Z_UP_FROM_Y_UP @ rotation, position @ Z_UP_FROM_Y_UP.T
    valid = clip.valid & np.asarray(valid).astype(bool) & np.isfinite(position).all(-1)
    clip = replace(clip, valid=valid, camera_rotation=rotation, camera_position=position)
    outline = clip.joints if clip.h36m_joints is None else clip.h36m_joints
    intrinsics = np.asarray(intrinsics, dtype=float)
    boxes = boxes_around(np.where(valid[:, None, None], clip.to_camera(outline), np.nan), intrinsics, clip.fps)
    return replace(clip, intrinsics=intrinsics, images=images, boxes=boxes)


def _nearest_betas(body: Body, other: Body, other_betas: np.ndarray) -> np.ndarray:
    """The shape of `body` whose mesh is nearest to that of `other`, which has the same vertices."""

    def meshes(model: Body, betas: np.ndarray) -> np.ndarray:
        shapes = torch.from_numpy(betas)
        return (model.rest_vertices(shapes) - model.rest_joints(shapes)[:, :1]).flatten(1).numpy()

    basis = meshes(body, np.eye(11, 10, k=-1))
    return np.linalg.lstsq((basis[1:] - basis[0]).T, meshes(other, other_betas[None])[0] - basis[0])[0]

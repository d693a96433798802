"""Human3.6M, in the official layout or in the JSON one, at 25 Hz: four still cameras in a z-up room."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.body import load_body
from dnd_data.datasets.clips import Clip
from dnd_data.datasets.images import Images, count_frames
from dnd_data.datasets.regressor import SWAP_LEGS, as_smpl_joints, load_regressor
from dnd_data.datasets.sources import Download, Settings, Source, Split, filmed, smpl_clip
from dnd_data.readers.estimators.fields import pose_matrices

DOWNLOAD = Download("Human3.6M", ("h36m", "human3.6m", "human36m"), "http://vision.imar.ro/human3.6m")
FPS, STRIDE = 25.0, 2
# The protocol has no validation subject, and the test subjects must not be watched during training.
SUBJECTS = {"train": (1, 5, 6, 7, 8), "validation": (8,), "test": (9, 11)}
CAMERA_SERIALS = {1: "54138969", 2: "55011271", 3: "58860488", 4: "60457274"}

_17_OF_32 = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]
_CORRUPT_VIDEO = (11, "Directions", 1)
_MISALIGNED_FIT_M = 0.15


def sources(settings: Settings, split: Split) -> list[Source]:
    """One for each subject of the JSON layout, which is preferred for its SMPL fits; else one for each take."""
    cameras = settings.h36m_test_cameras if split == "test" else tuple(CAMERA_SERIALS)
    found = []
    for subject in SUBJECTS[split]:
        if files := DOWNLOAD.search(settings.root, f"annotations/Human36M_subject{subject}_joint_3d.json"):
            labels = (files[0], *sorted(files[0].parent.glob(f"Human36M_subject{subject}_*.json")))
            found.append(Source(f"S{subject}", labels, partial(_read_json, files[0], subject, cameras, settings)))
        else:
            found += _official_sources(subject, cameras, settings)
    return found


def _official_sources(subject: int, cameras: tuple[int, ...], settings: Settings) -> list[Source]:
    folders = ("MyPoseFeatures/D3_Positions", "Poses_D3_Positions")
    files = next(filter(None, (DOWNLOAD.search(settings.root, f"S{subject}/{name}/*.cdf") for name in folders)), [])
    if not files:
        wanted = f"S{subject}/{folders[0]}/*.cdf or annotations/Human36M_subject{subject}_joint_3d.json"
        raise DOWNLOAD.missing(settings.root, wanted)
    metadata = DOWNLOAD.search(settings.root, "metadata.xml")
    if not metadata:
        raise DOWNLOAD.missing(settings.root, "metadata.xml (the cameras, in the official code bundle)")
    return [
        Source(
            f"S{subject}/{file.stem}",
            (file, metadata[0]),
            partial(_read_cdf, file, metadata[0], subject, cameras, settings),
        )
        for file in files
        if not file.stem.startswith("_ALL")
    ]


def _read_cdf(file: Path, metadata: Path, subject: int, cameras: tuple[int, ...], settings: Settings) -> Iterator[Clip]:
    import cdflib

    joints = np.asarray(cdflib.CDF(file).varget("Pose")).reshape(-1, 32, 3)[::STRIDE, _17_OF_32]
    clip = _measured_clip(f"S{subject}/{file.stem}", joints, settings)
    videos = next(folder for folder in file.parents if folder.name == f"S{subject}") / "Videos"
    for camera in cameras:
        if (subject, file.stem, camera) != _CORRUPT_VIDEO:
            video = videos / f"{file.stem}.{CAMERA_SERIALS[camera]}.mp4"
            shown = clip[: (count_frames(video) + 1) // STRIDE]
            yield _seen_from(
                shown, camera, *official_camera(metadata, subject, camera), Images(str(video), step=STRIDE)
            )


def official_camera(metadata: Path, subject: int, camera: int) -> tuple[np.ndarray, np.ndarray]:
    """World-to-camera extrinsics, (3, 4) in metres, and fx, fy, cx, cy, for a camera from 1 to 4."""
    text = ElementTree.parse(metadata).findtext(".//w0", "")
    numbers = np.array(re.findall(r"[^\s,;\[\]]+", text), dtype=float).reshape(300)
    angles, centre_mm = numbers[:264].reshape(4, 11, 2, 3)[camera - 1, subject - 1]
    rotation = Rotation.from_euler("XYZ", angles).as_matrix()
    return np.column_stack([rotation, -rotation @ centre_mm / 1000]), numbers[264:].reshape(4, 9)[camera - 1, :4]


def _read_json(file: Path, subject: int, cameras: tuple[int, ...], settings: Settings) -> Iterator[Clip]:
    def labels(kind: str) -> Any:
        return json.loads(file.with_name(f"Human36M_subject{subject}_{kind}.json").read_bytes())

    kinds = (
        kind for kind in ("SMPL_NeuralAnnot", "smpl_param") if any(file.parent.glob(f"*subject{subject}_{kind}.json"))
    )
    fits: dict[str, Any] = next(map(labels, kinds), {})
    calibration = labels("camera")
    takes = {(action, part): frames for action, parts in labels("joint_3d").items() for part, frames in parts.items()}
    for (action, part), frames in takes.items():
        name = f"s_{subject:02d}_act_{int(action):02d}_subact_{int(part):02d}"
        keys = [str(frame) for frame in range(0, max(map(int, frames)) + 1, STRIDE)]
        clip = _measured_clip(name, np.array([frames.get(key, np.full((17, 3), np.nan)) for key in keys]), settings)
        clip = _with_fits(clip, fits.get(action, {}).get(part, {}), keys, settings)
        for camera in cameras:
            folder, given = file.parent.parent / "images" / f"{name}_ca_{camera:02d}", calibration[str(camera)]
            if folder.is_dir():
                extrinsics = np.column_stack([given["R"], np.ravel(given["t"]) / 1000])
                images = Images(str(folder), f"{folder.name}_%06d.jpg", first=1, step=STRIDE)
                yield _seen_from(clip, camera, extrinsics, np.ravel([given["f"], given["c"]]), images)
            elif (subject, action) != (11, "2"):  # That take has the corrupt video, which releases leave out.
                raise DOWNLOAD.missing(settings.root, f"images/{folder.name}")


def _measured_clip(name: str, right_first_mm: np.ndarray, settings: Settings) -> Clip:
    measured = right_first_mm[:, SWAP_LEGS].astype(float) / 1000
    joints, has_joint = as_smpl_joints(measured, load_regressor(settings.smpl_dir), load_body(settings.smpl_dir))
    valid = np.isfinite(measured).all((1, 2))
    return Clip(
        name=name, fps=FPS, valid=valid, joints=joints, has_joint=has_joint, betas=np.zeros(10), h36m_joints=measured
    )


def _with_fits(clip: Clip, fits: dict[str, Any], keys: list[str], settings: Settings) -> Clip:
    """The clip with its SMPL fits, if most frames have a good one. The other frames then become invalid."""
    if fits and "pose" not in (first := next(iter(fits.values()))):  # One more level, for the camera.
        fits = (
            first if len(fits) <= len(CAMERA_SERIALS) else {key: next(iter(fit.values())) for key, fit in fits.items()}
        )
    if not any(key in fits for key in keys):
        return clip
    poses, transl, betas = (
        np.array([np.ravel(fits[key][field]) if key in fits else np.full(size, np.nan) for key in keys])
        for field, size in (("pose", 72), ("trans", 3), ("shape", 10))
    )
    parameters = pose_matrices(poses), transl, np.nanmedian(betas, axis=0)
    fitted = smpl_clip(clip.name, FPS, parameters, "neutral", settings.smpl_dir)
    misfit = np.linalg.norm(fitted.joints - clip.joints, axis=-1)[:, clip.has_joint].mean(-1)
    valid = clip.valid & fitted.valid & (misfit < _MISALIGNED_FIT_M)
    return replace(fitted, valid=valid, h36m_joints=clip.h36m_joints) if valid.mean() > 0.5 else clip


def _seen_from(clip: Clip, camera: int, extrinsics: np.ndarray, lens: np.ndarray, images: Images) -> Clip:
    fx, fy, cx, cy = lens
    intrinsics = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    clip = filmed(clip, np.broadcast_to(extrinsics, (len(clip), 3, 4)), intrinsics, images, clip.valid)
    return replace(clip, name=f"{clip.name}_ca_{camera:02d}", camera_is_still=True, has_floor=True)

"""The project's own input archives, of keypoints or of SMPL parameters."""

import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.names import JOINT_NAMES, LIMB_JOINTS
from dnd_data.readers import keypoints
from dnd_data.readers.point_names import keypoint_labels, plain
from dnd_data.records import KeypointTrack, PoseTrack, Track

if TYPE_CHECKING:
    from dnd_data.body import Body

Arrays = dict[str, np.ndarray]

_COMMON_KEYS = ("fps", "frame", "camera_rotation", "camera_position")
_KEYPOINT_KEYS = ("keypoints", "keypoint_names")
_POSE_KEYS = ("poses", "trans", "betas")
_SAVE_AGAIN = "Save it again with numpy.savez"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError, MemoryError)


def array_names(path: Path) -> set[str]:
    """The arrays in a zip archive; none if it is of another kind. Refuses one that would unpack too large."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*_DAMAGE, ValueError) as error:
        raise InputError(path, "the archive is cut short or damaged", "Copy or save it again") from error
    limits.check_size(path, sum(member.file_size for member in members))
    return {member.filename.removesuffix(".npy") for member in members if member.filename.endswith(".npy")}


def read_npz(path: Path, body: "Body", fps: float | None = None) -> Track:
    """Keypoints if the archive has them, else SMPL parameters as poses of `body`. `fps` overrides its rate."""
    names = array_names(path)
    if {"format_version", "grf"} <= names:
        raise InputError(path, "it is a result, not an input", "Open it with dnd.load, or run on the original file")
    if not names & {"keypoints", "poses"}:
        cause = f"it holds neither keypoints nor poses, but {', '.join(sorted(names)[:8]) or 'nothing'}"
        raise InputError(path, cause, "Save fps with keypoints and keypoint_names, or with poses and trans")
    known = _COMMON_KEYS + (_KEYPOINT_KEYS if "keypoints" in names else _POSE_KEYS)
    arrays = {key: _load(path, key) for key in known if key in names}
    notices = [f"These arrays were ignored: {', '.join(sorted(unused)[:8])}."] if (unused := names - {*known}) else []
    if "keypoints" in arrays:
        points = _keypoints(path, arrays)
        recording = _recording(path, arrays, len(points), fps, notices)
        notices += _check_placement(path, points, arrays, recording["frame"]) + keypoints.partial_body_notices(points)
        return KeypointTrack(points=points, notices=tuple(notices), **recording)
    return _pose_track(path, arrays, body, fps, notices)


def _load(path: Path, key: str) -> np.ndarray:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(f"{key}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    except (*_DAMAGE, ValueError) as error:
        if "allow_pickle" in str(error):
            cause = f"{key} holds Python objects, which are not safe to load"
            raise InputError(path, cause, "Save it as an array of numbers or of strings") from error
        raise InputError(path, f"its array {key} is cut short or damaged", _SAVE_AGAIN) from error


def _numbers(path: Path, arrays: Arrays, key: str, *shapes: tuple[int | str, ...]) -> np.ndarray:
    """The array as float64, if it has one of the `shapes`, in which a letter stands for any size."""
    wanted = " or ".join(str(shape).replace("'", "") for shape in shapes)
    if key not in arrays:
        raise InputError(path, f"it has no {key}", f"Add it, with shape {wanted}")
    array = arrays[key]
    if array.dtype.kind not in "fiu":
        raise InputError(path, f"{key} holds {array.dtype.name} values", "Save it as real numbers")
    for shape in shapes:
        if len(shape) == array.ndim and all(
            isinstance(a, str) or a == b for a, b in zip(shape, array.shape, strict=True)
        ):
            limits.check_size(path, 8 * array.size)
            array = array.astype(float)
            if (np.abs(array) > 1e9).any():
                raise InputError(path, f"{key} has infinite or enormous values", "Mark what is missing with NaN")
            return array
    raise InputError(path, f"{key} has shape {array.shape}", f"It must have shape {wanted}")


def _words(array: np.ndarray) -> list[str]:
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip() for item in array.flat]


def _recording(path: Path, arrays: Arrays, frames: int, fps: float | None, notices: list[str]) -> dict[str, Any]:
    """The fields that both kinds of track have."""
    if fps is None:
        if "fps" not in arrays:
            raise InputError(path, "it has no fps", "Add it, or give the rate with --fps")
        fps = _numbers(path, arrays, "fps", (), (1,)).item()
    limits.check_clock(path, frames, fps, limits.MAX_CAPTURE_FPS)
    frame = " ".join(_words(arrays.get("frame", np.array("camera")).ravel()[:2])).lower()
    if frame not in ("camera", "world"):
        raise InputError(path, f"its frame is {frame[:30]!r}", 'It must be "camera" or "world"')
    recording = {"source": str(path), "fps": float(fps), "frame": frame}
    if frame == "camera":
        return recording | _camera(path, arrays, frames)
    if ignored := [key for key in ("camera_rotation", "camera_position") if key in arrays]:
        notices.append(f"The motion is in the world already, so this was ignored: {', '.join(ignored)}.")
    return recording


def _camera(path: Path, arrays: Arrays, frames: int) -> Arrays:
    """The camera's rotation and position, as far as they are given. A row with any NaN is unknown altogether."""
    if "camera_rotation" not in arrays:
        if "camera_position" in arrays:
            remedy = "Add the rotation from the camera to the frame of those positions"
            raise InputError(path, "it has camera_position without camera_rotation", remedy)
        return {}
    rotation = _numbers(path, arrays, "camera_rotation", (frames, 3, 3))
    known = np.isfinite(rotation).all((1, 2))
    rotation[~known] = np.nan
    u, stretch, vt = np.linalg.svd(rotation[known])
    if (np.abs(stretch - 1) > 0.02).any() or (np.linalg.det(rotation[known]) < 0).any():
        remedy = "Give proper rotation matrices, with NaN where the rotation is unknown"
        raise InputError(path, "camera_rotation holds matrices that are not rotations", remedy)
    rotation[known] = u @ vt
    if "camera_position" not in arrays:
        return {"camera_rotation": rotation}
    position = _numbers(path, arrays, "camera_position", (frames, 3))
    position[~(known & np.isfinite(position).all(1))] = np.nan
    return {"camera_rotation": rotation, "camera_position": position}


def _keypoints(path: Path, arrays: Arrays) -> np.ndarray:
    values = _numbers(path, arrays, "keypoints", ("T", "K", 3))
    limits.check_clock(path, len(values), limits.MAX_FPS)  # The true rate is checked later, with the other fields.
    names = arrays.get("keypoint_names")
    if names is None or names.dtype.kind not in "US" or names.shape != values.shape[1:2]:
        cause = f"keypoint_names does not name its {values.shape[1]} keypoints"
        raise InputError(path, cause, "Save one string for each, such as left_hip")
    labels = _words(names)
    keypoints.check_one_person(path, labels)
    found, spelt = keypoint_labels(labels), [plain(label) for label in labels]
    if repeated := [label for label in found.values() if spelt.count(plain(label)) > 1]:
        raise InputError(path, f"keypoint_names has {repeated[0]} more than once", "Give each keypoint its own name")
    points = keypoints.stack_keypoints(path, {name: values[:, labels.index(label)] for name, label in found.items()})
    keypoints.check_scale(path, points, "Give the keypoints in metres")
    keypoints.check_sides(path, points)
    return points


def _check_placement(path: Path, points: np.ndarray, arrays: Arrays, frame: str) -> list[str]:
    """Refuse points that cannot be in `frame`, and return notices about ones that are unlikely to be."""
    keypoints.check_not_hip_centred(path, points)
    if frame == "world":
        if (up := keypoints.up_axis(points, {"+z": 1.05})) != "+z":
            raise InputError(
                path, f"the person stands along {up}, but the world has z up", "Turn the data so that it does"
            )
        up = keypoints.up_axis(points, {"+z": 0.8})
        return (
            [] if up == "+z" else [f"The person seems to lie along {up}. If they stand, turn the data so that z is up."]
        )
    keypoints.check_in_front_of_camera(path, points)
    up = keypoints.up_axis(points, {"-y": 0.8})
    if up in ("+y", "+z") and not arrays.keys() & {"frame", "camera_rotation"}:
        remedy = 'Save frame="world" and turn z up, or confirm with frame="camera"'
        raise InputError(path, f"the head is towards {up}, but the default camera frame has y down", remedy)
    return []


def _pose_track(path: Path, arrays: Arrays, body: "Body", fps: float | None, notices: list[str]) -> PoseTrack:
    import roma
    import torch

    from dnd_data.body import RETARGETED_NOTICE, from_smpl, pose_joints
    from dnd_data.body.loading import FREE_BODY_NAME

    poses = _numbers(path, arrays, "poses", ("T", 24, 3), ("T", 72)).reshape(-1, len(JOINT_NAMES), 3)
    trans = _numbers(path, arrays, "trans", (len(poses), 3))
    betas = _numbers(path, arrays, "betas", (10,), (1, 10)).ravel() if "betas" in arrays else np.zeros(10)
    recording = _recording(path, arrays, len(poses), fps, notices)
    seen = np.isfinite(poses).all((1, 2)) & np.isfinite(trans).all(1)
    keypoints.check_enough_frames(path, seen.sum())
    if not (np.abs(betas) < 20).all():
        raise InputError(path, "its betas are NaN or far outside SMPL's range", "Correct them or leave them out")
    if np.median(np.abs(poses[seen, 1:]).max((1, 2))) > 2 * np.pi:
        raise InputError(path, "its poses are too large to be radians", "Convert them from degrees")
    speed = np.linalg.norm(np.diff(trans[seen], axis=0), axis=1) * recording["fps"]
    if np.median(speed) > 50 or (recording["frame"] == "camera" and np.median(trans[seen, 2]) > 300):
        raise InputError(path, "its trans is too large to be metres", "Convert it from millimetres or centimetres")

    rotations, pelvis, betas = from_smpl(body, roma.rotvec_to_rotmat(torch.from_numpy(poses)).numpy(), trans, betas)
    rest = body.rest_joints(torch.from_numpy(betas))
    joints = pose_joints(rest, torch.from_numpy(rotations[seen]), torch.from_numpy(pelvis[seen]))[1]
    notices += _check_placement(path, joints.numpy()[:, LIMB_JOINTS], arrays, recording["frame"])
    notices += [RETARGETED_NOTICE] if body.name == FREE_BODY_NAME else []
    recording["world_drifts"] = recording["frame"] == "world"  # SMPL parameters mostly come from an estimator.
    return PoseTrack(rotations=rotations, pelvis=pelvis, betas=betas, notices=tuple(notices), **recording)

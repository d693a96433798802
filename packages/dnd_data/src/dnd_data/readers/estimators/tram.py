"""TRAM's `results/<video>/`: people in the camera frame, and the camera's path through a y-up world."""

from pathlib import Path
from typing import Any

import numpy as np

from dnd_data.errors import InputError
from dnd_data.files import safe_pickle
from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.result import Person, Result

CAMERA_FILE, PEOPLE_FILES = "camera.npy", "hps/hps_track_*.npy"


def parse_folder(folder: Path) -> Result | None:
    """Everyone in it, or None if it is another kind of folder."""
    files = sorted(folder.glob(PEOPLE_FILES), key=lambda file: (len(file.name), file.name))
    if not files:
        return None
    return _result([Fields(file, "TRAM", safe_pickle.load(file)) for file in files], folder / CAMERA_FILE)


def parse_part(path: Path, content: dict[str, Any]) -> Result:
    """From one of the folder's files: that person, or for the camera's file everyone."""
    if "pred_rotmat" in content:
        folder = path.absolute().parent
        return _result(
            [Fields(path, "TRAM", content)], (folder.parent if folder.name == "hps" else folder) / CAMERA_FILE
        )
    if (result := parse_folder(path.parent)) is None:
        raise InputError(path, f"it is TRAM's camera, with no {PEOPLE_FILES} beside it", "Give TRAM's whole folder")
    return result


def _result(everyone: list[Fields], camera_file: Path) -> Result:
    if not camera_file.is_file():
        notice = f"TRAM's {CAMERA_FILE} was not found, so the camera's motion was estimated from the person alone."
        return Result(estimator="TRAM", people=[_person(each, None) for each in everyone], up=None, notices=(notice,))
    camera = Fields(camera_file, "TRAM", safe_pickle.load(camera_file))
    rotation = camera.matrices("world_cam_R", None, 1)[:, 0]
    world_from_camera = np.concatenate([rotation, camera.rows("world_cam_T", len(rotation), 3, 1)], axis=-1)
    people = [_person(fields, world_from_camera) for fields in everyone]
    return Result(estimator="TRAM", people=people, up="+y", frame_count=len(rotation))


def _person(fields: Fields, world_from_camera: np.ndarray | None) -> Person:
    rotations = fields.matrices("pred_rotmat", None, 24)
    frames = fields.frames("frame", len(rotations))
    if world_from_camera is not None and frames.max(initial=0) >= len(world_from_camera):
        raise fields.error(f"it has more frames than the {len(world_from_camera)} of its {CAMERA_FILE}")
    return Person(
        frames=frames,
        rotations=rotations,
        transl=fields.rows("pred_trans", len(rotations), 3),
        betas=fields.betas("pred_shape"),
        world_from_frame=None if world_from_camera is None else world_from_camera[frames],
    )

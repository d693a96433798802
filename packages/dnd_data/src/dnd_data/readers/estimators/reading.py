"""Finding out whose result a file is."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dnd_data.errors import InputError
from dnd_data.files import safe_pickle
from dnd_data.readers.estimators import aist, amass, gvhmr, hybrik, phalp, tram, vibe, wham
from dnd_data.readers.estimators.result import Result
from dnd_data.readers.npz import array_names
from dnd_data.records import Track

if TYPE_CHECKING:
    from dnd_data.body import Body


def read_estimator(
    path: str | PathLike[str], *, fps: float | None = None, body: "Body", focal_px: float | None = None
) -> list[Track] | None:
    """One track for each person, the longest first; or None if the file is no known estimator's.

    `fps` is needed where the format has no rate. `focal_px` sets the distance where it has no world.
    """
    path = Path(path)
    result = _parse(path, focal_px)
    if result is None:
        return None
    from dnd_data.readers.estimators.tracks import make_tracks

    return list(make_tracks(path, result, fps, body))


def _parse(path: Path, focal_px: float | None) -> Result | None:
    if path.is_dir():
        return tram.parse_folder(path)
    if safe_pickle.looks_pickled(path):
        return _parse_content(path, safe_pickle.load(path), focal_px)
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    return amass.parse(path, amass.load_arrays(path)) if is_archive and amass.matches(array_names(path)) else None


def _parse_content(path: Path, content: Any, focal_px: float | None) -> Result | None:
    if not isinstance(content, dict):
        return None
    if not content:
        raise InputError(path, "it is empty: the estimator found nobody", "Film the whole body, for a second or more")
    if "pred_thetas" in content:
        return hybrik.parse(path, content, focal_px)
    if "smpl_poses" in content:
        return aist.parse(path, content)
    if content.keys() & gvhmr.WORLD_KEYS:
        return gvhmr.parse(path, content)
    if content.keys() & {"pred_rotmat", "world_cam_R"}:
        return tram.parse_part(path, content)
    if amass.matches(content.keys()):
        return amass.parse(path, content)
    first = next(iter(content.values()))
    keys = first.keys() if isinstance(first, dict) else set()
    if "orig_cam" in keys:
        return vibe.parse(path, content, focal_px)
    if {"pose", "trans"} <= keys or "pose_world" in keys:
        return wham.parse(path, content)
    return phalp.parse(path, content, focal_px) if "tid" in keys else None

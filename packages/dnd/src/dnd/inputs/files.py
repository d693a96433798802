"""Every input but video, recognised by its content."""

import math
import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.c3d import parse_c3d
from dnd_data.readers.keypoint_csv import find_header, read_keypoint_csv
from dnd_data.readers.marker_map import read_marker_map
from dnd_data.readers.markers import MarkerTrial, marker_tracks
from dnd_data.readers.npz import array_names, read_npz
from dnd_data.readers.text import decode, read_bytes
from dnd_data.readers.trc import parse_trc
from dnd_data.records import Track

if TYPE_CHECKING:
    from dnd_data.body import Body

_HEAD_BYTES = 2**17
_BY_FRAME = ("points", "rotations", "pelvis", "camera_rotation", "camera_position")
_FORMATS = (
    "Give a video, BVH, TRC, C3D, a CSV with columns such as left_hip_x, an input .npz, or a pose estimator's result"
)


def read_tracks(
    path: str | PathLike[str],
    *,
    fps: float | None = None,
    body: "Body",
    static_trial: str | PathLike[str] | None = None,
    markers: str | PathLike[str] | None = None,
    focal_px: float | None = None,
) -> list[Track]:
    """One track for each person in the file.

    `fps` overrides the file's rate, `static_trial` calibrates markers, the file `markers` says which label is which
    marker, and `focal_px` places an estimator's crops.
    """
    path = Path(path)
    if fps is not None and not fps > 0:
        raise InputError(path, f"the frame rate cannot be {fps:g}", "Give the true rate with --fps")
    kind = "folder" if path.is_dir() else _recognise(path)
    if kind in ("trc", "c3d"):
        mapping = None if markers is None else read_marker_map(Path(markers))
        static = None if static_trial is None else _read_markers(Path(static_trial), None)
        return [_thinned(track) for track in marker_tracks(_read_markers(path, fps), static, mapping)]
    if static_trial is not None:
        raise InputError(path, "it holds no markers, so a static trial cannot apply", "Leave the static trial out")
    if markers is not None:
        raise InputError(path, "it is no TRC or C3D file, so --markers cannot apply", "Leave --markers out")
    return [_thinned(track) for track in _read_without_markers(path, kind, fps, body, focal_px)]


def _read_without_markers(
    path: Path, kind: str, fps: float | None, body: "Body", focal_px: float | None
) -> list[Track]:
    if kind == "bvh":
        from dnd_data.readers.bvh import read_bvh

        return [read_bvh(path, body, fps=fps)]
    if kind == "csv":
        return [read_keypoint_csv(path, fps)]
    if kind == "npz":
        return [read_npz(path, body, fps)]
    if kind != "text":
        from dnd_data.readers.estimators import read_estimator

        if (tracks := read_estimator(path, fps=fps, body=body, focal_px=focal_px)) is not None:
            return tracks
    if kind == "other npz":
        return [read_npz(path, body, fps)]  # Its refusal says which arrays are wanted.
    if kind == "folder":
        raise InputError(path, "the folder holds neither images nor TRAM's results", "Name the files in it instead")
    raise InputError(path, "its content is in no format that can be read", _FORMATS)


def _thinned(track: Track) -> Track:
    """Laboratories often capture faster than `limits.MAX_FPS`."""
    step = math.ceil(track.fps / (1.01 * limits.MAX_FPS))
    if step == 1:
        return track
    notice = f"One frame in {step} was kept: the result has {track.fps / step:g} per second, not {track.fps:g}."
    kept = {name: rows[::step] for name in _BY_FRAME if (rows := getattr(track, name, None)) is not None}
    return replace(track, fps=track.fps / step, notices=(*track.notices, notice), **kept)


def _recognise(path: Path) -> str:
    if not path.is_file():
        raise InputError(
            path, "it is not a regular file" if path.exists() else "there is no such file", "Check the path"
        )
    head = read_bytes(path, _HEAD_BYTES)
    if head.startswith(b"PK"):
        names = array_names(path)
        is_ours = "keypoints" in names or ("fps" in names and not any(name.startswith("mocap_") for name in names))
        return "npz" if is_ours else "other npz" if names else "binary"
    if head[1:2] == b"\x50" and b"\0" in head[2:512]:  # Every C3D file has this second byte.
        return "c3d"
    text = decode(head)
    if not text.strip() and path.stat().st_size < _HEAD_BYTES:
        raise InputError(path, "the file is empty", "Copy or export it again")
    if re.search(r"^[ \t]*(HIERARCHY\b|ROOT[ \t])", text[:4096], re.IGNORECASE | re.MULTILINE):
        return "bvh"
    if re.search(r'^[ \t"]*(PathFileType|DataRate)\b', text[:4096], re.IGNORECASE | re.MULTILINE):
        return "trc"
    if "\0" in text:
        return "binary"
    if find_header(path, text.split("\n")):
        return "csv"
    return "binary" if text[0] in "(c" else "text"  # The oldest pickle protocol is plain text.


def _read_markers(path: Path, fps: float | None) -> MarkerTrial:
    kind = _recognise(path)
    if kind == "trc":
        return parse_trc(path, fps)
    if kind != "c3d":
        raise InputError(path, "a static trial must hold markers", "Give a TRC or C3D file")
    return parse_c3d(path, fps)

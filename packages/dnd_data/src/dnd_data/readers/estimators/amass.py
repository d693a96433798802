"""AMASS, and the files that imitate it: one person in a world, as SMPL, SMPL+H or SMPL-X."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.result import Person, Result
from dnd_data.readers.npz import _load as load_array
from dnd_data.readers.npz import array_names

_RATE_KEYS = ("mocap_frame_rate", "mocap_framerate")
_MARKS = (*_RATE_KEYS, "gender", "dmpls", "root_orient")
_USED_KEYS = {*_RATE_KEYS, "fps", "poses", "root_orient", "pose_body", "trans", "betas", "gender", "surface_model_type"}
_SMPL, _SMPLH, _SMPLX = 72, 156, 165  # Numbers in a pose.


def matches(keys: Collection[Any]) -> bool:
    """Whether a file is a motion, and has a key that the project's own input archives lack."""
    is_motion = "trans" in keys and ("poses" in keys or "pose_body" in keys)
    return is_motion and "frame" not in keys and any(key in keys for key in _MARKS)


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """Only those that are used, since some of the others are pickles."""
    return {key: load_array(path, key) for key in array_names(path) & _USED_KEYS}


def parse(path: Path, content: dict[str, Any]) -> Result:
    fields = Fields(path, "AMASS", content)
    transl = fields.rows("trans", None, 3)
    poses, is_smplx = _poses(fields, len(transl))
    betas = fields.betas("betas") if "betas" in fields and not is_smplx else None
    person = Person(frames=np.arange(len(transl)), rotations=fields.from_axis_angles(poses), transl=transl, betas=betas)
    rate = next((fields.numbers(key) for key in (*_RATE_KEYS, "fps") if key in fields), None)
    if rate is not None and rate.size != 1:
        raise fields.error("its frame rate is not one number")
    try:
        gender = read_gender(content.get("gender", "neutral"))
    except ValueError as error:
        raise fields.error(str(error)) from None
    fps = None if rate is None else rate.item()
    return Result(estimator="AMASS", people=[person], up="+z", up_is_certain=False, gender=gender, fps=fps)


def read_gender(value: Any) -> str:
    """From a word or its first letter, as text or bytes, bare or in an array."""
    text = _word(value)
    for gender in ("female", "male", "neutral"):
        if text in (gender, gender[0]):
            return gender
    raise ValueError(f"the gender {text[:30]!r} is unknown")


def _word(value: Any) -> str:
    words = (item.decode("latin1") if isinstance(item, bytes) else str(item) for item in np.ravel(value)[:2].tolist())
    # Some tools save the text of a byte string's repr.
    return " ".join(words).strip().lower().removeprefix("b'").removesuffix("'")


def _poses(fields: Fields, count: int) -> tuple[np.ndarray, bool]:
    """(N, 66 or 72), and whether they are SMPL-X's."""
    is_smplx = "smplx" in _word(fields.content.get("surface_model_type", ""))
    if "poses" not in fields:
        return np.column_stack([fields.rows("root_orient", count, 3), fields.rows("pose_body", count, 63)]), is_smplx
    size = int(np.prod(fields.numbers("poses").shape[1:]))
    if size not in (66, _SMPL, _SMPLH, _SMPLX):
        raise fields.error(f"its poses have {size} numbers, not {_SMPL}, {_SMPLH} or {_SMPLX}")
    poses = fields.rows("poses", count, size)
    return poses if size == _SMPL else poses[:, :66], is_smplx or size == _SMPLX

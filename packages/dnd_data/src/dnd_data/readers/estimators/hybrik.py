"""HybrIK's `res.pk`: one person in the camera frame."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.lens import choose_lens
from dnd_data.readers.estimators.result import Person, Result

CROP_FOCAL = 1000 / 256  # HybrIK's focal length, in widths of the crop.


def parse(path: Path, content: dict[str, Any], focal_px: float | None) -> Result:
    fields = Fields(path, "HybrIK", content)
    rotations = _rotations(fields)
    count = len(rotations)
    sizes = np.column_stack([fields.rows("width", count), fields.rows("height", count)])
    intrinsics, notice = choose_lens(fields, sizes, focal_px)
    pelvis, corners = fields.rows("transl", count, 3), fields.rows("bbox", count, 4)
    side = corners[:, 2] - corners[:, 0]
    pelvis[:, 2] *= intrinsics[0, 0] / (CROP_FOCAL * np.where(side > 0, side, np.nan))
    betas = fields.betas("pred_betas")
    person = Person(
        frames=_frames(fields, count), rotations=rotations, transl=pelvis, betas=betas, transl_places="pelvis"
    )
    return Result(estimator=fields.estimator, people=[person], up=None, intrinsics=intrinsics, notices=(notice,))


def _rotations(fields: Fields) -> np.ndarray:
    """(N, 24, 3, 3). Older versions wrote quaternions, with the real part first."""
    if math.prod(fields.numbers("pred_thetas").shape[1:]) != 24 * 4:
        return fields.matrices("pred_thetas", None, 24)
    quats_wxyz = fields.rows("pred_thetas", None, 24, 4)
    seen = np.isfinite(quats_wxyz).all((1, 2))
    if (np.abs(np.linalg.norm(quats_wxyz[seen], axis=-1) - 1) > 0.1).any():
        raise fields.error("its pred_thetas holds quaternions that are not rotations")
    rotations = np.full((len(seen), 24, 3, 3), np.nan)
    turns = Rotation.from_quat(quats_wxyz[seen].reshape(-1, 4), scalar_first=True)
    rotations[seen] = turns.as_matrix().reshape(-1, 24, 3, 3)
    return rotations


def _frames(fields: Fields, count: int) -> np.ndarray:
    """The demo numbers its images from 1, and skips those before it first finds the person."""
    names = np.ravel(fields.content.get("img_path", []))
    numbers = [int(match[1]) for name in names if (match := re.search(r"(?<!\d)(\d{1,8})\.\w+$", str(name)))]
    if len(set(numbers)) != count or len(numbers) != count:
        return np.arange(count)
    return np.array(numbers) - min(1, *numbers)

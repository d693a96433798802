"""VIBE's `vibe_output.pkl`: several people, each before a weak-perspective camera."""

from pathlib import Path
from typing import Any

import numpy as np

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.lens import choose_lens
from dnd_data.readers.estimators.result import Person, Result


def parse(path: Path, content: dict[Any, Any], focal_px: float | None) -> Result:
    everyone = [Fields(path, "VIBE", person) for person in content.values()]
    intrinsics, notice = choose_lens(everyone[0], np.concatenate([_image_sizes(each) for each in everyone]), focal_px)
    people = [_person(fields, intrinsics) for fields in everyone]
    return Result(estimator="VIBE", people=people, up=None, intrinsics=intrinsics, notices=(notice,))


def _camera(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """The scale, in half images per metre, and the shift in metres: (N, 2) each."""
    scale, shift = np.split(fields.rows("orig_cam", None, 4), 2, axis=1)
    return np.where(scale > 0, scale, np.nan), shift


def _image_sizes(fields: Fields) -> np.ndarray:
    """The file does not store them, but it gives one scale twice: for the crop and for the image."""
    scale, _ = _camera(fields)
    return fields.rows("pred_cam", len(scale), 3)[:, :1] * fields.rows("bboxes", len(scale), 4)[:, 2:3] / scale


def _person(fields: Fields, intrinsics: np.ndarray) -> Person:
    scale, shift = _camera(fields)
    return Person(
        frames=fields.frames("frame_ids", len(scale)),
        rotations=fields.from_axis_angles(fields.rows("pose", len(scale), 72)),
        transl=np.column_stack([shift, intrinsics[0, 0] / (scale[:, 0] * intrinsics[0, 2])]),
        betas=fields.betas("betas"),
    )

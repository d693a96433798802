"""The one form into which every estimator's file is parsed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Person:
    """SMPL parameters, for the frames in which one person was seen. A row with NaN counts as unseen."""

    frames: np.ndarray
    """(N,), counted from 0."""
    rotations: np.ndarray
    """(N, 24, 3, 3)"""
    transl: np.ndarray
    """(N, 3), in metres."""
    betas: np.ndarray | None
    """(10,) or (N, 10); None where they belong to another shape space than SMPL's."""
    transl_places: Literal["origin", "pelvis", "mid_hip"] = "origin"
    """The point that `transl` gives. In SMPL's own convention it shifts the mesh's origin."""
    world_from_frame: np.ndarray | None = None
    """(N, 3, 4), rotation and shift, for parameters that are given in a moving camera's frame."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """What an estimator made of one recording."""

    estimator: str
    people: list[Person]
    up: Literal["+y", "+z"] | None
    """The world's vertical; None in the camera frame."""
    up_is_certain: bool = True
    gender: str = "neutral"
    """Of the model to which the betas belong."""
    fps: float | None = None
    frame_count: int = 0
    cuts: tuple[int, ...] = ()
    intrinsics: np.ndarray | None = None
    notices: tuple[str, ...] = ()

"""Choosing between the free body and SMPL."""

from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np

from dnd_data.body.model import Body

FREE_BODY_NAME = "dnd-free-1"
FREE_BODY_FILE = Path(__file__).with_name("free_body.npz")


def load_body(smpl_dir: str | PathLike[str] | None = None, gender: str = "neutral") -> Body:
    """The free body, or SMPL from the user's own model files. `gender` chooses among the latter."""
    if smpl_dir is None:
        return _free_body()
    from dnd_data.body.smpl import load_smpl

    return load_smpl(smpl_dir, gender)


@cache
def _free_body() -> Body:
    with np.load(FREE_BODY_FILE, allow_pickle=False) as asset:
        return Body(
            name=FREE_BODY_NAME,
            vertex_basis=asset["vertex_basis"],
            joint_basis=asset["joint_basis"],
            faces=asset["faces"],
            skin_weights=asset["skin_weights"],
            length_tolerance=2e-4,
        )

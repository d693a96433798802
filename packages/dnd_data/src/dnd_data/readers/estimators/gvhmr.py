"""GVHMR's `hmr4d_results.pt` and GEM's `smpl_params.pt`: one person in a y-up world, as SMPL-X."""

from pathlib import Path
from typing import Any

import numpy as np

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.result import Person, Result

WORLD_KEYS = {"smpl_params_global": "GVHMR", "body_params_global": "GEM"}


def parse(path: Path, content: dict[str, Any]) -> Result:
    key = next(key for key in WORLD_KEYS if key in content)
    fields = Fields(path, WORLD_KEYS[key], content[key])
    transl = fields.rows("transl", None, 3)
    poses = np.column_stack([fields.rows("global_orient", len(transl), 3), fields.rows("body_pose", len(transl), 63)])
    # SMPL-X has its rest pelvis elsewhere than SMPL, which in a world is only a constant shift.
    person = Person(frames=np.arange(len(transl)), rotations=fields.from_axis_angles(poses), transl=transl, betas=None)
    return Result(estimator=fields.estimator, people=[person], up="+y")

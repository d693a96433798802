"""The motions of AIST++: one dancer in a y-up world, at 60 Hz, with a path in the unit of its cameras."""

from pathlib import Path
from typing import Any

import numpy as np

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.result import Person, Result

FPS = 60.0


def parse(path: Path, content: dict[str, Any]) -> Result:
    fields = Fields(path, "AIST++", content)
    transl = fields.rows("smpl_trans", None, 3)
    rotations = fields.from_axis_angles(fields.rows("smpl_poses", len(transl), 72))
    if "smpl_scaling" not in fields:  # Programs that generate dances write these keys in metres, at their own rate.
        person = Person(frames=np.arange(len(transl)), rotations=rotations, transl=transl, betas=None)
        return Result(estimator=fields.estimator, people=[person], up="+y", up_is_certain=False)
    units_per_metre = fields.numbers("smpl_scaling").ravel()
    if units_per_metre.size != 1 or not units_per_metre[0] > 1e-6:
        raise fields.error("its smpl_scaling is not one positive number")
    person = Person(frames=np.arange(len(transl)), rotations=rotations, transl=transl / units_per_metre, betas=None)
    return Result(estimator=fields.estimator, people=[person], up="+y", fps=FPS)

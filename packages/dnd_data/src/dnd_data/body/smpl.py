"""SMPL, from the licensed model files as they are downloaded, posed by `smplx`."""

import re
from functools import lru_cache
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dnd_data.body.model import Body
from dnd_data.errors import InputError
from dnd_data.files import safe_pickle
from dnd_data.names import PARENTS

GENDERS = ("neutral", "female", "male")
_REMEDY = "Register at https://smpl.is.tue.mpg.de, and unpack version 1.1.0 of the Python models there"


class SMPL(Body):
    """Everything but the posed mesh follows from the shape space, as for any body."""

    def __init__(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        shapes, regressor = arrays["shapedirs"][..., :10], arrays["J_regressor"]
        mesh = np.concatenate([arrays["v_template"][None], shapes.transpose(2, 0, 1)])
        super().__init__(
            name=name,
            vertex_basis=mesh,
            joint_basis=regressor @ mesh,
            faces=arrays["f"],
            skin_weights=arrays["weights"],
        )
        parts = (mesh[0], shapes, arrays["posedirs"].reshape(-1, 207).T, regressor)
        self._skinning = [torch.tensor(part, dtype=torch.float32) for part in parts]

    def vertices(self, betas: Tensor, rotations: Tensor, pelvis: Tensor) -> Tensor:
        """(..., V, 3), for local `rotations` (..., 24, 3, 3) and the position of the `pelvis` (..., 3)."""
        from smplx.lbs import lbs

        leading = torch.broadcast_shapes(betas.shape[:-1], rotations.shape[:-3], pelvis.shape[:-1])
        vertices, joints = lbs(
            betas.expand(*leading, 10).reshape(-1, 10),
            rotations.expand(*leading, 24, 3, 3).reshape(-1, 24, 3, 3).contiguous(),
            *(part.to(rotations) for part in self._skinning),
            torch.tensor(PARENTS),
            self.skin_weights.to(rotations),
            pose2rot=False,
        )
        return (vertices - joints[:, :1]).reshape(*leading, -1, 3) + pelvis[..., None, :]


def load_smpl(folder: str | PathLike[str], gender: str = "neutral") -> Body:
    """SMPL from a folder that holds its files, under their original names or smplx's, or from one such file."""
    path = find_smpl(folder, gender)
    if find_spec("smplx") is None:
        raise InputError(
            path, "SMPL needs the smplx package, which has a licence of its own", "Run `pip install smplx`"
        )
    return _load(path.resolve(), _gender_of(path) or gender, path.stat().st_mtime_ns)


def find_smpl(folder: str | PathLike[str], gender: str = "neutral") -> Path:
    """The model file for `gender`, up to three folders down. Of several versions, the first by name."""
    if gender not in GENDERS:
        raise ValueError(f"SMPL has no gender {gender!r}. Choose from {GENDERS}.")
    folder = Path(folder)
    if folder.is_file() and gender in (_gender_of(folder), "neutral"):
        return folder
    for depth in range(4):
        for path in sorted(folder.glob("*/" * depth + "*.[pP][kK][lL]")):
            if _gender_of(path) == gender:
                return path
    letter = gender if gender == "neutral" else gender[0]
    cause = f"found no {gender} SMPL model (basicmodel_{letter}_lbs_10_207_0_v1.*.pkl or SMPL_{gender.upper()}.pkl)"
    raise InputError(folder, cause, _REMEDY)


def _gender_of(path: Path) -> str | None:
    match = re.fullmatch(r"basicmodel_(f|m|neutral)_lbs_.*|smpl_(female|male|neutral)", path.stem.lower())
    return next(gender for gender in GENDERS if gender.startswith(match[1] or match[2])) if match else None


@lru_cache(maxsize=3)
def _load(path: Path, gender: str, _modified: int) -> Body:
    content = safe_pickle.load(path)
    keys = ("v_template", "shapedirs", "posedirs", "J_regressor", "weights", "f", "kintree_table")
    if not isinstance(content, dict) or not all(isinstance(content.get(key), np.ndarray) for key in keys):
        raise InputError(path, f"it is no SMPL model, which has the arrays {', '.join(keys)}", _REMEDY)
    count = len(content["v_template"])
    shapes = {
        "v_template": (count, 3), "shapedirs": (count, 3, 10), "posedirs": (count, 3, 207),
        "J_regressor": (24, count), "weights": (count, 24), "kintree_table": (2, 24),
    }  # fmt: skip
    content["shapedirs"] = content["shapedirs"][..., :10]
    for key, shape in shapes.items():
        if content[key].shape != shape:
            cause = f"{key} has the shape {content[key].shape}, not SMPL's {shape}; SMPL+H and SMPL-X do not serve"
            raise InputError(path, cause, _REMEDY)
    if tuple(content["kintree_table"][0, 1:]) != PARENTS[1:]:
        raise InputError(path, "its joints do not form SMPL's tree", _REMEDY)
    return SMPL(f"smpl-{gender}", content)

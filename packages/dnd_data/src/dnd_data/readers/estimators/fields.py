"""Arrays from an estimator's dictionaries, each checked as it is taken."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data import limits
from dnd_data.errors import InputError


@dataclass(frozen=True)
class Fields:
    """One dictionary of a file."""

    path: Path
    estimator: str
    content: Any

    def error(self, cause: str) -> InputError:
        remedy = "Give the file as it was written, or convert it to an input .npz"
        return InputError(self.path, f"it looks like a result of {self.estimator}, but {cause}", remedy)

    def __contains__(self, key: str) -> bool:
        return isinstance(self.content, dict) and self.content.get(key) is not None

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise self.error(f"it has no {key}")
        return self.content[key]

    def within(self, content: Any) -> "Fields":
        """Another dictionary of the same file."""
        return Fields(self.path, self.estimator, content)

    def numbers(self, key: str) -> np.ndarray:
        """Float64, of any shape."""
        value = self[key]
        try:
            array = np.asarray(value)
        except ValueError:
            raise self.error(f"the rows of its {key} differ in length") from None
        if array.dtype.kind not in "fiub":
            raise self.error(f"its {key} holds no numbers")
        limits.check_size(self.path, 8 * array.size)
        array = array.astype(float)
        if (np.abs(array) > 1e9).any():
            raise self.error(f"its {key} has infinite or enormous values")
        return array

    def rows(self, key: str, count: int | None, *shape: int) -> np.ndarray:
        """(count, *shape), however the file nests each row's numbers. With no `count`, there may be any number."""
        array = self.numbers(key)
        if array.ndim == 0 or math.prod(array.shape[1:]) != math.prod(shape) or count not in (None, len(array)):
            wanted = ", ".join(map(str, ("T" if count is None else count, *shape)))
            raise self.error(f"its {key} has shape {array.shape}, not ({wanted})")
        limits.check_clock(self.path, len(array), limits.MAX_FPS)
        return array.reshape(len(array), *shape)

    def frames(self, key: str, count: int) -> np.ndarray:
        """(count,), frame numbers."""
        numbers = self.rows(key, count)
        if not ((numbers >= 0) & (numbers == numbers.round())).all() or len(np.unique(numbers)) < count:
            raise self.error(f"its {key} are no distinct frame numbers")
        return numbers.astype(int)

    def betas(self, key: str) -> np.ndarray:
        """(10,) or (N, 10): the first ten coefficients, padded with zeros."""
        array = np.atleast_1d(self.numbers(key))[..., :10]
        if array.size == 0 or (np.abs(array) > 20).any():
            raise self.error(f"its {key} are far outside SMPL's range")
        return np.pad(array.reshape(-1, array.shape[-1]), ((0, 0), (0, 10 - array.shape[-1])))

    def matrices(self, key: str, count: int | None, joints: int) -> np.ndarray:
        """(count, joints, 3, 3), from rotation matrices that may be a little off."""
        matrices = self.rows(key, count, joints, 3, 3)
        seen = np.isfinite(matrices).all((1, 2, 3))
        left, stretch, right = np.linalg.svd(matrices[seen])
        if (np.abs(stretch - 1) > 0.1).any() or (np.linalg.det(matrices[seen]) < 0).any():
            raise self.error(f"its {key} holds matrices that are not rotations")
        matrices[seen] = left @ right
        return matrices

    def from_axis_angles(self, poses: np.ndarray) -> np.ndarray:
        """(N, 24, 3, 3), from (N, 72), or from (N, 66) with the hands left straight."""
        seen = np.isfinite(poses).all(1)
        if seen.any() and np.median(np.abs(poses[seen, 3:]).max(1)) > 2 * np.pi:
            raise self.error("its poses are too large to be radians")
        return pose_matrices(np.pad(poses, ((0, 0), (0, 72 - poses.shape[1]))))


def pose_matrices(poses: np.ndarray) -> np.ndarray:
    """(N, 24, 3, 3), from SMPL's axis-angle poses, (N, 72). A row with any NaN is NaN altogether."""
    poses = np.asarray(poses, dtype=float)
    seen = np.isfinite(poses).all(1)
    rotations = np.full((len(poses), 24, 3, 3), np.nan)
    rotations[seen] = Rotation.from_rotvec(poses[seen].reshape(-1, 3)).as_matrix().reshape(-1, 24, 3, 3)
    return rotations

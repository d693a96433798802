"""What the exports have in common: the y-up frame, poses for absent rows, and tables of numbers."""

from typing import TextIO

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.motion import Motion

Y_UP_FROM_WORLD = Rotation.from_euler("x", -90, degrees=True)


def to_y_up(vectors: np.ndarray) -> np.ndarray:
    """World vectors (..., 3) as (x, z, -y). Blender's importers undo exactly this turn."""
    return vectors[..., [0, 2, 1]] * [1.0, 1.0, -1.0]


def held_rows(known: np.ndarray) -> np.ndarray:
    """For each row, the latest one that is `known` (T,), or else the first: for formats that cannot hold a gap."""
    return np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))


def y_up_animation(motion: Motion) -> tuple[np.ndarray, list[Rotation]]:
    """The pelvis's path (T, 3) and each joint's local rotations, with the last pose held while the person is absent."""
    rows = held_rows(motion.present)
    rotations = [Rotation.from_rotvec(np.nan_to_num(motion.poses[rows, joint])) for joint in range(len(motion.parents))]
    rotations[0] = Y_UP_FROM_WORLD * rotations[0]
    return to_y_up(motion.rest_joints[0] + np.nan_to_num(motion.trans[rows])), rotations


def shared_camera(motions: list[Motion]) -> tuple[np.ndarray, np.ndarray]:
    """The camera's rotations (T, 3, 3) and positions (T, 3) from people of one shot. NaN while nobody is in view."""
    frames = max(map(len, motions))
    rotations, positions = np.full((frames, 3, 3), np.nan), np.full((frames, 3), np.nan)
    for motion in reversed(motions):
        known = np.isfinite(motion.camera_position).all(1) & np.isfinite(motion.camera_rotation).all((1, 2))
        rows = np.flatnonzero(known)
        rotations[rows], positions[rows] = motion.camera_rotation[rows], motion.camera_position[rows]
    return rotations, positions


def bone_offsets(motion: Motion) -> np.ndarray:
    """Each joint's place in its parent's frame, (24, 3); zero for the pelvis."""
    return motion.rest_joints - motion.rest_joints[np.maximum(motion.parents, 0)]


def write_rows(file: TextIO, table: np.ndarray, formats: list[str], separator: str, missing: str = "") -> None:
    """One line for each row of `table` (T, N), with `missing` in place of NaN."""
    line = separator.join(formats) + "\n"
    file.writelines((line % tuple(row.tolist())).replace("nan", missing) for row in table)

"""BVH: the skeleton's animation, in metres, y up, from a T-pose."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.analysis.anatomy import cardan_angles
from dnd.exports.conventions import bone_offsets, write_rows, y_up_animation
from dnd_data.motion import Motion

_ROTATION_CHANNELS = "Zrotation Xrotation Yrotation"


def write_bvh(motion: Motion, path: Path) -> None:
    pelvis, rotations = y_up_animation(motion)
    channels = np.hstack([pelvis, *(_continuous_degrees(rotations[joint]) for joint in _depth_first(motion, 0))])
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in ("HIERARCHY", *_joint_lines(motion, 0), "MOTION"))
        file.write(f"Frames: {len(motion)}\nFrame Time: {1 / motion.fps:.10f}\n")
        write_rows(file, channels, ["%.5f"] * 3 + ["%.4f"] * (channels.shape[1] - 3), " ")


def _depth_first(motion: Motion, joint: int) -> Iterator[int]:
    yield joint
    for child in np.flatnonzero(motion.parents == joint).tolist():
        yield from _depth_first(motion, child)


def _joint_lines(motion: Motion, joint: int) -> list[str]:
    channels = f"3 {_ROTATION_CHANNELS}" if joint else f"6 Xposition Yposition Zposition {_ROTATION_CHANNELS}"
    inner = [_offset_line(bone_offsets(motion)[joint]), f"CHANNELS {channels}"]
    children = np.flatnonzero(motion.parents == joint).tolist()
    for child in children:
        inner += _joint_lines(motion, child)
    if not children:
        # A head, hand or toe ends about twice as far from its joint as its centre of mass lies.
        inner += _block("End Site", [_offset_line(2 * motion.segment_com[joint])])
    return _block(f"{'JOINT' if joint else 'ROOT'} {motion.joint_names[joint]}", inner)


def _block(title: str, lines: list[str]) -> list[str]:
    return [title, "{", *(f"\t{line}" for line in lines), "}"]


def _offset_line(offset: np.ndarray) -> str:
    return "OFFSET {:.6f} {:.6f} {:.6f}".format(*offset)


def _continuous_degrees(rotations: Rotation) -> np.ndarray:
    """Z-X-Y angles (T, 3) that never jump, so that a program may interpolate them.

    Every rotation has two sets of angles. The path changes set whenever the other lies nearer to the frame before.
    """
    angles = np.degrees(cardan_angles(rotations, "ZXY"))
    other = angles * [1, -1, 1] + 180

    def distance_to_previous(candidates: np.ndarray) -> np.ndarray:
        return np.abs((candidates[1:] - angles[:-1] + 180) % 360 - 180).sum(1)

    changes = np.concatenate([[False], distance_to_previous(other) < distance_to_previous(angles)])
    return np.unwrap(np.where(np.cumsum(changes)[:, None] % 2, other, angles), period=360, axis=0)

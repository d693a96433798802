"""Posing the body so that its limb joints land on another skeleton's."""

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from dnd_data.body.model import Body
from dnd_data.geometry.directions import across, swing, turned, unit
from dnd_data.names import JOINT_NAMES, PARENTS


def both(part: str) -> list[int]:
    """The indices of a left and a right joint."""
    return [JOINT_NAMES.index(f"{side}_{part}") for side in ("left", "right")]


PELVIS, SPINE1, SPINE2, CHEST, NECK, HEAD = map(
    JOINT_NAMES.index, ("pelvis", "spine1", "spine2", "spine3", "neck", "head")
)
HIPS, KNEES, ANKLES, BALLS = map(both, ("hip", "knee", "ankle", "foot"))
COLLARS, SHOULDERS, ELBOWS, WRISTS, HANDS = map(both, ("collar", "shoulder", "elbow", "wrist", "hand"))


def retarget(body: Body, joints: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Local rotations (T, 24, 3, 3), pelvis (T, 3) and betas (10,) that follow a source skeleton.

    `joints` (T, 24, 3) needs the twelve limb joints. `frames` (T, 24, 3, 3) are global rotations in the body's own
    convention. They set what positions cannot: twists, the pelvis's tilt, and the head, hands and feet. The frames of
    the lower spine, neck and collars are not read.
    """
    betas = body.fit_betas(joints)
    rest = body.rest_joints(betas.to(torch.float64)).numpy()
    frames = frames.copy()
    pelvis = _place_legs(rest, joints, frames)
    shoulders = _place_trunk(rest, joints[:, SHOULDERS], frames, pelvis)
    elbows = _aim(rest, frames, SHOULDERS, ELBOWS, shoulders, joints[:, ELBOWS])
    _aim(rest, frames, ELBOWS, WRISTS, elbows, joints[:, WRISTS])
    frames[:, 1:] = frames[:, PARENTS[1:]].mT @ frames[:, 1:]
    return frames, pelvis, betas.numpy()


def _aim(
    rest: np.ndarray, frames: np.ndarray, joints: list[int], children: list[int], origin: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """Swing the `frames` of `joints`, in place, until their bones point at `target`. Returns where they end."""
    bones = rest[children] - rest[joints]
    frames[:, joints] = swing(turned(frames[:, joints], bones), target - origin) @ frames[:, joints]
    return origin + turned(frames[:, joints], bones)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def _place_legs(rest: np.ndarray, joints: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Keep the ankles where they are. Sets the frames of the pelvis, hips and knees, and returns the pelvis (T, 3).

    A source's legs are seldom equal. The hips take up the difference: the knees could do so only by bending a lot
    when nearly straight.
    """
    hips, knees, ankles = joints[:, HIPS], joints[:, KNEES], joints[:, ANKLES]
    thigh, shank = _length(rest[KNEES] - rest[HIPS]), _length(rest[ANKLES] - rest[KNEES])
    span = (ankles - hips) * (thigh + shank) / (_length(knees - hips) + _length(ankles - knees))
    bend = unit(across(knees - hips, unit(span)))

    hips = ankles - span
    hip_line = turned(frames[:, PELVIS], rest[HIPS[0]] - rest[HIPS[1]])
    frames[:, PELVIS] = swing(hip_line, hips[:, 0] - hips[:, 1]) @ frames[:, PELVIS]
    from_pelvis = turned(frames[:, [PELVIS]], rest[HIPS] - rest[PELVIS])
    pelvis = (hips - from_pelvis).mean(1)
    hips = pelvis[:, None] + from_pelvis

    reach, direction = _length(span).clip(1e-6), unit(ankles - hips)
    along = (reach**2 + thigh**2 - shank**2) / (2 * reach)
    knees = hips + along * direction + np.sqrt((thigh**2 - along**2).clip(0)) * unit(across(bend, direction))
    _aim(rest, frames, KNEES, ANKLES, _aim(rest, frames, HIPS, KNEES, hips, knees), ankles)
    return pelvis


def _place_trunk(rest: np.ndarray, target: np.ndarray, frames: np.ndarray, pelvis: np.ndarray) -> np.ndarray:
    """Bend the spine and collars towards the shoulders' `target` (T, 2, 3), and return where the shoulders land."""
    spine = [SPINE1, SPINE2, CHEST]
    frames[:, SPINE1], frames[:, SPINE2] = _between(frames[:, PELVIS], frames[:, CHEST], (0.4, 0.75))
    base = pelvis + turned(frames[:, PELVIS], rest[SPINE1] - rest[PELVIS])
    collar_length = _length(rest[SHOULDERS] - rest[COLLARS])

    def on_chest(points: list[int]) -> np.ndarray:
        chest = base + turned(frames[:, spine[:2]], np.diff(rest[spine], axis=0)).sum(1)
        return chest[:, None] + turned(frames[:, [CHEST]], rest[points] - rest[CHEST])

    def lean(shoulders: np.ndarray) -> None:
        frames[:, spine] = swing(shoulders.mean(1) - base, target.mean(1) - base)[:, None] @ frames[:, spine]

    # The chest follows half of the shoulder line's tilt and turn; the collars do the rest.
    line = unit(turned(frames[:, CHEST], rest[SHOULDERS[0]] - rest[SHOULDERS[1]]))
    frames[:, CHEST] = swing(line, line + unit(target[:, 0] - target[:, 1])) @ frames[:, CHEST]
    lean(on_chest(SHOULDERS))
    collars = on_chest(COLLARS)
    lean(collars + collar_length * unit(target - collars))

    frames[:, COLLARS] = frames[:, [CHEST]]
    (frames[:, NECK],) = _between(frames[:, CHEST], frames[:, HEAD], (0.5,))
    return _aim(rest, frames, COLLARS, SHOULDERS, on_chest(COLLARS), target)


def _between(start: np.ndarray, end: np.ndarray, shares: tuple[float, ...]) -> list[np.ndarray]:
    step = Rotation.from_matrix(start.mT @ end).as_rotvec()
    return [start @ Rotation.from_rotvec(share * step).as_matrix() for share in shares]

"""Level walks, warped on to stairs, boxes and ramps.

Each foothold is moved, and stays still. A swinging foot passes from one foothold's move to the next one's, the pelvis
follows as high as the legs let it, and the legs bend to suit.
"""

from dataclasses import astuple, dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.limbs import reach_for
from dnd_data.body.points import contact_points
from dnd_data.body.retarget import ANKLES, BALLS, HIPS, KNEES, NECK, PELVIS, SPINE1
from dnd_data.geometry.directions import X, Y, Z, about, ramp, turned, unit
from dnd_data.geometry.signals import low_pass, runs
from dnd_data.labels.contacts import feet_down
from dnd_data.labels.record import Take
from dnd_data.labels.takes import labelled, sole_points

Terrain = Literal["stairs up", "stairs down", "box", "ramp up", "ramp down"]
TERRAINS: tuple[Terrain, ...] = ("stairs up", "stairs down", "box", "ramp up", "ramp down")

_UP = np.array([0.0, 0.0, 1.0])
_SHORTEST_STEP_M, _FEWEST_STEPS = 0.25, 3
_USUAL_LEG_M = 0.83
_CLEARANCE_M = 0.04
_LESS_PUSH_OFF = 0.35  # A foot leaves a stair flatter than it leaves the floor.
_PELVIS_CUTOFF_HZ = 0.7  # Well below the rate of steps.
_EAGERNESS_M = 0.03  # Short steps let the pelvis ride higher.


@dataclass(frozen=True)
class _Step:
    """What the terrain does to one step."""

    longest: float = np.inf
    rise: float = 0.0
    slope: float = 0.0


@dataclass(frozen=True)
class _Footfall:
    """One foot's time on the ground, and what the terrain does to it."""

    foot: int
    start: int
    stop: int
    place: np.ndarray
    """(3,), under the ball of the foot in the level walk."""
    forward: np.ndarray
    """(3,), the way of the walk."""
    move: np.ndarray
    """(3,)"""
    slope: float = 0.0
    """Of the surface, in radians; positive uphill."""
    rise: float = 0.0
    """Of the stair from the footfall before to this one."""


@dataclass(frozen=True)
class _FootPath:
    """How one foot, or with a further axis both, differ from the level walk in each frame."""

    move: np.ndarray
    """(T, 3)"""
    lift: np.ndarray
    """(T,), further height in swing, to clear an edge."""
    pitch: np.ndarray
    """(T,), against the surface; positive lowers the toes."""
    slope: np.ndarray
    """(T,)"""


def is_walk(take: Take, body: Body) -> bool:
    """Whether a take on flat ground has enough forward steps in a row, without flight, to be warped."""
    soles = sole_points(body.skeleton(take.betas), take.rotations, take.pelvis)
    return len(_longest_walk(_footfalls(take, soles))) >= _FEWEST_STEPS


def warp_walk(take: Take, body: Body, fps: float, terrain: Terrain, rng: np.random.Generator) -> Take:
    """A level take for which `is_walk` holds, on a random terrain of that kind, with new labels.

    Stairs rise by 8 to 22 cm with treads of 26 to 36 cm, a box is 10 to 35 cm high, and ramps slope by 3° to 14°, all
    for a person of average size. A swing that the take's start or end cuts short is left out.
    """
    skeleton = body.skeleton(take.betas)
    posed = pose_joints(skeleton.rest_joints, take.rotations, take.pelvis)
    frames, joints, soles = (values.double().numpy() for values in (*posed, contact_points(skeleton, *posed)))
    falls, leg = _footfalls(take, soles), _leg_length(skeleton)
    if len(walk := _longest_walk(falls)) < _FEWEST_STEPS:
        raise ValueError(f"{take.name} has fewer than {_FEWEST_STEPS} forward steps in a row. Check with `is_walk`.")
    falls = _lay_out(falls, _plan_steps(walk, terrain, leg / _USUAL_LEG_M, rng))
    by_foot = [[fall for fall in falls if fall.foot == foot] for foot in range(2)]
    feet = _both_feet(by_foot, soles, frames, fps, toes_down=rng.uniform(0.25, 0.5))
    foot_frames, ankles, surface = _place_feet(feet, frames[:, ANKLES], joints[:, ANKLES], soles)

    rows = slice(max(own[0].start for own in by_foot), min(own[-1].stop for own in by_foot))
    down = feet_down(take.contact.numpy())
    shift = _pelvis_shift(joints[rows], ankles[rows], feet.move[rows], down[rows], leg, fps)
    take = take.window(rows.start, rows.stop - rows.start)
    rotations = take.rotations.double().numpy()
    _bend_legs(rotations, frames[rows], joints[rows] + shift[:, None], ankles[rows], foot_frames[rows])
    _bend_toes(rotations, _pitch_of(frames[rows][:, ANKLES]) + feet.pitch[rows], soles[rows, 1::2, 2])
    _lean_into_climb(rotations, shift, fps, rng)

    lowest = min(fall.move[2] for fall in falls)
    pelvis = take.pelvis + torch.from_numpy(shift - lowest * _UP).float()
    kind = "ramp" if terrain.startswith("ramp") else "steps"
    warped = replace(take, rotations=torch.from_numpy(rotations).float(), pelvis=pelvis, kind=kind)
    return labelled(warped, body, fps, surface[rows] - lowest)


def _leg_length(skeleton: Skeleton) -> float:
    return float(skeleton.rest_joints[[HIPS[0], KNEES[0], ANKLES[0]]].diff(dim=0).norm(dim=-1).sum())


def _footfalls(take: Take, soles: np.ndarray) -> list[_Footfall]:
    """In the order of their landings."""
    down = feet_down(take.contact.numpy())
    down[1:-1] |= down[:-2] & down[2:]
    facing = unit(gaussian_filter1d(take.rotations[:, 0, :, Z].double().numpy(), 8, axis=0) * [1, 1, 0])
    falls = []
    for foot in range(2):
        for start, stop in runs(down[:, foot]):
            place = np.median(soles[start:stop, 2 * foot + 1], axis=0) * [1, 1, 0]
            falls.append(_Footfall(foot, start, stop, place, facing[start], np.zeros(3)))
    return sorted(falls, key=lambda fall: (fall.start, fall.stop))


def _longest_walk(falls: list[_Footfall]) -> range:
    """The indices of the footfalls that end the longest run of ordinary forward steps."""

    def is_step(before: _Footfall, after: _Footfall) -> bool:
        overlap = before.start < after.start <= before.stop + 1 <= after.stop + 1
        return before.foot != after.foot and overlap and (after.place - before.place) @ after.forward > _SHORTEST_STEP_M

    steps = runs(np.array([False, *map(is_step, falls[:-1], falls[1:])]))
    return max((range(*span) for span in steps), key=len, default=range(0))


def _plan_steps(walk: range, terrain: Terrain, size: float, rng: np.random.Generator) -> dict[int, _Step]:
    """What the terrain does to some steps of a `walk`, by the index of the footfall that ends each."""
    if terrain == "box":
        up = int(rng.integers(walk.start, walk.stop - 1))
        down, height = min(up + int(rng.integers(1, 4)), walk.stop - 1), size * rng.uniform(0.1, 0.35)
        longest = size * rng.uniform(0.4, 0.55)
        return {index: _Step(longest, height * ((index == up) - (index == down))) for index in range(up, down + 1)}
    count = len(walk) if rng.random() < 0.4 else int(rng.integers(2, len(walk) + 1))
    first = walk.start + int(rng.integers(len(walk) - count + 1))
    sign = 1 if terrain.endswith("up") else -1
    if terrain.startswith("ramp"):
        step = _Step(size * rng.uniform(0.55, 0.75), slope=sign * np.radians(rng.uniform(3, 14)))
    else:
        step = _Step(size * rng.uniform(0.26, 0.36), rise=sign * size * rng.triangular(0.08, 0.17, 0.22))
    beside = {index: _Step(step.longest + 0.22 * size) for index in (first - 1, first + count) if index in walk}
    return beside | dict.fromkeys(range(first, first + count), step)


def _lay_out(falls: list[_Footfall], steps: dict[int, _Step]) -> list[_Footfall]:
    """The footfalls, moved. A terrain that begins with the take's first step lay under its first footfall too."""
    laid = [replace(falls[0], slope=steps.get(1, _Step()).slope)]
    for index, fall in enumerate(falls[1:], start=1):
        step, before = steps.get(index, _Step()), laid[-1]
        length = (fall.place - before.place) @ fall.forward
        tread = min(length, step.longest)
        height = step.rise + tread * np.tan((step.slope + before.slope) / 2) * (index in steps)
        move = before.move + (tread - length) * fall.forward + height * _UP
        laid.append(replace(fall, move=move, slope=step.slope, rise=step.rise))
    return laid


def _both_feet(
    by_foot: list[list[_Footfall]], soles: np.ndarray, frames: np.ndarray, fps: float, toes_down: float
) -> _FootPath:
    balls, pitch = soles[:, 1::2], _pitch_of(frames[:, ANKLES])
    paths = [astuple(_foot_path(by_foot[foot], balls[:, foot], pitch[:, foot], fps, toes_down)) for foot in range(2)]
    return _FootPath(*(np.stack(values, 1) for values in zip(*paths, strict=True)))


def _foot_path(falls: list[_Footfall], ball: np.ndarray, pitch: np.ndarray, fps: float, toes_down: float) -> _FootPath:
    """For a foot whose `ball` (T, 3) and `pitch` (T,) are the level walk's. It lands on a stair with its forefoot."""
    rows = np.arange(len(ball))
    travel = np.concatenate([[0], np.linalg.norm(np.diff(ball[:, :2], axis=0), axis=1).cumsum()])
    move, slope = np.tile(falls[0].move, (len(ball), 1)), np.full(len(ball), falls[0].slope)
    lift, turn = np.zeros((2, len(ball)))
    for before, after in pairwise(falls):
        off, on, change = before.stop - 1, after.start, after.move - before.move
        time = ((rows - off) / (on - off)).clip(0, 1)
        way = ((travel - travel[off]) / (travel[on] - travel[off] + 1e-9)).clip(0, 1)
        on_stairs = abs(change[2]) > 0.01 and after.slope == before.slope == 0
        climb = (ramp(time, 0, 0.7) if change[2] > 0 else ramp(time, 0.15, 1)) if on_stairs else way
        move += np.column_stack([way, way, climb]) * change
        slope += ramp(time, 0, 1) * (after.slope - before.slope)
        if on_stairs:
            lift += _CLEARANCE_M * np.sin(np.pi * time) ** 2
            leaving = ramp(rows, off - 0.4 * fps, off - 0.15 * fps) * ramp(time, 0.8, 0.4)
            turn -= _LESS_PUSH_OFF * leaving * pitch.clip(0)
        if after.rise:
            since = (rows - on) / fps
            landing = (toes_down if after.rise < 0 else 0.25 * toes_down) * ramp(since, 0.2, -0.02)
            turn += ramp(time, 0.3, 0.8) * ramp(since, 0.35, 0.2) * (landing - pitch - turn)
    return _FootPath(move, lift, turn, slope)


def _pitch_of(feet: np.ndarray) -> np.ndarray:
    return np.arctan2(-feet[..., 2, Z], feet[..., 2, Y])


def _place_feet(
    feet: _FootPath, frames: np.ndarray, ankles: np.ndarray, soles: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The feet's frames (T, 2, 3, 3), the ankles (T, 2, 3), and the surface under the heels and toes (T, 4)."""
    left = unit(frames[..., X] * [1, 1, 0])
    pitching, sloping = (
        Rotation.from_rotvec((angle[..., None] * left).reshape(-1, 3)).as_matrix().reshape(frames.shape)
        for angle in (feet.pitch, -feet.slope)
    )
    points = np.concatenate([soles.reshape(-1, 2, 2, 3), ankles[:, :, None]], axis=2)  # Heel, toe, ankle.
    ball = points[:, :, 1:2]
    pitched = ball + turned(pitching[:, :, None], points - ball)
    pitched[..., 2] += (points[..., :2, 2].min(-1) - pitched[..., :2, 2].min(-1))[..., None]
    pivot = ball * [1, 1, 0]
    placed = pivot + turned(sloping[:, :, None], pitched - pivot) + feet.move[:, :, None]
    surface = (placed - pitched)[..., :2, 2].reshape(-1, 4)
    return sloping @ pitching @ frames, placed[:, :, 2] + feet.lift[..., None] * _UP, surface


def _pelvis_shift(
    joints: np.ndarray, ankles: np.ndarray, move: np.ndarray, down: np.ndarray, leg: float, fps: float
) -> np.ndarray:
    """(T, 3): with the feet's mean `move` (T, 2, 3), but no higher than leaves a standing leg as long as it was."""
    shift = low_pass(move.mean(1), fps, _PELVIS_CUTOFF_HZ)
    hips = joints[:, HIPS] + shift[:, None] * [1, 1, 0]
    length = np.linalg.norm(joints[:, HIPS] - joints[:, ANKLES], axis=-1)
    length = np.where(down, length, np.maximum(length, 0.985 * leg))
    aside = ((hips - ankles)[..., :2] ** 2).sum(-1)
    ceiling = (ankles[..., 2] + np.sqrt((length**2 - aside).clip(0.01)) - hips[..., 2]).min(1)
    height = shift[:, 2] + _EAGERNESS_M * ramp(np.abs(np.gradient(shift[:, 2])) * fps, 0, 0.15)
    for width_s in (0.08, 0.08, 0.06, 0.05, 0.04, 0.03, 0.03):
        capped = np.minimum(height, ceiling) - shift[:, 2]
        height = shift[:, 2] + gaussian_filter1d(capped, width_s * fps, mode="nearest")
    return np.column_stack([shift[:, :2], height])


def _bend_legs(
    rotations: np.ndarray, frames: np.ndarray, joints: np.ndarray, ankles: np.ndarray, feet: np.ndarray
) -> None:
    """Set the legs' local `rotations`, in place, from the level walk's `frames` and shifted `joints`."""
    turns = reach_for(joints[:, HIPS], joints[:, KNEES], joints[:, ANKLES], frames[:, HIPS][..., X], ankles)
    thighs, shanks = turns[0] @ frames[:, HIPS], turns[1] @ frames[:, KNEES]
    rotations[:, HIPS] = frames[:, [PELVIS]].mT @ thighs
    rotations[:, KNEES] = thighs.mT @ shanks
    rotations[:, ANKLES] = shanks.mT @ feet


def _bend_toes(rotations: np.ndarray, pitch: np.ndarray, clearance: np.ndarray) -> None:
    rotations[:, BALLS] = about(X, -pitch.clip(0, 1) * ramp(clearance, 0.09, 0.03))


def _lean_into_climb(rotations: np.ndarray, shift: np.ndarray, fps: float, rng: np.random.Generator) -> None:
    """People lean forward on the way up, and look at their feet on the way down."""
    climb = gaussian_filter1d(np.gradient(shift[:, 2]) * fps, 0.4 * fps, mode="nearest").clip(-0.3, 0.3) / 0.3
    rotations[:, SPINE1] = rotations[:, SPINE1] @ about(X, rng.uniform(0.05, 0.3) * climb.clip(0))
    rotations[:, NECK] = rotations[:, NECK] @ about(X, rng.uniform(0, 0.4) * (-climb).clip(0))

"""A result against what people can do: its tempo, its speeds, its loads and its legs."""

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from dnd.cleaning.findings import both, spread
from dnd.cleaning.tempo import Beat, beats, plunges
from dnd_data import limits
from dnd_data.body import pose_joints
from dnd_data.geometry.signals import bridge, runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, JOINT_NAMES, LIMB_JOINTS
from dnd_data.records import KeypointTrack, Track

# Each lies beyond what sprinters, jumpers and lifters reach.
_FASTEST_BODY_M_S, _FASTEST_LIMB_M_S = 13.5, 28.0
_GREATEST_FORCE = 12.0  # Body weights.
_GREATEST_MOMENT_N_M_KG = {"hip": 8.0, "knee": 7.0, "ankle": 6.0}
_FURTHEST_JOINT_M, _ASTRAY_S = {"world": 0.075, "camera": 0.12}, 0.2
_CAMERA_RATES = (24, 30, 60, 120, 240)
_BALLS = [JOINT_NAMES.index(f"{side}_foot") for side in ("left", "right")]


def physical_doubts(motion: Motion, track: Track) -> dict[str, np.ndarray]:
    """Rows (T,) that no person could have made, by a reason that completes "Forces are unreliable: ..."."""
    doubts = _tempo_doubts(motion, track) | {
        "the person moves faster than anyone can": spread(_too_fast(motion), motion.fps),
        "the body cannot follow the input's legs": spread(_leg_left_behind(motion, track), motion.fps),
        "the forces or joint moments are greater than anyone bears": spread(_too_strong(motion), motion.fps),
    }
    return {reason: rows & motion.present for reason, rows in doubts.items() if (rows & motion.present).any()}


def _too_fast(motion: Motion) -> np.ndarray:
    def speed(path: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.diff(path, axis=0, append=path[-1:]), axis=-1) * motion.fps

    limbs = motion.joints_world[:, LIMB_JOINTS] - motion.com[:, None]
    too_fast = (speed(motion.com[:, :2]) > _FASTEST_BODY_M_S) | (speed(limbs).max(1) > _FASTEST_LIMB_M_S)
    return too_fast & np.append(motion.observed[1:], False)


def _too_strong(motion: Motion) -> np.ndarray:
    too_strong = np.linalg.norm(motion.grf.sum(1), axis=-1) > _GREATEST_FORCE * motion.mass * GRAVITY
    for part, greatest in _GREATEST_MOMENT_N_M_KG.items():
        moments = motion.joint_torques[:, [JOINT_NAMES.index(f"{side}_{part}") - 1 for side in ("left", "right")]]
        too_strong |= np.linalg.norm(moments, axis=-1).max(1) > greatest * motion.mass
    return too_strong


def _leg_left_behind(motion: Motion, track: Track) -> np.ndarray:
    """A joint of a leg is much further from its given point than usual. A detector's points always stray so."""
    if not isinstance(track, KeypointTrack) or track.rays is not None:
        return np.zeros(len(motion), bool)
    legs = both("hip", "knee", "ankle")
    joints = (motion.joints_world if track.frame == "world" else motion.joints_camera)[:, LIMB_JOINTS][:, legs]
    apart = bridge(joints - track.points[:, legs])
    apart -= apart.mean(1, keepdims=True)  # A treadmill's belt and the floor's height move all alike.
    furthest = np.linalg.norm(apart - np.median(apart, axis=0), axis=-1).max(1)
    return uniform_filter1d(furthest, max(1, round(_ASTRAY_S * motion.fps))) > _FURTHEST_JOINT_M[track.frame]


def _tempo_doubts(motion: Motion, track: Track) -> dict[str, np.ndarray]:
    """Each row takes the verdict of the nearest beat, since phones slow only the middle of a clip."""
    found = _all_beats(motion, track)
    if not found:
        return {}
    rows, slowings, reaches_s = np.array(found).T
    nearest = np.searchsorted((rows[1:] + rows[:-1]) / 2, np.arange(len(motion)))
    is_reached = np.abs(np.arange(len(motion)) - rows[nearest]) < reaches_s[nearest] * motion.fps
    slowing = np.where(is_reached, slowings[nearest], 1.0)
    doubts = {}
    for wrong, looks in ((slowing > 1, "like slow motion, about {:.1f} times too slow"), (slowing < 1, "sped up")):
        if wrong.any():
            factor = float(np.median(slowing[wrong]))
            rate = _likely_rate(motion.fps, factor)
            doubts[f"it looks {looks.format(factor)}; if it was recorded at {rate:g} Hz, pass --fps {rate:g}"] = wrong
    return doubts


def _all_beats(motion: Motion, track: Track) -> list[Beat]:
    found = []
    for start, stop in runs(motion.present):
        joints = _seen_joints(motion, track, slice(start, stop))
        own = beats(joints[:, LIMB_JOINTS], joints[:, _BALLS, 2].min(1), motion.fps)
        if track.frame == "world" and (fast := plunges(joints[:, LIMB_JOINTS], motion.fps)):
            own = sorted(fast + [beat for beat in own if min(abs(beat.row - x.row) for x in fast) > motion.fps])
        found += [beat._replace(row=start + beat.row) for beat in own]
    return found


def _seen_joints(motion: Motion, track: Track, rows: slice) -> np.ndarray:
    """(T, 24, 3) with z up, as near the input as may be: the estimate smooths what is fast, and bends heights."""
    joints = motion.joints_world[rows]
    upright = np.eye(3) if track.frame == "world" else motion.camera_rotation[rows].mT
    if not isinstance(track, KeypointTrack):
        pose = map(torch.tensor, (motion.rest_joints, track.rotations[rows], track.pelvis[rows]))
        return bridge(pose_joints(*(values.double() for values in pose))[1].numpy() @ upright)
    limbs = track.points[rows, : len(LIMB_JOINTS)] @ upright
    joints = joints + bridge((limbs[:, :2] - joints[:, 1:3]).mean(1, keepdims=True))
    if track.rays is None:  # A detector's depths are worse than the estimate's.
        change = bridge(limbs - joints[:, LIMB_JOINTS])
        joints[:, LIMB_JOINTS] += change
        joints[:, _BALLS] += change[:, both("ankle")]
    return joints


def _likely_rate(fps: float, slowing: float) -> float:
    rates = [*_CAMERA_RATES, *(round(fps * factor) for factor in (0.5, 2, 4, 8))]
    possible = [x for x in rates if limits.MIN_FPS <= x <= limits.MAX_FPS and (x - fps) * (slowing - 1) > 1]
    return min(possible, key=lambda rate: abs(np.log(rate / fps / slowing)), default=round(fps * slowing))

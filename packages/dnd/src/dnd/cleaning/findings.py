"""What every step of the cleaning does: look at a track's points, and record what it found."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d

from dnd_data.body import Body
from dnd_data.body.points import body_keypoints
from dnd_data.geometry.signals import runs
from dnd_data.names import KEYPOINT_NAMES
from dnd_data.records import KeypointTrack, PoseTrack, Track

AnyTrack = TypeVar("AnyTrack", bound=KeypointTrack | PoseTrack)

SPREAD_S = 0.3  # The estimate looks this far to either side, so damage spoils its neighbours.
_POSED_AT_ONCE = 2048
_MOST_TIMES = 3


def both(*parts: str) -> list[int]:
    """The indices of keypoints, each part's left before its right."""
    return [KEYPOINT_NAMES.index(f"{side}_{part}") for part in parts for side in ("left", "right")]


def points_of(track: Track, body: Body) -> np.ndarray:
    """(T, K, 3) in the track's frame; NaN where missing, or where a detector only guessed."""
    if isinstance(track, KeypointTrack):
        return seen_points(track)
    betas, pieces = torch.tensor(track.betas), range(0, len(track), _POSED_AT_ONCE)
    poses = ((track.rotations[at : at + _POSED_AT_ONCE], track.pelvis[at : at + _POSED_AT_ONCE]) for at in pieces)
    return np.concatenate([body_keypoints(body, betas, *(torch.tensor(x).to(betas) for x in pose)) for pose in poses])


def seen_points(track: KeypointTrack) -> np.ndarray:
    return track.points if track.visibility is None else np.where(track.visibility[..., None] > 0, track.points, np.nan)


def noise_of(values: np.ndarray) -> np.ndarray:
    """The deviation (...) of (T, ...) about zero, from its smallest values, which damage to half of it leaves alone."""
    sizes = np.sort(np.abs(values), axis=0)
    third = np.isfinite(sizes).sum(0, keepdims=True) // 3
    return np.nan_to_num(np.take_along_axis(sizes, third, axis=0)[0]) / 0.43


def moved(track: Track, turn: np.ndarray, shift: np.ndarray) -> Track:
    """The whole person after a turn (3, 3) about the origin, and then a shift, (3,) or (T, 3)."""
    if isinstance(track, KeypointTrack):
        return replace(track, points=track.points @ turn.T + shift[..., None, :])
    rotations = np.concatenate([turn @ track.rotations[:, :1], track.rotations[:, 1:]], axis=1)
    return replace(track, rotations=rotations, pelvis=track.pelvis @ turn.T + shift)


def noted(track: AnyTrack, notice: str) -> AnyTrack:
    return replace(track, notices=(*track.notices, notice))


def doubted(track: AnyTrack, reason: str, rows: np.ndarray) -> AnyTrack:
    """The track with `rows` (T,) and their neighbours not to be trusted."""
    if not rows.any():
        return track
    return replace(track, doubts=track.doubts | {reason: spread(rows, track.fps) | track.doubts.get(reason, False)})


def spread(rows: np.ndarray, fps: float) -> np.ndarray:
    return maximum_filter1d(rows, 2 * round(SPREAD_S * fps) + 1)


def when(rows: np.ndarray, fps: float) -> str:
    """Such as `for 4 frames, at 1.7 and 2.9 s`."""
    starts = list(dict.fromkeys(f"{start / fps:.1f}" for start, _ in runs(rows)))
    more = f" and {len(starts) - _MOST_TIMES} more times" if len(starts) > _MOST_TIMES else ""
    return f"for {rows.sum()} frame{'s' * int(rows.sum() > 1)}, at {', '.join(starts[:_MOST_TIMES])} s{more}"

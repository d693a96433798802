"""Points, and whole bodies, that leave their path from one frame to the next."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from dnd.cleaning.findings import both, doubted, moved, noise_of, noted, points_of, when
from dnd.cleaning.repair import filled, longest_mend, repair, weighty
from dnd_data.body import Body
from dnd_data.geometry.signals import bridge, runs
from dnd_data.records import KeypointTrack, Track


class _Allowance(NamedTuple):
    """A step may differ from those around it by the sum of these, and by the input's noise."""

    slack_m: float
    acceleration_m_s2: float
    share_of_step: float


_POINT, _BODY, _BODY_AND_CAMERA = _Allowance(0.025, 50, 0.4), _Allowance(0.02, 15, 0.1), _Allowance(0.2, 50, 0.4)
_NOISE_DEVIATIONS = 6.0
_DETECTED_DEPTH_COUNTS = 0.4  # A detector's depths leap by 20 cm while the picture is right, and the lifter knows it.
_NEW_PLACE_M = 0.15
_LONGEST_STRAY_S = 2.0
_REASON = "a point jumps off its path"


def mend_jumps(track: Track, body: Body) -> Track:
    """Mend the body's own jumps, then each point's."""
    is_video = isinstance(track, KeypointTrack) and track.rays is not None
    if not is_video:  # The lifter finds a video's distance anew.
        track = _mend_whole_body(track, points_of(track, body))
    points = points_of(track, body) * [1, 1, _DETECTED_DEPTH_COUNTS if is_video else 1]
    shared = _oddness(_steps_of_body(points, track))[0]
    wrong, lone = np.zeros((2, *points.shape[:2]), bool)
    sizes = np.zeros((len(points) - 1, points.shape[1]))
    for point in np.flatnonzero(np.isfinite(points[..., 0]).any(0)):
        odd, usual = _oddness(_steps(points[:, point], track) - shared)
        sizes[:, point] = _severity(odd, usual, track.fps, _POINT)
        seen = np.isfinite(points[:, point, 0])
        wrong[:, point], lone[:, point] = _strays(odd, sizes[:, point] > 1, seen, track.fps)
    # A joint centre is made of several markers, so one that strays drags other joints along, by less.
    for start, stop in runs(wrong.any(1)):
        if start > 0 and stop < len(points):
            wrong[start:stop] |= sizes[[start - 1, stop - 1]].min(0) > 0.4
    return doubted(repair(track, wrong, "jumped away and back", _REASON), _REASON, lone[:, weighty(track)].any(1))


def _mend_whole_body(track: Track, points: np.ndarray) -> Track:
    """A short excursion is taken out. After a long jump the recording starts anew, as at a cut."""
    odd, usual = _oddness(_steps_of_body(points, track))
    allowance = _BODY if track.frame == "world" or track.camera_is_still else _BODY_AND_CAMERA
    jumps = _severity(odd, usual, track.fps, allowance) > 1
    if not jumps.any():
        return track
    wrong, _ = _strays(odd, jumps, np.ones(len(points), bool), track.fps)
    centre = points[:, both("hip")].mean(1)
    path, left = filled(centre, wrong, track)
    if (mended := wrong & ~left).any():
        track = moved(track, np.eye(3), np.nan_to_num(path - centre))
        track = noted(track, f"The whole body jumped away and back {when(mended, track.fps)}, and was put back.")
    starts = np.append(False, jumps & ~mended[1:] & ~mended[:-1])
    cuts = np.flatnonzero(starts & np.append(False, np.linalg.norm(odd, axis=-1) > _NEW_PLACE_M))
    track = replace(track, cuts=tuple(sorted({*track.cuts, *cuts.tolist()})))
    return doubted(track, "the whole body jumps to another place", starts | left)


def _steps(path: np.ndarray, track: Track) -> np.ndarray:
    """(T - 1, ...), NaN across cuts."""
    steps = np.diff(path, axis=0)
    steps[[cut - 1 for cut in track.cuts if cut > 0]] = np.nan
    return steps


def _steps_of_body(points: np.ndarray, track: Track) -> np.ndarray:
    """(T - 1, 3): the median step of the trunk and the knees, which a stray point or two leave alone."""
    steps = np.sort(_steps(points[:, both("hip", "shoulder", "knee")], track), axis=1)
    count = np.isfinite(steps).sum(1, keepdims=True)
    middle = np.take_along_axis(steps, np.concatenate([(count - 1) // 2, count // 2], axis=1), axis=1)
    return np.where(count[:, 0] >= 3, middle.mean(1), np.nan)


def _oddness(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much each step (T - 1, 3) differs from the median of five around it, and that median."""
    usual = np.stack([median_filter(axis, 5, mode="mirror") for axis in bridge(steps).T], -1)
    return steps - usual, usual


def _severity(odd: np.ndarray, usual: np.ndarray, fps: float, allowance: _Allowance) -> np.ndarray:
    """(T - 1,), above 1 for a step that neither motion nor the input's own noise explains."""
    noise = noise_of(np.diff(odd + usual, n=2, axis=0)) / 3.2  # Of a step, if the positions' noise is white.
    beyond_noise = np.linalg.norm((np.abs(odd) - _NOISE_DEVIATIONS * noise).clip(0), axis=-1)
    slack, acceleration, share = allowance
    allowed = slack + acceleration / fps**2 + share * np.linalg.norm(usual, axis=-1)
    return np.nan_to_num(beyond_noise / allowed)


def _strays(odd: np.ndarray, jumps: np.ndarray, seen: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows (T,) between a jump and its return, and rows just after a jump that has none."""
    wrong, lone = np.zeros((2, len(seen)), bool)
    odd, brief, done = np.nan_to_num(odd), longest_mend(fps), -1
    for edge in np.flatnonzero(jumps).tolist():
        if edge <= done:
            continue
        before, after = seen[max(edge - brief, 0) : edge + 1], seen[edge + 1 : edge + brief + 2]
        back = _way_back(odd, jumps, edge, fps)
        if back is not None:
            wrong[min(edge, back) + 1 : max(edge, back) + 1], done = True, max(edge, back)
        elif len(before) <= brief or not before.all():  # Markers stray most as they appear and vanish.
            wrong[max(edge - brief, 0) : edge + 1] = True
        elif len(after) <= brief or not after.all():
            wrong[edge + 1 : edge + brief + 2] = True
        else:
            lone[edge + 1] = True
    return wrong & seen, lone


def _way_back(odd: np.ndarray, jumps: np.ndarray, edge: int, fps: float) -> int | None:
    """The step that undoes the jump at `edge`. Close by, it need not count as a jump itself, and may come first.

    A point that creeps away and snaps back is undone by several steps together.
    """
    brief, size = longest_mend(fps), np.linalg.norm(odd[edge])
    offset = odd[edge].copy()
    for later in range(edge + 1, min(edge + round(_LONGEST_STRAY_S * fps), len(odd))):
        if jumps[later] or (later - edge <= brief and np.linalg.norm(odd[later]) > 0.4 * size):
            offset += odd[later]
            if np.linalg.norm(offset) < 0.6 * (size := max(size, np.linalg.norm(odd[later]))):
                return later
    earlier = range(edge - 1, max(edge - brief, 0) - 1, -1)
    undone = (step for step in earlier if np.linalg.norm(odd[edge] + odd[step]) < 0.5 * size)
    gathered = (step for step in earlier if np.linalg.norm(odd[step : edge + 1].sum(0)) < 0.4 * size)
    return next(chain(gathered, undone), None)

"""Left and right that change places for a while.

Markers and triangulated points exchange their labels. A single camera's estimate instead mirrors the pose: each limb
keeps its side of the body, and takes the other's attitude. Either shows as a jump that is gone once it is undone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from dnd.cleaning.findings import both, noted, points_of, when
from dnd_data.body import Body
from dnd_data.body.points import mirror_pose
from dnd_data.geometry.directions import dot, unit
from dnd_data.names import JOINT_NAMES
from dnd_data.records import PoseTrack, Track


class _Swap(NamedTuple):
    name: str
    parts: tuple[str, ...]
    mirrored_between: str | None = None


_FEET, _ARMS = ("ankle", "heel", "foot_index", "foot"), ("elbow", "wrist", "index")
_MIRRORINGS = (_Swap("legs", ("knee", *_FEET), "hip"), _Swap("arms", _ARMS, "shoulder"))
_LIMB_EXCHANGES = (
    _Swap("legs", ("hip", "knee", *_FEET)), _Swap("legs", ("knee", *_FEET)), _Swap("arms", ("shoulder", *_ARMS)),
)  # fmt: skip
# Too slight to be told from a detector's noise.
_MARKER_EXCHANGES = (
    _Swap("feet", _FEET), _Swap("arms", _ARMS), _Swap("hands", _ARMS[1:]), _Swap("toes", _FEET[2:]),
    *(_Swap(f"{part}s", (part,)) for part in ("hip", "knee", "ankle", "heel", "shoulder")),
)  # fmt: skip
_JOINTS = {"legs": ("hip", "knee", "ankle", "foot"), "arms": ("collar", "shoulder", "elbow", "wrist", "hand")}

# Costs are in metres of second difference, for each point.
_FLIP_COST_M, _FLIP_COST_PER_NOISE = 0.1, 3.0
_SWAPPED_COST_M_S, _WRONG_SIDE_COST_M_S = 0.15, 1.0
_WORST_SEAM_M = 0.1
_MOST_KINDS = 4


def mend_swaps(track: Track, body: Body) -> Track:
    """Undo the swap that explains most, until none explains anything."""
    kinds: tuple[_Swap, ...] = _MIRRORINGS
    if not isinstance(track, PoseTrack):
        kinds += _LIMB_EXCHANGES + (_MARKER_EXCHANGES if track.rays is None else ())
    for _ in range(_MOST_KINDS):
        points = points_of(track, body)
        found = ((*_find(points, swap, track), swap) for swap in kinds)
        gain, rows, swap = max(found, key=lambda each: each[0])
        if gain <= 0:
            break
        notice = f"The left and right {swap.name} were swapped {when(rows, track.fps)}, and were put back."
        track = noted(_undone(track, swap, rows), notice)
    return track


def _swapped(points: np.ndarray, swap: _Swap) -> np.ndarray:
    """The swap's own points (T, P, 3), after it."""
    others = points[:, np.reshape(both(*swap.parts), (-1, 2))[:, ::-1].ravel()]
    if swap.mirrored_between is None:
        return others
    left, right = np.split(points[:, both(swap.mirrored_between)], 2, axis=1)
    normal = unit(left - right)
    return others - 2 * dot(others - (left + right) / 2, normal) * normal


def _find(points: np.ndarray, swap: _Swap, track: Track) -> tuple[float, np.ndarray]:
    """How much smoother the points get by undoing the swap, and the rows (T,) in which to."""
    centre = points[:, both("hip")].mean(1, keepdims=True)
    versions = points[:, both(*swap.parts)] - centre, _swapped(points, swap) - centre
    count = np.isfinite(versions[0][..., 0] + versions[1][..., 0]).sum(1).max()
    if count == 0:
        return 0.0, np.zeros(len(points), bool)

    def roughness(before: int, after: int) -> np.ndarray:
        """(T,), of each row between neighbours that are, or are not, swapped relative to it."""
        bend = np.linalg.norm(versions[before][:-2] - 2 * versions[0][1:-1] + versions[after][2:], axis=-1)
        mean = np.pad(np.nansum(bend, axis=1) / count, 1)
        mean[[row for cut in track.cuts for row in (cut - 1, cut)]] = 0
        return mean

    kept = roughness(0, 0)
    flip_cost = max(_FLIP_COST_M, _FLIP_COST_PER_NOISE * np.median(kept))
    misplaced = _on_wrong_side(points, swap) * _WRONG_SIDE_COST_M_S / track.fps
    if kept.max() < flip_cost / 2 and misplaced.clip(0).sum() < flip_cost:
        return 0.0, np.zeros(len(points), bool)
    extra = np.stack([roughness(before, after) - kept for before in (0, 1) for after in (0, 1)], -1).reshape(-1, 2, 2)
    extra[extra > _WORST_SEAM_M + flip_cost] = np.inf
    extra[:, :, 1] += flip_cost
    swapped_cost = _SWAPPED_COST_M_S / track.fps - misplaced
    swapped_cost[[0, -1]] += flip_cost  # One jump that lasts to an end is half the evidence of a pair.
    cost, rows = _cheapest_path(extra, swapped_cost)
    return -cost * count, rows


def _on_wrong_side(points: np.ndarray, swap: _Swap) -> np.ndarray:
    """(T,), from -1 to 1: whether the exchanged left points lie to the right, as told by the points that stay."""
    if swap.mirrored_between is not None or swap.parts[0] not in ("hip", "knee", "shoulder"):
        return np.zeros(len(points))

    def line(part: str) -> np.ndarray:
        return np.subtract(*points[:, both(part)].swapaxes(0, 1))

    if swap.parts[0] == "hip":
        knees, ankles = points[:, both("knee")], points[:, both("ankle")]
        toes = np.where(np.isnan(tips := points[:, both("foot_index")]), points[:, both("foot")], tips)
        leftwards = unit(np.cross(knees - ankles, toes - ankles).sum(1))
    else:
        leftwards = unit(line("hip"))
    side = np.nan_to_num(dot(line(swap.parts[0]), leftwards)[:, 0])
    return -(side / 0.1).clip(-1, 1) * (np.abs(side) > 0.06)


def _cheapest_path(extra: np.ndarray, swapped_cost: np.ndarray) -> tuple[float, np.ndarray]:
    """By Viterbi's method, the least cost and its swapped rows (T,).

    `extra` (T, 2, 2) is each row's cost by whether the state flips before it and after it.
    """
    costs, choices = [0.0, np.inf, 0.0, np.inf], []  # By 2 * (this row is swapped) + (the state flipped before it).
    for ((stay, leave), (enter, both_flips)), own in zip(extra.tolist(), swapped_cost.tolist(), strict=True):
        plain, was_swapped, swapped, was_plain = costs[0], costs[1], costs[2] + own, costs[3] + own
        options = (
            (plain + stay, was_swapped + enter), (swapped + leave, was_plain + both_flips),
            (swapped + stay, was_plain + enter), (plain + leave, was_swapped + both_flips),
        )  # fmt: skip
        costs = [min(option) for option in options]
        choices.append(bytes(second < first for first, second in options))
    state = 0 if costs[0] <= costs[2] else 2
    cost, rows = costs[state], np.zeros(len(choices), bool)
    for row in reversed(range(len(choices))):
        rows[row] = state in (1, 2)
        state = 2 * int(rows[row]) + choices[row][state]
    return cost, rows


def _undone(track: Track, swap: _Swap, rows: np.ndarray) -> Track:
    if isinstance(track, PoseTrack):
        joints = [index for index, name in enumerate(JOINT_NAMES) if name.partition("_")[2] in _JOINTS[swap.name]]
        rotations = track.rotations.copy()
        rotations[np.ix_(rows, np.array(joints))] = mirror_pose(torch.tensor(rotations[rows])).numpy()[:, joints]
        return replace(track, rotations=rotations)
    changed = {}
    for name in ("points", "rays", "visibility"):
        if (values := getattr(track, name)) is not None:
            changed[name] = values.copy()
            kind = swap if name == "points" else swap._replace(mirrored_between=None)
            changed[name][np.ix_(rows, np.array(both(*swap.parts)))] = _swapped(values[rows], kind)
    return replace(track, **changed)

"""Puts together what the background says of a whole video."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dnd.scene.calibration import calibrate
from dnd.scene.mapping.bundle import Bundle, adjust
from dnd.scene.mapping.confidence import stays_put
from dnd.scene.mapping.frames import Points, frame_poses, known_points
from dnd.scene.mapping.legs import map_chain
from dnd.scene.optics import Belief
from dnd.scene.stillness import rests
from dnd.scene.tracking.background import Background, Chain
from dnd.scene.upright import find_up
from dnd_data.geometry.signals import runs

_SEEN_TO_REST = 0.9
_NO_POINTS = Points(np.zeros((0, 3)), np.zeros((0, 3), np.uint8), np.zeros((0, 2), int), np.zeros(0))


@dataclass(kw_only=True)
class Survey:
    """One row for each frame of the file."""

    lens: Belief
    lens_is_measured: bool = False
    rotation: np.ndarray
    """(T, 3, 3), from the camera to the first one. NaN where unknown; after that it carries on from its last value."""
    position: np.ndarray
    """(T, 3), NaN where `piece` is -1."""
    piece: np.ndarray
    """(T,). Frames with one number share a unit of length."""
    points: Points = _NO_POINTS
    up: np.ndarray
    """(T, 3), in each camera's axes; NaN where unknown."""
    is_still: bool = False
    stays_put: bool = False
    background_moves: bool = False
    """For most of the time, whatever the user said."""


def survey(background: Background, prior: Belief, *, is_still: bool | None = None) -> Survey:
    """`is_still` is what the user says of the camera, if anything."""
    chains, times = background.chains(), background.frame_times
    resting, moving = _rest_and_motion(chains, background)
    if is_still or (is_still is None and resting >= _SEEN_TO_REST and moving == 0):
        result = _blank(len(times), prior)
        result.rotation[:], result.is_still = np.eye(3), True
    else:
        calibration = calibrate(chains, prior)
        result = _blank(len(times), calibration.lens)
        result.lens_is_measured = calibration.is_measured
        _lay_out(result, calibration.legs or _adjusted_legs(chains, calibration.lens))
    result.background_moves = moving > resting
    within_shots = result.rotation.copy()
    within_shots[background.cuts] = np.nan
    edges = {keyframe.frame: keyframe.edges for chain in chains for keyframe in chain if keyframe.edges is not None}
    result.up = find_up(edges, within_shots, times, result.lens)
    return result


def _rest_and_motion(chains: list[Chain], background: Background) -> tuple[float, float]:
    """The shares of the video in which the background is seen to rest, and to move."""
    frames = {True: len(background.cuts), False: 0}
    for chain in chains:
        for keyframe in chain[:-1]:
            frames[rests(keyframe, background.size)] += len(keyframe.followed) - 1
    steps = max(len(background.frame_times) - 1, 1)
    return frames[True] / steps, frames[False] / steps


def _blank(frames: int, lens: Belief) -> Survey:
    rotation, position, up = (np.full((frames, *shape), np.nan) for shape in ((3, 3), (3,), (3,)))
    return Survey(lens=lens, rotation=rotation, position=position, piece=np.full(frames, -1), up=up)


def _adjusted_legs(chains: list[Chain], lens: Belief) -> Iterator[Bundle]:
    for chain in chains:
        for leg in map_chain(chain, lens.optics):
            adjust(leg)
            leg.judge(leg.seen_between(0, leg.placed - 1))
            yield leg


def _lay_out(result: Survey, legs: Iterable[Bundle]) -> None:
    """Each leg starts where the last one ended."""
    axes, origin, reached, points, all_put = np.eye(3), np.zeros(3), 0, [_NO_POINTS], True
    for leg in legs:
        rotation, position, is_sure = frame_poses(leg)
        rotation, position = axes @ rotation, origin + position @ axes.T
        frames = leg.keyframes[0].frame + np.arange(len(rotation))
        is_sure[0] &= frames[0] == reached  # Otherwise nothing ties it to the frame before.
        result.rotation[frames[is_sure]] = rotation[is_sure]
        is_put = stays_put(leg)
        if leg.travels and not is_put:
            for start, stop in runs(is_sure):
                result.position[frames[start:stop]], result.piece[frames[start:stop]] = (
                    position[start:stop],
                    result.piece.max() + 1,
                )
            found = known_points(leg)
            points.append(found._replace(position=origin + found.position @ axes.T))
        axes, origin, reached, all_put = rotation[-1], position[-1], frames[-1], all_put and is_put
    result.stays_put = all_put and bool(np.isfinite(result.rotation).all())
    result.points = _within_pieces(Points(*map(np.concatenate, zip(*points, strict=True))), result.piece)


def _within_pieces(points: Points, piece: np.ndarray) -> Points:
    """Those that were first seen in a piece, with their frames cut to it."""
    first = piece[points.frames[:, 0]]
    points = Points(*(field[first >= 0] for field in points))
    last_frames = np.zeros(piece.max() + 2, int)
    np.maximum.at(last_frames, piece, np.arange(len(piece)))
    return points._replace(frames=np.minimum(points.frames, last_frames[first[first >= 0], None]))

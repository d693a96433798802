"""Puts together what the background says of a whole video."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dnd.scene.background import Background, Chain
from dnd.scene.bundle import Bundle, adjust
from dnd.scene.calibration import calibrate
from dnd.scene.mapping import map_chain, only_turns
from dnd.scene.optics import Belief
from dnd.scene.path import Points, frame_poses, known_points
from dnd.scene.stillness import is_still
from dnd.scene.upright import find_up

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


def still_share(background: Background) -> tuple[float, float]:
    """The shares of the video in which the background is seen to rest, and to move."""
    frames = {True: len(background.cuts), False: 0}
    for chain in background.chains():
        for keyframe in chain[:-1]:
            frames[is_still(keyframe)] += len(keyframe.followed) - 1
    steps = max(len(background.frame_times) - 1, 1)
    return frames[True] / steps, frames[False] / steps


def survey_still(background: Background, prior: Belief) -> Survey:
    """For a camera that is known to stand still."""
    survey = _blank(len(background.frame_times), prior)
    survey.rotation[:], survey.is_still = np.eye(3), True
    shots = survey.rotation.copy()
    shots[background.cuts] = np.nan
    survey.up = find_up(_edges(background.chains()), shots, background.frame_times, prior)
    return survey


def survey_moving(background: Background, prior: Belief) -> Survey:
    chains = background.chains()
    calibration = calibrate(chains, prior)
    survey = _blank(len(background.frame_times), calibration.lens)
    survey.lens_is_measured = calibration.is_measured
    _lay_out(survey, calibration.legs or _adjusted_legs(chains, calibration.lens))
    survey.stays_put &= bool(np.isfinite(survey.rotation).all())
    survey.up = find_up(_edges(chains), survey.rotation, background.frame_times, calibration.lens)
    return survey


def _blank(frames: int, lens: Belief) -> Survey:
    rotation, position, up = (np.full((frames, *shape), np.nan) for shape in ((3, 3), (3,), (3,)))
    return Survey(lens=lens, rotation=rotation, position=position, piece=np.full(frames, -1), up=up)


def _adjusted_legs(chains: list[Chain], lens: Belief) -> Iterator[Bundle]:
    for chain in chains:
        for leg in map_chain(chain, lens.optics):
            adjust(leg)
            leg.judge(leg.seen_between(0, leg.placed - 1))
            yield leg


def _lay_out(survey: Survey, legs: Iterable[Bundle]) -> None:
    """Each leg starts where the last one ended."""
    axes, origin, reached, points, survey.stays_put = np.eye(3), np.zeros(3), 0, [_NO_POINTS], True
    for leg in legs:
        rotation, position, is_sure = frame_poses(leg)
        rotation, position = axes @ rotation, origin + position @ axes.T
        frames = leg.keyframes[0].frame + np.arange(len(rotation))
        is_sure[0] &= frames[0] == reached  # Otherwise nothing ties it to the frame before.
        survey.rotation[frames[is_sure]] = rotation[is_sure]
        if leg.travels:
            survey.position[frames[is_sure]], survey.piece[frames[is_sure]] = position[is_sure], len(points) - 1
            found = known_points(leg)
            points.append(found._replace(position=origin + found.position @ axes.T))
        survey.stays_put = survey.stays_put and only_turns(leg)
        axes, origin, reached = rotation[-1], position[-1], frames[-1]
    survey.points = Points(*map(np.concatenate, zip(*points, strict=True)))


def _edges(chains: list[Chain]) -> dict[int, np.ndarray]:
    return {keyframe.frame: keyframe.edges for chain in chains for keyframe in chain if keyframe.edges is not None}

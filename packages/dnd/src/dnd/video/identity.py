"""Decides which tracklets show the same person, and which show nobody."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from dnd.video import appearance
from dnd.video.following import Tracklet

SHORT_GAP_S = 1.5
_USUAL_PRESENCE, _BEST_PRESENCE = 0.93, 0.998
_FRAGMENT_S = 0.3
_MIN_SEEN_S = 0.5
_SIMILAR_CLOTHES = 20.0  # Enough for someone who reappears at once, where they were heading.
_SAME_CLOTHES = 6.0  # Needed of anyone else.


@dataclass
class Person:
    tracklets: list[Tracklet]
    """In order of time, not overlapping."""
    jumps: tuple[int, ...] = ()
    """Frames in which they turn up where they could not have got to: the video was edited there."""


def identify(tracklets: list[Tracklet], times: np.ndarray, cuts: list[int], size: tuple[int, int]) -> list[Person]:
    """The people, the most prominent (large, and long in view) first."""
    credible = [tracklet for tracklet in tracklets if _is_credible(tracklet)]
    least_s = min(_MIN_SEEN_S, times[-1] / 2)
    chains = _chain(credible, times, cuts, size)
    people: list[Person] = []
    clothes: list[np.ndarray] = []
    for chain in chains:
        if sum(_seconds(tracklet, times) for tracklet in chain) < least_s:
            continue
        worn = _clothes(chain)
        differences = [
            appearance.difference(worn, theirs) if person.tracklets[-1].stop <= chain[0].start else math.inf
            for person, theirs in zip(people, clothes, strict=True)
        ]
        alike = [person for person, apart in zip(people, differences, strict=True) if apart < _SAME_CLOTHES]
        if len(alike) == 1:  # Between two who dress alike there is no telling.
            if _distance_per_reach(alike[0].tracklets[-1], chain[0], times) > 1:
                alike[0].jumps += (chain[0].start,)
            alike[0].tracklets += chain
        else:
            people.append(Person(chain))
            clothes.append(worn)
    return sorted(people, key=lambda person: -sum(crop.side for t in person.tracklets for crop in t.crops))


def _is_credible(tracklet: Tracklet) -> bool:
    """The detector is all but certain of real people, at least at times, and less so of table legs and shadows."""
    presence = np.array(tracklet.presence)
    return bool(presence.mean() >= _USUAL_PRESENCE or np.quantile(presence, 0.75) >= _BEST_PRESENCE)


def _chain(
    tracklets: list[Tracklet], times: np.ndarray, cuts: list[int], size: tuple[int, int]
) -> list[list[Tracklet]]:
    """Joins tracklets across short gaps, the surest pairs first."""
    clothes = [_clothes([tracklet]) for tracklet in tracklets]
    starts = np.array([tracklet.start for tracklet in tracklets], int)
    links = []
    for i, before in enumerate(tracklets):
        gaps = times[starts] - times[before.stop - 1]
        for j in np.flatnonzero((gaps > 0) & (gaps <= SHORT_GAP_S)).tolist():
            after = tracklets[j]
            is_stray = _seconds(after, times) < _FRAGMENT_S and gaps[j] > _FRAGMENT_S / 2
            if is_stray or any(before.stop <= cut <= after.start for cut in cuts):
                continue
            # Whoever comes in where someone has just left the picture may be anyone.
            left = gaps[j] > _FRAGMENT_S and _is_at_edge(before, size)
            unlike = appearance.difference(clothes[i], clothes[j]) / (_SAME_CLOTHES if left else _SIMILAR_CLOTHES)
            far = _distance_per_reach(before, after, times)
            if unlike < 1 and far < 1:
                links.append((unlike + far + 2 * gaps[j] / SHORT_GAP_S, i, j))
    following: dict[int, int] = {}
    followers: set[int] = set()
    for _, i, j in sorted(links):
        if i not in following and j not in followers:
            following[i] = j
            followers.add(j)
    chains = [[i] for i in range(len(tracklets)) if i not in followers]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return [[tracklets[i] for i in chain] for chain in chains]


def _distance_per_reach(before: Tracklet, after: Tracklet, times: np.ndarray) -> float:
    """Above 1, nobody could have moved, or changed in size, that much in the time between."""
    last, first = before.crops[-1], after.crops[0]
    gap = times[after.start] - times[before.stop - 1]
    distance = math.hypot(first.x - last.x, first.y - last.y) / max(first.side, last.side)
    return max(distance / (0.15 + 2.5 * gap), abs(math.log(first.side / last.side)) / (0.45 + 0.3 * gap))


def _is_at_edge(tracklet: Tracklet, size: tuple[int, int]) -> bool:
    last = tracklet.crops[-1]
    return min(last.x, last.y, size[0] - last.x, size[1] - last.y) < 0.15 * last.side


def _seconds(tracklet: Tracklet, times: np.ndarray) -> float:
    return float(times[tracklet.stop - 1] - times[tracklet.start])


def _clothes(tracklets: list[Tracklet]) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A part may never be in view.
        return np.nanmedian([colours for tracklet in tracklets for colours in tracklet.colours], axis=0)

"""Decides which tracklets show the same person, and which show nobody."""

import math
from dataclasses import dataclass, field

import numpy as np

from dnd.video import appearance
from dnd.video.blazepose import Sighting
from dnd.video.tracklet import LIMBS, Tracklet

SHORT_GAP_S = 1.5
_USUAL_PRESENCE, _BEST_PRESENCE = 0.93, 0.998
_FRAGMENT_S = 0.3
_MIN_SEEN_S = 0.5
_SIMILAR_CLOTHES = 15.0  # Enough for someone who reappears at once, where they were heading.
_SAME_CLOTHES = 6.0  # Needed of anyone else.
_PACE_FRAMES = 8
_FLICKER = 0.02  # Of the limbs from one frame to the next, as a share of the crop's side.
_TIPPED = math.cos(math.radians(60))

_Chain = list[Tracklet]


@dataclass
class Person:
    tracklets: list[Tracklet]
    """In order of time, not overlapping."""
    jumps: tuple[int, ...] = ()
    """Frames in which they turn up where they could not have got to: the video was edited there."""
    glimpses: dict[int, Sighting] = field(default_factory=dict)
    """By frame, what the detector made out in their gaps once it was told where to look."""


def identify(tracklets: list[Tracklet], times: np.ndarray, cuts: list[int], size: tuple[int, int]) -> list[Person]:
    """The people, the most prominent (large, and long in view) first."""
    chains = [[tracklet] for tracklet in sorted(tracklets, key=lambda t: t.start) if is_credible(tracklet)]
    # A longer chain knows its clothes better, so joining can make more joins possible.
    while len(joined := _join(chains, times, cuts, size)) < len(chains):
        chains = joined
    least_s = min(_MIN_SEEN_S, times[-1] / 2)
    people: list[Person] = []
    clothes: list[np.ndarray] = []
    for chain in chains:
        if _seconds(chain, times) < least_s or _is_phantom(chain):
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


def is_credible(tracklet: Tracklet) -> bool:
    """The detector is all but certain of real people, at least at times, and less so of table legs and shadows."""
    presence = np.array(tracklet.presence)
    return bool(presence.mean() >= _USUAL_PRESENCE or np.quantile(presence, 0.75) >= _BEST_PRESENCE)


def is_never_upright(tracklets: list[Tracklet]) -> bool:
    return bool(np.mean([math.cos(crop.angle) < _TIPPED for t in tracklets for crop in t.crops]) > 0.9)


def _is_phantom(chain: _Chain) -> bool:
    """Lamps and beams pass for a body that keeps one odd angle, with limbs that are made up anew in each frame."""
    crops = [crop for tracklet in chain for crop in tracklet.crops]
    keeps_its_angle = abs(np.exp(1j * np.array([crop.angle for crop in crops])).mean()) > 0.95
    if not (is_never_upright(chain) and keeps_its_angle and len(crops) > 2):
        return False
    limbs = np.array([landmarks[LIMBS, :2] for tracklet in chain for landmarks in tracklet.landmarks])
    flicker = np.linalg.norm(np.diff(limbs, 2, axis=0), axis=-1).mean(1) / 2
    return bool(np.median(flicker) > _FLICKER * np.median([crop.side for crop in crops]))


def _join(chains: list[_Chain], times: np.ndarray, cuts: list[int], size: tuple[int, int]) -> list[_Chain]:
    """Joins chains across short gaps, the surest pairs first."""
    following: dict[int, int] = {}
    followers: set[int] = set()
    for _, i, j in sorted(_links(chains, times, cuts, size)):
        if i not in following and j not in followers:
            following[i] = j
            followers.add(j)
    joined = [[i] for i in range(len(chains)) if i not in followers]
    for members in joined:
        while members[-1] in following:
            members.append(following[members[-1]])
    return [[tracklet for i in members for tracklet in chains[i]] for members in joined]


def _links(
    chains: list[_Chain], times: np.ndarray, cuts: list[int], size: tuple[int, int]
) -> list[tuple[float, int, int]]:
    """Each pair of chains of which the second may continue the first, with how doubtful that is."""
    clothes = [_clothes(chain) for chain in chains]
    starts = np.array([chain[0].start for chain in chains], int)
    links = []
    for i, before in enumerate(chain[-1] for chain in chains):
        gaps = times[starts] - times[before.stop - 1]
        for j in np.flatnonzero((gaps > 0) & (gaps <= SHORT_GAP_S)).tolist():
            after = chains[j][0]
            is_stray = _seconds(chains[j], times) < _FRAGMENT_S and gaps[j] > _FRAGMENT_S / 2
            if is_stray or any(before.stop <= cut <= after.start for cut in cuts):
                continue
            # Whoever comes in where someone has just left the picture, or stands a few steps off, may be anyone.
            if gaps[j] > _FRAGMENT_S and (before.crops[-1].is_at_edge(size) or _is_elsewhere(before, after, gaps[j])):
                unlike = appearance.difference(clothes[i], clothes[j]) / _SAME_CLOTHES
            else:
                unlike = appearance.mismatch(clothes[i], clothes[j]) / _SIMILAR_CLOTHES
            far = _distance_per_reach(before, after, times)
            if unlike < 1 and far < 1:
                links.append((unlike + far + 2 * gaps[j] / SHORT_GAP_S, i, j))
    return links


def _distance_per_reach(before: Tracklet, after: Tracklet, times: np.ndarray) -> float:
    """Above 1, nobody could have moved, or changed in size, that much in the time between."""
    last, first = before.crops[-1], after.crops[0]
    gap = times[after.start] - times[before.stop - 1]
    distance = math.hypot(first.x - last.x, first.y - last.y) / max(first.side, last.side)
    return max(distance / (0.15 + 2.5 * gap), abs(math.log(first.side / last.side)) / (0.45 + 0.3 * gap))


def _is_elsewhere(before: Tracklet, after: Tracklet, gap_s: float) -> bool:
    """Whether `after` starts far from all the places at which `before` would be if it went on, or stopped."""
    last, earlier = before.crops[-1], before.crops[-_PACE_FRAMES:][0]
    pace = np.array([last.x - earlier.x, last.y - earlier.y]) / min(len(before.crops), _PACE_FRAMES)
    ways = np.linspace(0, after.start - before.stop + 1, 8)[:, None] * pace
    moved = np.array([after.crops[0].x - last.x, after.crops[0].y - last.y])
    return bool(np.linalg.norm(ways - moved, axis=1).min() > (0.2 + 0.4 * gap_s) * last.side)


def _seconds(chain: _Chain, times: np.ndarray) -> float:
    return float(sum(times[tracklet.stop - 1] - times[tracklet.start] for tracklet in chain))


def _clothes(chain: _Chain) -> np.ndarray:
    return appearance.usual([colours for tracklet in chain for colours in tracklet.colours])

"""Extends a map keyframe by keyframe, for as long as points of known depth are in view."""

import numpy as np

from dnd.scene.mapping.bundle import Bundle, adjust
from dnd.scene.poses import locate
from dnd.scene.tracking.background import Chain
from dnd.scene.tracking.corners import MIN_CORNERS

_WINDOW = 8
_KNOWN_DEPTH = 0.2
_KNOWN_PARALLAX_PX = 5.0  # A hand that only pans gives less, and the unit would slip.
_LOCATING_SCALES = (100.0, 30.0, 10.0, 4.0, 2.0)


def grow(seeded: Bundle, earlier: Chain, later: Chain) -> tuple[int, Bundle]:
    """How many of the `earlier` keyframes it reaches back over, and the leg. `later` begins with the seed's."""
    leg = _extended(_posed(later, seeded, seeded.rotation, seeded.position))
    if not earlier:
        return 0, leg
    known = min(leg.placed, 2 * _WINDOW)
    backwards = (earlier + later[:known])[::-1]
    back = _extended(_posed(backwards, leg, leg.rotation[:known][::-1], leg.position[:known][::-1]))
    if not (added := back.placed - known):
        return 0, leg
    joint, before = known - 1, slice(back.placed - 1, known - 1, -1)
    rotation = np.concatenate([back.rotation[joint].T @ back.rotation[before], leg.rotation[: leg.placed]])
    position = np.concatenate(
        [(back.position[before] - back.position[joint]) @ back.rotation[joint], leg.position[: leg.placed]]
    )
    return added, _posed(earlier[-added:] + later[: leg.placed], leg, rotation, position)


def _posed(keyframes: Chain, like: Bundle, rotation: np.ndarray, position: np.ndarray) -> Bundle:
    bundle = Bundle(keyframes, like.optics, travels=True)
    bundle.place(rotation, position)
    bundle.judge(bundle.seen_between(0, bundle.placed - 1))
    return bundle


def _extended(bundle: Bundle) -> Bundle:
    while bundle.placed < len(bundle.keyframes) and _place_next(bundle):
        adjust(bundle, max(bundle.placed - _WINDOW, 1), rounds=2)
        bundle.judge(bundle.seen_between(bundle.placed - 2, bundle.placed - 1))
    return bundle


def _place_next(bundle: Bundle) -> bool:
    """Locates one more keyframe by the points whose depth is known, and triangulates those that are new."""
    new = bundle.placed
    seen = bundle.seen_between(new, new)
    is_fresh = bundle.tracks.first[seen] == new - 1
    proven = seen[~is_fresh & ~bundle.stray[seen]]
    baseline = np.linalg.norm(bundle.position[new - 1] - bundle.position[bundle.tracks.first[proven]], axis=1)
    parallax_px = baseline * bundle.points["inverse_depth"][proven] * bundle.optics.focal_px
    has_depth = (bundle.depth_deviation(proven) < _KNOWN_DEPTH) & (parallax_px > _KNOWN_PARALLAX_PX)
    if has_depth.sum() < 0.7 * MIN_CORNERS:
        return False
    typical = float(np.median(bundle.points["inverse_depth"][proven[has_depth]]))
    rows, focal_px = bundle.rows_in(new, proven), bundle.optics.focal_px
    baseline += np.linalg.norm(bundle.position[new - 1] - bundle.position[new - 2])
    from_depth = baseline**2 / (bundle.points["precision"][proven] + typical**-2)
    noise = np.sqrt(1 / bundle.tracks.weight[rows] / focal_px**2 + from_depth)
    rays, guess = bundle.rays(rows)[None], (bundle.rotation[[new - 1]], bundle.position[[new - 1]])
    rotation, position, errors = locate(bundle.homogeneous(proven), rays, noise, guess, 1 / typical, _LOCATING_SCALES)
    agrees = errors[0] < 5.0
    if agrees.mean() < 0.5 or agrees[has_depth].sum() < 0.7 * MIN_CORNERS:
        return False
    bundle.rotation[new], bundle.position[new], bundle.placed = rotation[0], position[0], new + 1
    for field in ("inverse_depth", "expected", "leeway"):
        bundle.points[field][seen[is_fresh]] = typical
    bundle.triangulate(seen[is_fresh], scale=100.0)
    return True

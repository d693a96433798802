"""Starts the map of a travelling camera from two keyframes that show parallax.

An adjustment that starts from "no travel" takes ground that rushes past for a steady tilt. So minimal solvers propose
poses, one for a scene in depth and two for a plane, and the keyframes in between decide.
"""

import math
from operator import itemgetter
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from dnd.scene.mapping.bundle import ROBUST_SCALE, Bundle, adjust
from dnd.scene.mapping.parallax import shared_rays
from dnd.scene.optics import Optics
from dnd.scene.poses import fit_turn, locate
from dnd.scene.tracking.background import Chain
from dnd.scene.tracking.corners import MIN_CORNERS
from dnd_data.geometry.directions import unit

_INLIER_PX = 1.0
_SAME_POSE_RAD = math.radians(1.0)
_SAME_HEADING = math.cos(math.radians(20))
_CLEARLY_WORSE = 1.1
_INSIDE_OUT = 1.5  # Through a wrong lens, the hollow cast of a scene can fit better than the scene.
_BELOW_THE_HORIZON = 0.15
_SURE_RAD = math.radians(0.4)


class _Proposal(NamedTuple):
    """The last keyframe's pose in the first one's axes."""

    rotation: np.ndarray
    heading: np.ndarray

    def is_like(self, other: "_Proposal") -> bool:
        return _angle(self.rotation, other.rotation) < _SAME_POSE_RAD and self.heading @ other.heading > _SAME_HEADING


def seed(keyframes: Chain, optics: Optics) -> Bundle | None:
    """All of `keyframes`, placed; or None if the corners leave doubt about how."""
    first, last = shared_rays(keyframes[0], keyframes[-1], optics)
    if len(first) < 2 * MIN_CORNERS:
        return None
    tried = [_try(keyframes, optics, proposal) for proposal in _propose(first, last, optics.focal_px)]
    if not tried:
        return None
    turn = fit_turn(first, last, optics.focal_px)[0]
    tried.append(_try(keyframes, optics, _inside_out(min(tried, key=itemgetter(0))[1], turn)))
    tried.sort(key=itemgetter(0))
    cost, best = tried[0]
    rivals = [other for other_cost, other in tried[1:] if other_cost < _CLEARLY_WORSE * cost]
    if any(_angle(rival.rotation[-1], best.rotation[-1]) > _SAME_POSE_RAD for rival in rivals):
        return None
    throughout = np.flatnonzero((best.tracks.first == 0) & (best.last == len(keyframes) - 1))
    fixed = throughout[~best.stray[throughout]]
    if (
        len(fixed) < max(0.5 * len(throughout), 2 * MIN_CORNERS)
        or (best.depth_deviation(fixed) < 0.2).sum() < MIN_CORNERS
    ):
        return None
    return best if not _is_a_passer_by(best, fixed) and best.turn_deviation(len(keyframes) - 1)[0] < _SURE_RAD else None


def _is_a_passer_by(bundle: Bundle, points: np.ndarray) -> bool:
    """Something that crosses a resting view looks like a near thing before an endlessly far one, ground and all."""
    inverse_depth = bundle.points["inverse_depth"][points]
    is_low = bundle.tracks.pixels[bundle.tracks.start[points], 1] > _BELOW_THE_HORIZON * bundle.optics.focal_px
    is_far = inverse_depth < 0.08 * np.quantile(inverse_depth, 0.9)
    return bool((is_low & is_far).sum() > max(0.15 * is_low.sum(), MIN_CORNERS / 2))


def _propose(first: np.ndarray, last: np.ndarray, focal_px: float) -> list[_Proposal]:
    here, there, tolerance = first[:, :2].copy(), last[:, :2].copy(), _INLIER_PX / focal_px
    motions = []
    essential = cv2.findEssentialMat(here, there, np.eye(3), cv2.USAC_ACCURATE, 0.999, tolerance, maxIters=300)[0]
    if essential is not None and essential.shape == (3, 3):
        motions.append(cv2.recoverPose(essential, here, there, np.eye(3), distanceThresh=1e4)[1:3])
    homography, on_plane = cv2.findHomography(here, there, cv2.RANSAC, 2 * tolerance, maxIters=200)
    if homography is not None and on_plane.sum() >= MIN_CORNERS:
        for rotation, shift, normal in zip(*cv2.decomposeHomographyMat(homography, np.eye(3))[1:], strict=True):
            if (first[on_plane.ravel() > 0] @ normal > 0).mean() > 0.8:
                motions.append((rotation, shift))
    proposals: list[_Proposal] = []
    for rotation, shift in motions:
        proposal = _Proposal(rotation.T, unit(-rotation.T @ shift.ravel()))
        if np.isfinite(proposal.heading).all() and not any(proposal.is_like(other) for other in proposals):
            proposals.append(proposal)
    return proposals


def _inside_out(bundle: Bundle, turn: np.ndarray) -> _Proposal:
    """Circling a shallow scene looks much like circling its hollow cast the other way. `turn` lies between the two."""
    return _Proposal(turn @ bundle.rotation[-1].T @ turn, unit(bundle.position[-1] * [-1, -1, 1]))


def _try(keyframes: Chain, optics: Optics, proposal: _Proposal) -> tuple[float, Bundle]:
    bundle, end = Bundle(keyframes, optics, travels=True), len(keyframes) - 1
    points = np.flatnonzero((bundle.tracks.first == 0) & (bundle.last == end))
    rays = bundle.rays(bundle.rows_in(0, points) + np.arange(end + 1)[:, None])
    inverse_depth = _inverse_depths(rays[0], rays[-1] @ proposal.rotation.T, proposal.heading)
    travel = max(float(np.quantile(inverse_depth, 0.7)), 1e-3)
    turns = fit_turn(rays[0], rays, optics.focal_px)[0]
    share = np.linspace(0, 1, end + 1)[:, None]
    correction = Rotation.from_matrix(proposal.rotation @ turns[-1].T).as_rotvec()
    guess = Rotation.from_rotvec(share * correction).as_matrix() @ turns, share * travel * proposal.heading
    known, noise = np.column_stack([rays[0], inverse_depth / travel]), np.full(len(points), 1 / optics.focal_px)
    rotation, position, _ = locate(known, rays, noise, guess, travel, (20.0, 5.0, 2.0, 1.0))
    bundle.place(rotation, position)
    adjust(bundle, rounds=3, scale=2 * ROBUST_SCALE)
    cost = adjust(bundle, rounds=8)
    bundle.judge(np.arange(len(bundle.ids)))
    return cost * (_INSIDE_OUT if bundle.is_inside_out() else 1.0), bundle


def _inverse_depths(first: np.ndarray, later: np.ndarray, position: np.ndarray) -> np.ndarray:
    """(N,), such that `first` − ρ `position` lies along `later`, all in the same axes."""
    wanted, per_depth = np.cross(later, first), np.cross(later, position)
    return ((wanted * per_depth).sum(1) / ((per_depth**2).sum(1) + 1e-4)).clip(0)


def _angle(a: np.ndarray, b: np.ndarray) -> float:
    return float(Rotation.from_matrix(a.T @ b).magnitude())

"""Keyframes and the corners that tie them together, and their joint adjustment by Levenberg-Marquardt."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.spatial.transform import Rotation

from dnd.scene.mapping.reprojection import POINT, Cameras, Tracks, fit_depths, normal_equations
from dnd.scene.optics import LENS_PARAMETERS, Belief, Optics
from dnd.scene.tracking.background import LONGEST_TRACK, Chain

ROBUST_SCALE = 2.0
_NOISE_FLOOR_PX = 0.2
_NOISE_PER_SHIFT = 0.004  # Rolling shutters, stabilisers and lenses bend the picture, the more the further it moves.
_STRAY_MISFIT = 12.0
_DRAWS = 32
_INDEPENDENT_SIGHTINGS = 300.0
_HELD = 1e14
_FAR = 0.35


class Bundle:
    """Consecutive keyframes, of which the first `placed` have a pose. The first one's axes are the scene's.

    If it `travels`, the unit is about the distance of the first points. If not, all points are infinitely far.
    """

    def __init__(self, keyframes: Chain, optics: Optics, *, travels: bool) -> None:
        self.keyframes, self.optics, self.travels = keyframes, optics, travels
        self.ids, self.tracks = _tracks(keyframes)
        self.last = self.tracks.first + np.diff(self.tracks.start) - 1
        """(P,), the last keyframe that sees each point."""
        self.rotation, self.position = np.tile(np.eye(3), (len(keyframes), 1, 1)), np.zeros((len(keyframes), 3))
        self.placed = 1
        self.points = np.zeros(len(self.ids), POINT)
        self.points["inverse_depth"] = self.points["expected"] = float(travels)
        self.points["leeway"] = 1.0
        self.stray = np.zeros(len(self.ids), bool)
        """(P,), corners that are no fixed point of the scene."""

    @property
    def cameras(self) -> Cameras:
        return Cameras(self.rotation[: self.placed], self.position[: self.placed], self.optics)

    def seen_between(self, first: int, last: int) -> np.ndarray:
        """The points that any of these keyframes sees, and that an earlier keyframe than `last` saw already."""
        low, high = np.searchsorted(self.tracks.first, [first - LONGEST_TRACK, last])
        return low + np.flatnonzero(self.last[low:high] >= first)

    def rows_in(self, keyframe: int, points: np.ndarray) -> np.ndarray:
        """Where in `tracks` this keyframe's sightings of `points` are."""
        return self.tracks.start[points] + keyframe - self.tracks.first[points]

    def rays(self, rows: np.ndarray) -> np.ndarray:
        """(..., 3), of these sightings, each in its keyframe's axes."""
        return self.optics.rays(self.tracks.pixels[rows], self.tracks.velocity[rows])

    def homogeneous(self, points: np.ndarray) -> np.ndarray:
        """(N, 4), in the scene: the position times the inverse depth, and the inverse depth."""
        first, inverse_depth = self.tracks.first[points], self.points["inverse_depth"][points, None]
        rays = self.rotation[first] @ self.rays(self.tracks.start[points])[..., None]
        return np.hstack([rays[..., 0] + inverse_depth * self.position[first], inverse_depth])

    def depth_deviation(self, points: np.ndarray) -> np.ndarray:
        """(N,), as a share of the depth, if the cameras are right."""
        chosen = self.points[points]
        return 1 / (chosen["inverse_depth"] * np.sqrt(chosen["precision"])).clip(1e-6)

    def fixed_points(self) -> np.ndarray:
        """Those that two placed keyframes see, less the strays."""
        seen = self.seen_between(0, self.placed - 1)
        return seen[~self.stray[seen]]

    def stray_share(self) -> float:
        seen = self.seen_between(0, self.placed - 1)
        return float(self.stray[seen].sum() / max(len(seen), 1))

    def mean_cost(self) -> float:
        """For each sighting, strays included."""
        seen = self.seen_between(0, self.placed - 1)
        return self.triangulate(seen) / max(
            (self.last[seen].clip(max=self.placed - 1) - self.tracks.first[seen]).sum(), 1
        )

    def relief(self) -> float:
        """How much the inverse depths differ, as a share of their median. The ground makes it large."""
        farthest, usual, nearest = np.quantile(self.points["inverse_depth"][self.fixed_points()], [0.05, 0.5, 0.95])
        return float((nearest - farthest) / max(usual, 1e-9))

    def triangulate(self, points: np.ndarray, scale: float = ROBUST_SCALE, rounds: int = 3) -> float:
        """Fits these points to the cameras, and returns their cost."""
        fit_depths(self.tracks, self.cameras, self.points, points, scale, rounds if self.travels else 0)
        return float(self.points["cost"][points].sum())

    def judge(self, points: np.ndarray) -> None:
        """Decides afresh which of these points are strays. A depth that is known no longer needs its prior."""
        self.triangulate(points)
        self.stray[points] = self.points["misfit"][points] > _STRAY_MISFIT
        known = points[self.points["precision"][points] * self.points["leeway"][points] ** 2 > 10]
        self.points["expected"][known] = self.points["inverse_depth"][known]

    def place(self, rotation: np.ndarray, position: np.ndarray) -> None:
        """Gives the first keyframes these poses, from any axes, and fits the points to them."""
        self.placed = len(rotation)
        self.rotation[: self.placed], self.position[: self.placed] = (
            rotation[0].T @ rotation,
            (position - position[0]) @ rotation[0],
        )
        self.triangulate(self.seen_between(0, self.placed - 1), scale=100.0)

    def is_inside_out(self) -> bool:
        """The foot of the picture seems further off than its middle, which ground never is."""
        points = self.fixed_points()
        from_below = points[np.argsort(-self.tracks.pixels[self.tracks.start[points], 1])]
        eighths = np.array_split(self.points["inverse_depth"][from_below], 8)
        return len(points) >= 16 and bool(np.median(eighths[0]) < 0.97 * np.median(np.concatenate(eighths[2:5])))

    def turn_deviation(self, span: int) -> np.ndarray:
        """(placed - span,), in radians: of the turn from each keyframe to the one `span` later."""
        system = _System(self, 1)
        system.linearise(ROBUST_SCALE)
        draws = np.random.default_rng(0).standard_normal((len(system.band), _DRAWS))
        turns = dtbtrs(system.factor(0.0), draws, uplo="L", trans="T")[0].reshape(-1, 6, _DRAWS)[:, :3]
        turns = np.concatenate([np.zeros_like(turns[:1]), turns])
        misfit = np.median(self.points["misfit"][system.chosen]) if len(system.chosen) else np.inf
        return np.sqrt(((turns[span:] - turns[:-span]) ** 2).sum(1).mean(1) * max(misfit, 1.0))


def adjust(bundle: Bundle, first_free: int = 1, rounds: int = 10, scale: float = ROBUST_SCALE) -> float:
    """Moves the keyframes from `first_free` on, and the points that they see. Returns the cost that is left."""
    return _descend([_System(bundle, first_free)], None, rounds, scale)


def adjust_with_lens(bundles: Sequence[Bundle], prior: Belief, rounds: int = 20) -> Belief:
    """Moves everything, the lens that the bundles share included. It stops early if the focal length changes much."""
    for bundle in bundles:  # A wrong lens makes strays of the very corners that would correct it.
        bundle.stray[:] = False
    systems = [_System(bundle, 1) for bundle in bundles]
    # Sightings err together, so that thousands of them say less about the lens than their number suggests.
    sightings = sum(np.diff(system.bundle.tracks.start)[system.chosen].sum() for system in systems)
    overconfidence = max(sightings / _INDEPENDENT_SIGHTINGS, 1.0)
    firmer = Belief(prior.optics, prior.deviation / np.sqrt(overconfidence))
    _descend(systems, firmer, rounds, 2 * ROBUST_SCALE)
    if not _has_gone_far(systems[0]):
        for bundle in bundles:
            bundle.judge(bundle.seen_between(0, bundle.placed - 1))
        systems = [_System(bundle, 1) for bundle in bundles]
        _descend(systems, firmer, rounds, ROBUST_SCALE)
    curvature = _step(systems, firmer, 0.0)[2]
    return Belief(bundles[0].optics, np.sqrt(overconfidence * np.diag(np.linalg.inv(curvature))))


class _System:
    """The part of one bundle that is being adjusted."""

    def __init__(self, bundle: Bundle, first_free: int) -> None:
        self.bundle, self.first_free, self.first_optics = bundle, first_free, bundle.optics
        seen = bundle.seen_between(first_free, bundle.placed - 1)
        self.chosen = seen[~bundle.stray[seen]]

    def linearise(self, scale: float) -> None:
        bundle, free = self.bundle, slice(self.first_free, self.bundle.placed)
        width = 6 * min(int(np.diff(bundle.tracks.start)[self.chosen].max(initial=1)), free.stop - free.start)
        self.band, self.border, self.lens = normal_equations(
            bundle.tracks, bundle.cameras, bundle.points, self.chosen, scale, self.first_free, width
        )
        if not bundle.travels:
            self.band.reshape(-1, 6, width)[:, 3:, 0] += _HELD
        self._poses = bundle.rotation[free].copy(), bundle.position[free].copy()
        self._points, self._optics = bundle.points[self.chosen], bundle.optics

    def factor(self, damping: float) -> np.ndarray:
        band = self.band.copy()
        band[:, 0] = band[:, 0] * (1 + damping + 1e-10) + 1e-6 + damping
        try:
            return cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False)
        except np.linalg.LinAlgError:  # Rounding, where the sightings leave some motion free.
            return self.factor(100 * damping + 1e-7)

    def solve(self, damping: float) -> np.ndarray:
        return cho_solve_banded((self.factor(damping), True), self.border, check_finite=False)

    def move(self, poses: np.ndarray, lens: np.ndarray) -> None:
        """From where it was linearised, by `poses` (F, 6) and `lens` (4,)."""
        bundle, free = self.bundle, slice(self.first_free, self.bundle.placed)
        (rotation, position), bundle.points[self.chosen] = self._poses, self._points
        bundle.rotation[free] = Rotation.from_rotvec(poses[:, :3]).as_matrix() @ rotation
        bundle.position[free], bundle.optics = position + poses[:, 3:], self._optics.moved(lens)


def _descend(systems: list[_System], prior: Belief | None, rounds: int, scale: float) -> float:
    """Returns the cost that is left."""

    def cost() -> float:
        lens_cost = 0.0 if prior is None else (prior.surprise(systems[0].bundle.optics)[0] ** 2).sum()
        return lens_cost + sum(system.bundle.triangulate(system.chosen, scale) for system in systems)

    def cost_after(poses: list[np.ndarray], lens: np.ndarray, length: float) -> float:
        for system, step in zip(systems, poses, strict=True):
            system.move(length * step, length * lens)
        return cost()

    best, damping = cost(), 1e-8
    for _ in range(rounds):
        for system in systems:
            system.linearise(scale)
        for _ in range(5):
            poses, lens, _ = _step(systems, prior, damping)
            if (now := cost_after(poses, lens, 1.0)) < best:
                break
            damping *= 100
        else:
            return cost_after(poses, lens, 0.0)
        gain, best, damping = best - now, now, max(damping / 30, 1e-9)
        if gain < (2e-3 if prior is None else 1e-4) * best or _has_gone_far(systems[0]):
            break
    return best


def _step(
    systems: list[_System], prior: Belief | None, damping: float
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The step of each system's poses (F, 6), that of the lens (4,), and the lens's curvature (4, 4)."""
    solved = [system.solve(damping) for system in systems]
    lens, curvature = np.zeros(LENS_PARAMETERS), np.eye(LENS_PARAMETERS)
    if prior is not None:
        reduced = np.sum([s.lens - s.border[:, :-1].T @ x for s, x in zip(systems, solved, strict=True)], axis=0)
        off, deviation = prior.surprise(systems[0].bundle.optics)
        curvature = reduced[:, :-1] + np.diag(deviation**-2)
        lens = -np.linalg.solve(curvature, reduced[:, -1] + off / deviation)
        lens *= min(1.0, 0.2 / max(np.abs(lens[:2]).max(), 1e-9))
    return [-(x[:, -1] + x[:, :-1] @ lens).reshape(-1, 6) for x in solved], lens, curvature


def _has_gone_far(system: _System) -> bool:
    """The map was laid out with so wrong a lens that it is quicker, and safer, to lay it out anew."""
    return bool(abs(np.log(system.bundle.optics.focal_px / system.first_optics.focal_px)) > _FAR)


def _tracks(keyframes: Chain) -> tuple[np.ndarray, Tracks]:
    """The ids (P,) of the corners that are seen more than once, and their tracks."""
    ids, pixels, velocity, deviation = map(np.concatenate, zip(*(k.corners for k in keyframes), strict=True))
    viewer = np.repeat(np.arange(len(keyframes)), [len(keyframe.corners.ids) for keyframe in keyframes])
    _, first_row, corner, counts = np.unique(ids, return_index=True, return_inverse=True, return_counts=True)
    order = np.argsort(first_row[corner], kind="stable")
    order = order[counts[corner[order]] > 1]
    is_first = order == first_row[corner[order]]
    age = viewer[order] - viewer[first_row[corner[order]]]  # A faint patch wanders.
    shift = np.linalg.norm(pixels[order] - pixels[first_row[corner[order]]], axis=1)
    variance = _NOISE_FLOOR_PX**2 + deviation[order] ** 2 * age + (_NOISE_PER_SHIFT * shift) ** 2
    start = np.r_[np.flatnonzero(is_first), len(order)]
    return ids[order[is_first]], Tracks(viewer[order[is_first]], start, pixels[order], velocity[order], 1 / variance)

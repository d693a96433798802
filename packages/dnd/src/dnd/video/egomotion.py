"""The camera's rotation from corners of the background.

A corner with ray b and inverse depth ρ in a stretch's first frame appears in a later frame along R b + ρ t. Where
R alone explains the corners, it is fitted alone. Otherwise the camera travelled, and fitting R alone would mistake
parallax for turning; then R, t and ρ are adjusted together. Lengths are in the working pixels of `background`.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from dnd.video.background import MIN_CORNERS, Stretch

_NOISE_PX = 0.4
_STILL_PX = 0.5  # About 0.06°: more than compression shifts a picture, and less than a hand trembles.
_ANY_FOCAL_PX = 500.0  # Good enough for turns of a fraction of a pixel.
_PARALLAX_PX = 0.6
_ADJUSTED_FRAMES = 5
_CONVERGED_RAD = 2e-4
_TRAVEL_PRIOR = 0.25  # Deviation of t, as a share of the background's distance.


def is_still(stretch: Stretch) -> bool:
    """The corners do not move together. Compression and shadows make each wander, and leaves and passers-by move."""
    corners = np.array(stretch.corners, float)
    moved = np.linalg.norm(corners - corners[0], axis=-1)
    if ((moved > 2 * _STILL_PX).sum(1) > np.isfinite(moved).sum(1) / 2).any():
        return False
    turn = Rotation.from_matrix(fit_turn(corners[0], corners, _ANY_FOCAL_PX)[0]).as_rotvec()
    shift = np.linalg.norm(turn * [_ANY_FOCAL_PX, _ANY_FOCAL_PX, _ANY_FOCAL_PX / 3], axis=1)
    return bool((shift > _STILL_PX).sum() <= max(0.1 * len(shift), 2))


def only_turns(stretch: Stretch, focal: float) -> bool:
    """Enough corners are followed, and they show no parallax."""
    corners = np.array(stretch.corners, float)
    distance = fit_turn(corners[0], corners[_adjusted_rows(len(corners))], focal)[1]
    return _worst_quartile(distance) < _PARALLAX_PX and np.isfinite(distance[-1]).sum() >= 2 * MIN_CORNERS


def camera_rotation(stretches: list[Stretch], frames: int, focal: float) -> np.ndarray:
    """(frames, 3, 3), from the camera to the first camera.

    NaN where a frame could not be related to the one before. The rotation then carries on from its last value.
    """
    rotation, last = np.full((frames, 3, 3), np.nan), np.eye(3)
    for stretch in stretches:
        if len(stretch.corners) < 2:
            continue
        turned = np.eye(3)[None] if is_still(stretch) else _rotations(np.array(stretch.corners, float), focal)[1:]
        if stretch.start == 0:
            rotation[0] = last
        rotation[stretch.start + 1 : stretch.stop] = last @ turned.transpose(0, 2, 1)
        last = rotation[stretch.stop - 1]
    return rotation


def fit_turn(first: np.ndarray, later: np.ndarray, focal: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R (F, 3, 3), later camera from first, and the distances (F, N) that it leaves.

    The corners `first` (N, 2) are seen again at `later`, (F, N, 2) or (N, 2), with a `focal` that is () or (F,).
    """
    focal = np.reshape(focal, (-1, 1, 1))
    seen = np.isfinite(first + later).all(-1)
    before, after = (_homogeneous(np.nan_to_num(corners) / focal) for corners in (first, later))
    scaled = after / np.sqrt((before**2).sum(-1) * (after**2).sum(-1))[..., None]
    weights = seen.astype(float)
    for round_ in range(8):
        u, _, vt = np.linalg.svd((scaled * weights[..., None]).mT @ before)
        u[..., 2] *= np.sign(np.linalg.det(u @ vt))[:, None]
        rotations = u @ vt
        x, y, z = (rotations @ before.mT).swapaxes(0, 1)
        distance = focal[..., 0] * np.sqrt((x / z - after[..., 0]) ** 2 + (y / z - after[..., 1]) ** 2)
        weights = seen * _robust_weight(distance, max(8.0 / 2**round_, _NOISE_PX))
    return rotations, np.where(seen, distance, np.nan)


def _rotations(corners: np.ndarray, focal: float) -> np.ndarray:
    rotations, distance = fit_turn(corners[0], corners, focal)
    chosen = _adjusted_rows(len(corners))
    unexplained = _worst_quartile(distance[chosen])
    if unexplained < _PARALLAX_PX or np.isfinite(corners[-1, :, 0]).sum() < 2 * MIN_CORNERS:
        return rotations
    rays, later = _homogeneous(corners[0] / focal), corners / focal
    inverse_depth = np.ones(len(rays))
    turn, travel, inverse_depth, left = _adjust(rays, later[chosen], rotations[chosen], None, inverse_depth, focal)
    if _worst_quartile(left) > 0.7 * unexplained:
        return rotations
    # The frames in between start from their neighbours' solution, and keep the depths.
    rows, knots = np.arange(len(corners)), np.r_[0, chosen]
    correction = np.vstack([np.zeros(3), Rotation.from_matrix(turn @ rotations[chosen].transpose(0, 2, 1)).as_rotvec()])
    known = np.hstack([correction, np.vstack([np.zeros(3), travel])])
    start = np.column_stack([np.interp(rows, knots, column) for column in known.T])
    rotations = Rotation.from_rotvec(start[:, :3]).as_matrix() @ rotations
    measured = np.isfinite(left).any(0)
    return _adjust(rays[measured], later[:, measured], rotations, start[:, 3:], inverse_depth[measured], focal)[0]


def _adjusted_rows(frames: int) -> np.ndarray:
    return np.unique(np.linspace(0, frames - 1, _ADJUSTED_FRAMES + 1).round().astype(int))[1:]


def _worst_quartile(distance: np.ndarray) -> float:
    """The upper quartile of `distance` (F, N), which may be NaN, in the frame where it is largest."""
    quartile = np.isfinite(distance).sum(1) * 3 // 4
    return float(np.nanmax(np.sort(distance)[np.arange(len(distance)), quartile], initial=0.0))


def _adjust(
    rays: np.ndarray,
    later: np.ndarray,
    rotations: np.ndarray,
    travel: np.ndarray | None,
    inverse_depth: np.ndarray,
    focal: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Robust Gauss-Newton on R (F, 3, 3) and t (F, 3); on ρ (N,) too, unless a first `travel` is given.

    `rays` (N, 3) are seen at `later` (F, N, 2). Returns R, t, ρ and the distances (F, N) that they leave.
    """
    with_depth, frames = travel is None, len(later)
    travel = np.zeros((frames, 3)) if travel is None else travel
    seen, later = np.isfinite(later[..., 0]), np.nan_to_num(later)
    prior = np.array([1e-6] * 3 + [(_NOISE_PX / focal / _TRAVEL_PRIOR) ** 2] * 3)
    for round_ in range(20 if with_depth else 3):
        error, by_pose, by_depth = _linearise(rays, later, rotations, travel, inverse_depth)
        distance = focal * np.linalg.norm(error, axis=-1)
        scale = max(6.0 * 0.7**round_, _NOISE_PX) if with_depth else 2 * _NOISE_PX
        weights = (seen * _robust_weight(distance, scale))[..., None]
        weighted = (by_pose * weights[..., None]).reshape(frames, -1, 6).transpose(0, 2, 1)
        hessian = weighted @ by_pose.reshape(frames, -1, 6) + np.diag(prior)
        gradient = (weighted @ error.reshape(frames, -1, 1))[..., 0] + prior * np.hstack([0 * travel, travel])
        if with_depth:
            coupling = (by_pose * (weights * by_depth)[..., None]).sum(2).transpose(0, 2, 1).reshape(6 * frames, -1)
            curvature = (weights * by_depth**2).sum((0, 2)) + (scale / focal) ** 2 * 0.25
            slope = (weights * by_depth * error).sum((0, 2))
            reduced = -(coupling / curvature) @ coupling.T
            reduced.reshape(frames, 6, frames, 6)[np.arange(frames), :, np.arange(frames)] += hessian
            step = -np.linalg.solve(reduced, gradient.ravel() - coupling @ (slope / curvature))
            inverse_depth = np.clip(inverse_depth - (slope + step @ coupling) / curvature, 0.0, 10.0)
            step = step.reshape(frames, 6)
        else:
            step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        rotations, travel = Rotation.from_rotvec(step[:, :3]).as_matrix() @ rotations, travel + step[:, 3:]
        if with_depth:  # Only the product of ρ and t shows, so fix its split.
            mean = max(inverse_depth.mean(), 1e-6)
            inverse_depth, travel = inverse_depth / mean, travel * mean
        if scale <= 2 * _NOISE_PX and np.abs(step[:, :3]).max() < _CONVERGED_RAD:
            break
    return rotations, travel, inverse_depth, np.where(seen, distance, np.nan)


def _linearise(
    rays: np.ndarray, later: np.ndarray, rotations: np.ndarray, travel: np.ndarray, inverse_depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The error (F, N, 2), and its derivatives by a turn and by t (F, N, 2, 6) and by ρ (F, N, 2)."""
    x, y, z = (rotations @ rays.T).swapaxes(0, 1)
    tx, ty, tz = travel.T[..., None]
    nearness = 1 / np.maximum(z + inverse_depth * tz, 0.05)
    u, v = (x + inverse_depth * tx) * nearness, (y + inverse_depth * ty) * nearness
    zero, rho = np.zeros_like(u), np.broadcast_to(inverse_depth, u.shape)
    by_u = [-u * y, z + u * x, -y, rho, zero, -u * rho, tx - u * tz]
    by_v = [-z - v * y, v * x, x, zero, rho, -v * rho, ty - v * tz]
    slopes = (np.array([by_u, by_v]) * nearness).transpose(2, 3, 0, 1)
    return np.stack([u, v], -1) - later, np.ascontiguousarray(slopes[..., :6]), slopes[..., 6]


def _robust_weight(distance: np.ndarray, scale: float) -> np.ndarray:
    return 1 / (1 + (distance / scale) ** 2)


def _homogeneous(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points, np.ones_like(points[..., :1])], -1)

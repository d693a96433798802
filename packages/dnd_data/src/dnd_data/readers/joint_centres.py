"""Joint centres from skin markers. Points are (T, 3) in metres, NaN where unseen, and keyed by role."""

import numpy as np

from dnd_data.geometry.directions import across, dot, frame_from, ramp, turned, unit
from dnd_data.readers.point_names import SIDES

Points = dict[str, np.ndarray]

# From the centre of a lone lateral marker to the centre of its joint, in metres.
_HALF_WIDTH = {"knee": 0.055, "ankle": 0.042, "elbow": 0.038}
_WIDEST_JOINT_M = 0.22
_SHOULDER_DROP = 0.17  # Of the distance between the acromia (Rab et al. 2002).
_TOE_TIP = 0.57  # A toe marker further than this from the heel, in shank lengths, is at the tip and not the ball.

# Markers that move as one, besides the segment's cluster.
_RIGID = {
    "pelvis": ("asis", "psis", "front_waist", "back_waist", "hip"),
    "thigh": ("hip", "knee", "knee_lateral", "knee_medial"),
    "shank": ("knee", "ankle", "ankle_lateral", "ankle_medial"),
    "upper_arm": ("shoulder", "elbow", "elbow_lateral", "elbow_medial"),
    "forearm": ("elbow", "wrist", "wrist_radial", "wrist_ulnar"),
}


class _Markers(Points):
    """A marker that the trial lacks reads as never seen."""

    def __missing__(self, role: str) -> np.ndarray:
        return np.full_like(next(iter(self.values())), np.nan)

    def middle(self, first: str, second: str) -> np.ndarray:
        return (self[first] + self[second]) / 2

    def fall_back(self, role: str, estimate: np.ndarray) -> None:
        """Use `estimate` only for a point that is never seen: switching between the two would make it jump."""
        if not np.isfinite(self[role]).any():
            self[role] = estimate


def joint_centres(markers: Points, static: Points | None = None) -> Points:
    """The markers, with joint centres and foot points added under the names of `KEYPOINT_NAMES`.

    A hidden marker is rebuilt from three others on its segment. So is one that only the `static` trial has.
    """
    points = _Markers(markers)
    reference = joint_centres(static) if static else points

    def complete(segment: str, sides: tuple[str, ...]) -> None:
        roles = [f"{side}_{role}" for side in sides for role in _RIGID[segment]] + ["sacrum"] * (segment == "pelvis")
        roles += [role for role in points if role.startswith(tuple(f"{side}_{segment}:" for side in sides))]
        for known in (points, reference) if static else (points,):
            _rebuild(points, known, roles)

    _drop_misnamed(points)
    complete("pelvis", SIDES)
    _add_hips(points)
    _add_shoulders(points)
    for side in SIDES:
        for segment, joint in (("thigh", "knee"), ("shank", "ankle"), ("upper_arm", "elbow")):
            complete(segment, (side,))
            points.fall_back(f"{side}_{joint}", points.middle(f"{side}_{joint}_lateral", f"{side}_{joint}_medial"))
        complete("forearm", (side,))
        points.fall_back(f"{side}_wrist", points.middle(f"{side}_wrist_radial", f"{side}_wrist_ulnar"))
        for lone in ("radial", "ulnar"):
            points.fall_back(f"{side}_wrist", points[f"{side}_wrist_{lone}"])
        _add_from_lateral_markers(points, side)
        _add_foot(points, side)
    return {role: point for role, point in points.items() if np.isfinite(point).any()}


def _drop_misnamed(points: _Markers) -> None:
    """Laboratories use one name, such as MEPI, at different joints. A medial marker must lie near its lateral one."""
    for joint in (f"{side}_{part}" for side in SIDES for part in _HALF_WIDTH):
        if median_distance(points[f"{joint}_lateral"], points[f"{joint}_medial"]) > _WIDEST_JOINT_M:
            del points[f"{joint}_medial"]


def _rebuild(points: _Markers, reference: Points, roles: list[str]) -> None:
    """Fill the gaps of one segment's points by fitting its shape, from the reference's most complete frame."""
    roles = [role for role in roles if role in reference]
    if len(roles) < 4:
        return
    shapes = np.stack([reference[role] for role in roles], 1)
    counts = np.isfinite(shapes[..., 0]).sum(1)
    fullest = np.flatnonzero(counts == counts.max())
    shape = shapes[fullest[len(fullest) // 2]]
    roles, shape = (
        [r for r, at in zip(roles, shape, strict=True) if np.isfinite(at[0])],
        shape[np.isfinite(shape[:, 0])],
    )
    if len(roles) < 4:
        return
    moving = np.stack([points[role] for role in roles], 1)
    seen = np.isfinite(moving[..., :1])
    rows = np.flatnonzero((seen.sum((1, 2)) >= 3) & ~seen.all((1, 2)))
    weights = seen[rows] / seen[rows].sum(1, keepdims=True)
    centre = (weights * np.nan_to_num(moving[rows])).sum(1, keepdims=True)
    centred = shape - (weights * shape).sum(1, keepdims=True)
    u, spread, vt = np.linalg.svd((weights * np.nan_to_num(moving[rows] - centre)).mT @ centred)
    u[..., 2] *= np.linalg.det(u @ vt)[:, None]
    # Markers within a few millimetres of one line cannot tell a turn about it.
    fitted = np.where(spread[:, 1, None, None] > 0.005**2, centre + centred @ (u @ vt).mT, np.nan)
    moving[rows] = np.where(seen[rows], moving[rows], fitted)
    points.update(zip(roles, moving.swapaxes(0, 1), strict=True))


def median_distance(first: np.ndarray, second: np.ndarray) -> float:
    """NaN if the two are never seen together."""
    distances = np.linalg.norm(first - second, axis=-1)
    return float(np.nanmedian(distances)) if np.isfinite(distances).any() else np.nan


def _add_hips(points: _Markers) -> None:
    """By the regression of Harrington et al. (2007) on the pelvis's width and depth."""
    points.fall_back("sacrum", points.middle("left_psis", "right_psis"))
    points.fall_back("sacrum", points.middle("left_back_waist", "right_back_waist"))
    for side in SIDES:
        points.fall_back(f"{side}_asis", points[f"{side}_front_waist"])
    left, right, front = points["left_asis"], points["right_asis"], points.middle("left_asis", "right_asis")
    width, depth = median_distance(left, right), median_distance(front, points["sacrum"])
    pelvis = frame_from(0, left - right, 2, front - points["sacrum"])
    for side, outward in zip(SIDES, (1, -1), strict=True):
        offset = np.array([outward * (0.33 * width + 0.0073), -0.30 * width - 0.0109, -0.24 * depth - 0.0099])
        points.fall_back(f"{side}_hip", front + turned(pelvis, offset))


def _add_shoulders(points: _Markers) -> None:
    down = unit(points.middle("left_hip", "right_hip") - points.middle("left_acromion", "right_acromion"))
    drop = _SHOULDER_DROP * median_distance(points["left_acromion"], points["right_acromion"])
    for side in SIDES:
        points.fall_back(f"{side}_shoulder", points[f"{side}_acromion"] + drop * down)


def _add_from_lateral_markers(points: _Markers, side: str) -> None:
    """Where there is no medial marker, step inwards along the limb's hinge."""
    inward = -1.0 if side == "left" else 1.0

    def at(joint: str) -> np.ndarray:
        centre = points[f"{side}_{joint}"]
        return centre if np.isfinite(centre).any() else points[f"{side}_{joint}_lateral"]

    for root, middle, end, flexion in (("hip", "knee", "ankle", 1.0), ("shoulder", "elbow", "wrist", -1.0)):
        girdle = unit(points[f"left_{root}"] - points[f"right_{root}"])
        start, marker, finish = at(root), at(middle), at(end)
        centre, last = marker, finish
        for _ in range(4):
            upper, lower = unit(centre - start), unit(last - centre)
            normal = flexion * np.cross(upper, lower)
            # A straight limb has no plane of its own, and borrows the direction of its girdle.
            trust = ramp(np.arccos(dot(upper, lower).clip(-1, 1)), 0.35, 0.9)
            medial = inward * unit(trust * unit(normal) + (1 - trust) * across(girdle, upper))
            if not np.isfinite(points[f"{side}_{middle}"]).any():
                centre = marker + _HALF_WIDTH[middle] * medial
            if end in _HALF_WIDTH and not np.isfinite(points[f"{side}_{end}"]).any():
                last = finish + _HALF_WIDTH[end] * medial
        points.fall_back(f"{side}_{middle}", centre)
        points.fall_back(f"{side}_{end}", last)


def _add_foot(points: _Markers, side: str) -> None:
    points.fall_back(f"{side}_foot", points.middle(f"{side}_ball_medial", f"{side}_ball_lateral"))
    toe, shank = points[f"{side}_toe"], median_distance(points[f"{side}_knee"], points[f"{side}_ankle"])
    is_tip = median_distance(toe, points[f"{side}_heel"]) > _TOE_TIP * shank
    points.fall_back(f"{side}_foot_index" if is_tip else f"{side}_foot", toe)

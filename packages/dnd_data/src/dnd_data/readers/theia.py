"""Theia3D's C3D files, which hold no markers, but a transform for each segment."""

import numpy as np

from dnd_data.readers.point_names import SIDES, plain

# Each segment has its origin at its proximal joint.
_JOINT_AT_ORIGIN = {
    "thigh": "hip", "shank": "knee", "foot": "ankle", "toes": "foot", "uarm": "shoulder", "larm": "elbow",
    "hand": "wrist",
}  # fmt: skip
_FURTHEST_HEEL_M = 0.15


def segment_points(
    labels: list[str], transforms: np.ndarray, parameters: dict[str, np.ndarray], metres_per_unit: float
) -> dict[str, np.ndarray]:
    """Points (T, 3) by keypoint name, in the unit of `transforms` (T, S, 4, 4). `parameters` may place the heels."""
    segments = dict(
        zip((plain(label).removesuffix("4x4") for label in labels), transforms.swapaxes(0, 1), strict=False)
    )
    points: dict[str, np.ndarray] = {}
    for side in SIDES:
        own = {name: segments[side[0] + name] for name in _JOINT_AT_ORIGIN if side[0] + name in segments}
        points |= {f"{side}_{_JOINT_AT_ORIGIN[name]}": transform[:, :3, 3] for name, transform in own.items()}
        heel_in_foot = parameters.get(f"{side[0]}heel", np.empty(0))
        if "foot" in own and heel_in_foot.shape == (3,) and 0 < np.linalg.norm(heel_in_foot) < _FURTHEST_HEEL_M:
            points[f"{side}_heel"] = own["foot"][:, :3] @ [*heel_in_foot / metres_per_unit, 1.0]
    return points

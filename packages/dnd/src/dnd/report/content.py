"""What the report's script needs to know, as JSON. The browser poses and skins the body itself."""

import base64
from typing import Any, NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES, forward_direction, joint_coordinates
from dnd.analysis.gait import foot_forces, loaded_feet, summarize_gait
from dnd.exports.surface import Surface
from dnd.report.clip import Clip
from dnd_data.geometry.signals import bridge, low_pass, runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY

_FOLLOW_CUTOFF_HZ = 0.4
_MISSING = -32768


class Chart(NamedTuple):
    title: str
    unit: str
    curves: dict[str, np.ndarray]
    """Each (T,)."""
    least_span: float
    """Of the axis, so that noise about a constant does not fill the chart."""
    mark: float | None = None


def page_content(motion: Motion, surface: Surface, clip: Clip | None) -> dict[str, Any]:
    stances = [runs(foot) for foot in loaded_feet(motion).T]
    has_overlay = clip is not None and motion.intrinsics is not None
    return {
        "fps": motion.fps,
        "frames": len(motion),
        "weight": motion.mass * GRAVITY,
        "parents": motion.parents.tolist(),
        "restJoints": motion.rest_joints.tolist(),
        "contactNames": motion.contact_names,
        "stances": stances,
        "strides": dict(zip(SIDES, summarize_gait(motion).strides, strict=True)),
        "footprints": _footprints(motion, stances),
        "unreliable": runs(~motion.reliable),
        "absent": runs(~motion.present),
        "mesh": {name: _exact(array) for name, array in surface._asdict().items()},
        "tracks": {
            "poses": _rounded(motion.poses),
            "pelvis": _exact(motion.rest_joints[0] + motion.trans),
            "com": _exact(motion.com),
            "focus": _exact(low_pass(bridge(motion.com), motion.fps, _FOLLOW_CUTOFF_HZ)),
            "contact": _rounded(motion.contact),
            "contactPoints": _exact(motion.contact_points),
            "forces": _rounded(motion.grf),
            "cameraRotation": _rounded(motion.camera_rotation),
            "cameraPosition": _exact(motion.camera_position),
        },
        "charts": [
            chart._asdict() | {"curves": {name: _rounded(curve) for name, curve in chart.curves.items()}}
            for chart in (*_force_charts(motion), *_joint_charts(motion))
        ],
        "video": clip and {"size": clip.source_size, "rowsPerFrame": clip.rows_per_frame},
        "intrinsics": np.asarray(motion.intrinsics).tolist() if has_overlay else None,
    }


def _force_charts(motion: Motion) -> list[Chart]:
    weight, forces, forward = motion.mass * GRAVITY, foot_forces(motion), forward_direction(motion)

    def along(direction: np.ndarray) -> dict[str, np.ndarray]:
        return {side: (forces[:, index] * direction).sum(1) for index, side in enumerate(SIDES)}

    force, moment = np.linalg.norm(motion.residual.reshape(-1, 2, 3), axis=-1).T
    up = np.array([0.0, 0.0, 1.0])
    return [
        Chart("Vertical force", "N", along(up) | {"total": motion.grf[..., 2].sum(1)}, weight, mark=weight),
        Chart("Forward force", "N", along(forward), 0.2 * weight),
        Chart("Leftward force", "N", along(np.cross(up, forward)), 0.2 * weight),
        Chart("Residual force", "N", {"total": force}, 0.2 * weight),
        Chart("Residual moment", "N·m", {"total": moment}, motion.mass),
    ]


def _joint_charts(motion: Motion) -> list[Chart]:
    """Moments are those of the muscles that hold a person up, as gait reports draw them."""
    legs = joint_coordinates(motion, tuple(f"{side}_{joint}" for side in SIDES for joint in ("hip", "knee", "ankle")))
    charts = []
    for joint, bend, support in (
        ("hip", "flexion", "extension"),
        ("knee", "flexion", "extension"),
        ("ankle", "dorsiflexion", "plantarflexion"),
    ):
        both = {side: legs[f"{side}_{joint}_{bend}"] for side in SIDES}
        moments = {side: -coordinate.moment for side, coordinate in both.items()}
        angles = {side: np.degrees(coordinate.angle) for side, coordinate in both.items()}
        charts.append(Chart(f"{joint.title()} {support} moment", "N·m", moments, 0.5 * motion.mass))
        charts.append(Chart(f"{joint.title()} {bend}", "degrees", angles, 20.0))
    return charts


def _footprints(motion: Motion, stances: list[list[tuple[int, int]]]) -> list[list[list[float]]]:
    """For each foot and stance, the heel's and the toe's place halfway through it."""
    return [
        [
            np.nan_to_num(motion.contact_points[(start + stop) // 2, 2 * side : 2 * side + 2]).round(3).ravel().tolist()
            for start, stop in foot
        ]
        for side, foot in enumerate(stances)
    ]


def _exact(array: np.ndarray) -> dict[str, Any]:
    array = array.astype("<f4") if array.dtype.kind == "f" else array
    return {"type": array.dtype.name, "base64": base64.b64encode(array.tobytes()).decode()}


def _rounded(array: np.ndarray) -> dict[str, Any]:
    """Sixteen bits a number, which is finer than any screen."""
    known = np.isfinite(array)
    step = float(np.abs(array).max(where=known, initial=1e-9)) / 32767
    counts = np.where(known, np.rint(array / step), _MISSING).astype("<i2")
    return _exact(counts) | {"step": step, "missing": _MISSING}

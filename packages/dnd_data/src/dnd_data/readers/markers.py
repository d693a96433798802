"""Marker trials, from TRC or C3D, as joint centres in the world."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.readers.joint_centres import Points, joint_centres
from dnd_data.readers.keypoints import check_not_hip_centred, check_scale, missing_limbs, stack_keypoints, up_axis
from dnd_data.readers.point_names import keypoint_labels, marker_labels, plain
from dnd_data.readers.world import check_handedness, z_up_from
from dnd_data.records import KeypointTrack

METRES_PER_UNIT = {
    "m": 1.0, "meters": 1.0, "metres": 1.0, "dm": 0.1, "cm": 0.01, "centimeters": 0.01, "centimetres": 0.01,
    "mm": 0.001, "millimeters": 0.001, "millimetres": 0.001, "in": 0.0254, "inches": 0.0254,
}  # fmt: skip


@dataclass(frozen=True)
class MarkerTrial:
    """Labelled trajectories in the laboratory's axes."""

    path: Path
    labels: list[str]
    positions: np.ndarray
    """(T, N, 3), in `unit`; NaN, or exactly zero, where unseen."""
    unit: str
    fps: float
    usual_up: str
    notices: tuple[str, ...] = ()


def marker_tracks(trial: MarkerTrial, static: MarkerTrial | None = None) -> list[KeypointTrack]:
    """One track for each whole body in the trial. Labels such as `Anna:LASI` tell people apart."""
    references = _by_subject(static) if static else {}
    tracks, refusals = [], []
    for subject, labelled in _by_subject(trial).items():
        reference = references.get(subject) or (next(iter(references.values())) if references else None)
        try:
            tracks.append(_track(trial, labelled, reference))
        except InputError as refusal:
            refusals.append(refusal)
    if not tracks:
        raise refusals[0]
    return tracks


def _by_subject(trial: MarkerTrial) -> dict[str, Points]:
    """Trajectories in metres, the subject with the most markers first. Of two with one label, the fuller is kept."""
    scale = METRES_PER_UNIT.get(plain(trial.unit))
    if scale is None:
        raise InputError(trial.path, f"its unit of length, {trial.unit[:20]!r}, is unknown", "Export it in mm or m")
    seen = np.isfinite(trial.positions).all(-1) & (trial.positions != 0).any(-1)
    if (np.abs(trial.positions[seen]) > 1e9).any():
        raise InputError(trial.path, "it has enormous coordinates", "Export it again, with gaps left blank")
    subjects: dict[str, Points] = {}
    for index in np.argsort(-seen.sum(0), kind="stable"):
        if seen[:, index].any():
            subject, _, label = trial.labels[index].rpartition(":")
            trajectory = np.where(seen[:, index, None], scale * trial.positions[:, index], np.nan)
            subjects.setdefault(subject, {}).setdefault(label, trajectory)
    if not subjects:
        raise InputError(trial.path, "no marker is seen in any frame", "Export it again with its trajectories")
    return dict(sorted(subjects.items(), key=lambda item: -len(item[1])))


def _by_role(labelled: Points) -> Points:
    # OpenCap and Pose2Sim add virtual skin markers, which are better than the keypoints beside them.
    virtual = {label.removesuffix("_study"): point for label, point in labelled.items() if label.endswith("_study")}
    labelled = virtual if len(virtual) > 30 else labelled
    return {role: labelled[label] for role, label in marker_labels(list(labelled)).items()}


def _keypoints(labelled: Points, static: Points | None) -> Points:
    markers = _by_role(labelled)
    centres = {name: labelled[label] for name, label in keypoint_labels(list(labelled)).items()}
    if not missing_limbs(centres) and not {"left_asis", "left_front_waist"} & markers.keys():
        # A markerless system's points are joint centres already; its neck and head are not where ours are.
        return {name: point for name, point in centres.items() if name not in ("neck", "head")}
    return joint_centres(markers, _by_role(static) if static else None) if markers else {}


def _track(trial: MarkerTrial, labelled: Points, static: Points | None) -> KeypointTrack:
    named = _keypoints(labelled, static)
    if missing := missing_limbs(named):
        has_clusters = any("thigh:" in role for role in named)
        needs_static = static is None and has_clusters and any("knee" in name or "ankle" in name for name in missing)
        remedy = "A whole body is needed, with markers of a common set on the pelvis, legs, shoulders and arms"
        if needs_static and not any("shoulder" in name for name in missing):
            remedy = "Its legs have only tracking clusters: add the static trial with --static-trial FILE"
        raise InputError(trial.path, f"no recognised markers locate the {_in_words(missing)}", remedy)
    points = stack_keypoints(trial.path, named)
    check_scale(trial.path, points, f"Correct the unit in its header, which says {trial.unit}")
    check_not_hip_centred(trial.path, points)
    if (toe := named.get("left_foot", named.get("left_foot_index"))) is not None:
        hip_line = named["left_hip"] - named["right_hip"]
        check_handedness(trial.path, hip_line, named["left_knee"], named["left_ankle"], toe)
    up = up_axis(points, {trial.usual_up: 0.3})
    notices = () if up == trial.usual_up else (f"The file's {up} axis was taken as up.",)
    return KeypointTrack(
        source=str(trial.path),
        fps=trial.fps,
        frame="world",
        points=points @ z_up_from(up).T,
        notices=trial.notices + notices,
    )


def _in_words(missing: list[str]) -> str:
    parts = dict.fromkeys(name.partition("_")[2] for name in missing)
    sides = {part: [name for name in missing if name.endswith(part)] for part in parts}
    return ", ".join(f"{part}s" if len(names) == 2 else names[0].replace("_", " ") for part, names in sides.items())

"""Marker trials, from TRC or C3D, as joint centres in the world."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.readers.joint_centres import Points, joint_centres, median_distance
from dnd_data.readers.keypoints import (
    check_not_hip_centred,
    check_scale,
    check_sides,
    missing_limbs,
    stack_keypoints,
    up_axis,
)
from dnd_data.readers.point_names import keypoint_labels, marker_labels, plain, without_shared_prefix
from dnd_data.readers.world import z_up_from
from dnd_data.records import KeypointTrack

_METRES_PER_UNIT = {
    "m": 1.0, "meters": 1.0, "metres": 1.0, "dm": 0.1, "cm": 0.01, "centimeters": 0.01, "centimetres": 0.01,
    "mm": 0.001, "millimeters": 0.001, "millimetres": 0.001, "in": 0.0254, "inches": 0.0254,
}  # fmt: skip
_MARKER_SHIFT_M = 0.012  # Between the markers of a cluster: more than skin moves.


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
    scale = _METRES_PER_UNIT.get(plain(trial.unit))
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
    by_size = sorted(subjects.items(), key=lambda item: -len(item[1]))
    return {name: dict(zip(without_shared_prefix(list(own)), own.values(), strict=True)) for name, own in by_size}


def _by_role(labelled: Points) -> Points:
    # OpenCap and Pose2Sim add virtual skin markers, which are better than the keypoints beside them.
    virtual = {label.removesuffix("_study"): point for label, point in labelled.items() if label.endswith("_study")}
    labelled = virtual if len(virtual) > 30 else labelled
    return {role: labelled[label] for role, label in marker_labels(list(labelled)).items()}


def _keypoints(path: Path, labelled: Points, static: Points | None) -> Points:
    markers = _by_role(labelled)
    static = _by_role(static) if static else None
    if static is not None:
        _check_same_markers(path, markers, static)
    from_skin = joint_centres(markers, static) if markers else {}
    if {"left_asis", "left_front_waist"} & markers.keys():
        return from_skin
    # A markerless system's points are joint centres already; its neck and head are not where ours are.
    centres = {n: labelled[label] for n, label in keypoint_labels(list(labelled)).items() if n not in ("neck", "head")}
    return min(centres, from_skin, key=lambda points: len(missing_limbs(points)))


def _check_same_markers(path: Path, markers: Points, static: Points) -> None:
    """A static trial from another session would put the joints in the wrong places, and nothing would show it."""
    shared = markers.keys() & static.keys()
    changes = [
        abs(median_distance(markers[first], markers[second]) - median_distance(static[first], static[second]))
        for first, second in combinations(sorted(role for role in shared if ":" in role), 2)
        if first.partition(":")[0] == second.partition(":")[0]
    ]
    changes = [change for change in changes if np.isfinite(change)]
    if len(shared) < 3 or (changes and np.median(changes) > _MARKER_SHIFT_M):
        cause = "its markers differ, in name or in spacing, from those of the static trial"
        raise InputError(path, cause, "Give the static trial of the same person and session")


def _track(trial: MarkerTrial, labelled: Points, static: Points | None) -> KeypointTrack:
    named = _keypoints(trial.path, labelled, static)
    if missing := missing_limbs(named):
        remedy = "A whole body is needed, with markers of a common set on the pelvis, legs, shoulders and arms"
        has_clusters = sum("thigh:" in role for role in named) >= 6
        if static is None and has_clusters and all(name.endswith(("knee", "ankle")) for name in missing):
            remedy = "Its legs have only tracking clusters: add the static trial with --static-trial FILE"
        raise InputError(trial.path, f"no recognised markers locate the {_in_words(missing)}", remedy)
    points = stack_keypoints(trial.path, named)
    check_scale(trial.path, points, f"Correct the unit in its header, which says {trial.unit}")
    check_not_hip_centred(trial.path, points)
    check_sides(trial.path, points)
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

"""Marker trials, from TRC or C3D, as joint centres in the world."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.readers.joint_centres import Points, joint_centres, median_distance
from dnd_data.readers.keypoints import (
    check_not_hip_centred,
    check_scale,
    check_sides,
    has_human_legs,
    in_words,
    leg_length,
    missing_legs,
    missing_limbs,
    partial_body_notices,
    stack_keypoints,
    up_axis,
)
from dnd_data.readers.marker_map import (
    MarkerMap,
    UnknownLabelsError,
    absent_labels,
    labels_by_role,
    listed,
    unknown_labels,
)
from dnd_data.readers.point_names import keypoint_labels, plain, without_shared_prefix
from dnd_data.readers.world import z_up_from
from dnd_data.records import KeypointTrack

_METRES_PER_UNIT = {
    "m": 1.0, "meters": 1.0, "metres": 1.0, "dm": 0.1, "cm": 0.01, "centimeters": 0.01, "centimetres": 0.01,
    "mm": 0.001, "millimeters": 0.001, "millimetres": 0.001, "in": 0.0254, "inches": 0.0254,
}  # fmt: skip
_MARKER_SHIFT_M = 0.012  # Between the markers of a cluster: more than skin moves.
_LEG_PER_HEIGHT = 0.48
_BODY_MASS_INDEX = (10.0, 50.0)  # kg/m²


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
    mass: float | None = None
    height: float | None = None
    """In kilograms and metres, where the file states them."""


def marker_tracks(
    trial: MarkerTrial, static: MarkerTrial | None = None, mapping: MarkerMap | None = None
) -> list[KeypointTrack]:
    """One track for each person in the trial. Labels such as `Anna:LASI` tell people apart."""
    references = _by_subject(static) if static else {}
    tracks, refusals = [], []
    for subject, labelled in _by_subject(trial).items():
        reference = references.get(subject) or (next(iter(references.values())) if references else None)
        try:
            tracks.append(_track(trial, labelled, reference, mapping or {}))
        except InputError as refusal:
            refusals.append(refusal)
    if not tracks:
        raise refusals[0]
    return tracks if len(tracks) > 1 else [_with_stated_size(tracks[0], trial, static or trial)]


def metres_per_unit(path: Path, unit: str) -> float:
    if plain(unit) not in _METRES_PER_UNIT:
        raise InputError(path, f"its unit of length, {unit[:20]!r}, is unknown", "Export it in mm or m")
    return _METRES_PER_UNIT[plain(unit)]


def _with_stated_size(track: KeypointTrack, trial: MarkerTrial, static: MarkerTrial) -> KeypointTrack:
    """A file's mass and height may be left over from someone else, or be in pounds, so they must suit the legs."""
    mass, height, notices = trial.mass or static.mass, trial.height or static.height, track.notices
    usual_height = leg_length(track.points) / _LEG_PER_HEIGHT
    if height is not None and abs(height / usual_height - 1) > 0.2:
        height, notices = (
            None,
            (*notices, f"The file's height of {height:g} m does not suit the legs, and was ignored."),
        )
    if mass is not None and not _BODY_MASS_INDEX[0] < mass / (height or usual_height) ** 2 < _BODY_MASS_INDEX[1]:
        mass, notices = None, (*notices, f"The file's mass of {mass:g} kg does not suit the body, and was ignored.")
    return replace(track, mass=mass, height=height, notices=notices)


def _by_subject(trial: MarkerTrial) -> dict[str, Points]:
    """Trajectories in metres, the subject with the most markers first. Of two with one label, the fuller is kept."""
    scale = metres_per_unit(trial.path, trial.unit)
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


def _by_role(labelled: Points, mapping: MarkerMap) -> Points:
    # OpenCap and Pose2Sim add virtual skin markers, which are better than the keypoints beside them.
    virtual = {label.removesuffix("_study"): point for label, point in labelled.items() if label.endswith("_study")}
    labelled = virtual if len(virtual) > 30 else labelled
    return {role: labelled[label] for role, label in labels_by_role(list(labelled), mapping).items()}


def _keypoints(path: Path, labelled: Points, static: Points | None, mapping: MarkerMap) -> Points:
    markers = _by_role(labelled, mapping)
    static = _by_role(static, mapping) if static else None
    if static is not None:
        _check_same_markers(path, markers, static)
    from_skin = joint_centres(markers, static) if markers else {}
    if mapping or {"left_asis", "left_front_waist"} & markers.keys():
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


def _track(trial: MarkerTrial, labelled: Points, static: Points | None, mapping: MarkerMap) -> KeypointTrack:
    named, labels = _keypoints(trial.path, labelled, static, mapping), list(labelled)
    if missing := missing_legs(named):
        cause = f"no recognised markers locate the {in_words(missing)}"
        has_clusters = sum("thigh:" in role for role in named) >= 6
        if static is None and has_clusters and all(name.endswith(("knee", "ankle")) for name in missing):
            cause += ", and tracking clusters alone need the static trial, with --static-trial FILE"
        if absent := absent_labels([*labels, *(static or ())], mapping):
            cause += f"; --markers names {listed(absent)}, which it does not show"
        raise UnknownLabelsError.of(trial.path, cause, labels, mapping)
    points = stack_keypoints(trial.path, named)
    if not has_human_legs(points):
        cause = "its markers give thighs and shanks unlike a person's, so some label means another place here"
        raise UnknownLabelsError.of(trial.path, cause, labels, mapping)
    check_scale(trial.path, points, f"Correct the unit in its header, which says {trial.unit}")
    check_not_hip_centred(trial.path, points)
    check_sides(trial.path, points)
    up = up_axis(points, {trial.usual_up: 0.3})
    notices = [*trial.notices, *partial_body_notices(points)]
    if up != trial.usual_up:
        notices.append(f"The file's {up} axis was taken as up.")
    if absent := absent_labels([*labels, *(static or ())], mapping):
        notices.append(f"--markers names {listed(absent)}, which the file does not show.")
    if missing_limbs(named) and "left_asis" in named and (unknown := unknown_labels(labels, mapping)):
        notices.append(f"If any of these labels is on the shoulders or arms, --markers can say so: {listed(unknown)}.")
    return KeypointTrack(
        source=str(trial.path), fps=trial.fps, frame="world", points=points @ z_up_from(up).T, notices=tuple(notices)
    )

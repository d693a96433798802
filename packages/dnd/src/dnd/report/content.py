"""What the report's script needs to know, as JSON. The browser poses and skins the bodies itself."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.curves import Curves, is_carried
from dnd.analysis.cycles import Spans, cycles_of, mean_cycle
from dnd.analysis.gait import find_footprints
from dnd.analysis.measures import KINDS, Measures
from dnd.analysis.plates.agreement import Agreement
from dnd.exports.conventions import shared_camera
from dnd.exports.loads import combine_contacts, supports
from dnd.exports.surface import Surface
from dnd.report.charts import Chart, Curve, colour_of, force_charts, joint_charts
from dnd.report.furniture import find_furniture, ground_heights
from dnd_data.geometry.signals import bridge, low_pass, runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY

MOST_SCENE_POINTS = 6000
_FOLLOW_CUTOFF_HZ = 0.4
_MISSING = -32768
_GREY = 150


@dataclass(frozen=True)
class Clip:
    """The copy of the video that goes into the page."""

    path: Path
    source_size: tuple[int, int]
    """Width and height of the upright original, to which the intrinsics refer."""
    rows_per_frame: int = 1


class Subject(NamedTuple):
    """One person in a report."""

    measures: Measures
    surface: Surface
    agreement: Agreement | None = None
    number: int = 1

    @property
    def motion(self) -> Motion:
        return self.measures.curves.motion


def page_content(subjects: list[Subject], clip: Clip | None) -> dict[str, Any]:
    motions = [subject.motion for subject in subjects]
    rotations, positions = shared_camera(motions)
    has_overlay = clip is not None and motions[0].intrinsics is not None
    return {
        "fps": motions[0].fps,
        "frames": len(positions),
        "camera": {"rotation": _rounded(rotations), "position": _exact(positions)},
        "cloud": _cloud(motions),
        "people": [_person(subject) for subject in subjects],
        "video": clip and {"size": clip.source_size, "rowsPerFrame": clip.rows_per_frame},
        "intrinsics": np.asarray(motions[0].intrinsics).tolist() if has_overlay else None,
    }


def _cloud(motions: list[Motion]) -> dict[str, Any]:
    """The scene's points, which people of one shot share, thinned evenly."""
    points, colours = np.zeros((0, 3)), np.zeros((0, 3))
    for motion in motions:
        if motion.scene_points is not None and len(motion.scene_points) > len(points):
            points = motion.scene_points
            colours = np.full(points.shape, _GREY) if motion.scene_colours is None else motion.scene_colours
    known = np.flatnonzero(np.isfinite(points).all(1))
    kept = known[np.linspace(0, len(known) - 1, min(len(known), MOST_SCENE_POINTS)).astype(int)]
    return {"points": _exact(points[kept]), "colours": _exact(colours[kept].clip(0, 255).astype(np.uint8))}


def _person(subject: Subject) -> dict[str, Any]:
    motion, curves = subject.motion, subject.measures.curves
    cycle_name, cycles = _main_cycles(subject.measures)
    charts = (*force_charts(curves, subject.agreement), *joint_charts(curves))
    return {
        "number": subject.number,
        "frames": len(motion),
        "weight": motion.mass * GRAVITY,
        "parents": motion.parents.tolist(),
        "restJoints": motion.rest_joints.tolist(),
        "contacts": [colour_of(name) for name in motion.contact_names],
        "loads": [{"colour": colour_of(name), "isCarried": is_carried(name)} for name in supports(motion)],
        "footprints": _footprints(curves),
        "furniture": _furniture(curves),
        "cycleName": cycle_name,
        "cycles": cycles,
        "unreliable": runs(~motion.reliable),
        "absent": runs(~motion.present),
        "mesh": {name: _exact(array) for name, array in subject.surface._asdict().items()},
        "tracks": _tracks(curves),
        "charts": [_chart(chart, cycles, motion.fps) for chart in charts],
    }


def _tracks(curves: Curves) -> dict[str, Any]:
    motion = curves.motion
    loads = [combine_contacts(motion, contacts) for contacts in supports(motion).values()]
    return {
        "poses": _rounded(motion.poses),
        "pelvis": _exact(motion.rest_joints[0] + motion.trans),
        "com": _exact(motion.com),
        "focus": _exact(low_pass(bridge(motion.com), motion.fps, _FOLLOW_CUTOFF_HZ)),
        "ground": _rounded(ground_heights(curves)),
        "contact": _rounded(motion.contact),
        "contactPoints": _exact(motion.contact_points),
        "loadPoints": _exact(np.stack([load.center_of_pressure for load in loads], axis=1)),
        "loadForces": _rounded(np.stack([load.force for load in loads], axis=1)),
    }


def _main_cycles(measures: Measures) -> tuple[str | None, dict[str, Spans]]:
    """What one of them is called, and the cycles of the kind of event that fills most of the time."""
    by_kind = {kind: cycles_of(group) for kind, group in measures.groups.items()}
    repeated = [
        kind for kind, cycles in by_kind.items() if min(map(len, cycles.values())) >= (1 if kind == "steps" else 2)
    ]
    if not repeated:
        return None, {side: [] for side in SIDES}
    kind = max(repeated, key=lambda kind: np.diff(by_kind[kind]["left"]).sum())
    return KINDS[kind].cycle, by_kind[kind]


def _chart(chart: Chart, cycles: dict[str, Spans], fps: float) -> dict[str, Any]:
    return chart._asdict() | {"curves": [_curve(curve, cycles, fps) for curve in chart.curves]}


def _curve(curve: Curve, cycles: dict[str, Spans], fps: float) -> dict[str, Any]:
    """A curve that belongs to neither side follows the left one's cycles."""
    side = "right" if curve.colour == "right" else "left"
    arrays = {"values": curve.values, "halfBand": curve.half_band}
    if cycles[side] and curve.role == "estimate":
        arrays |= mean_cycle(curve.values, cycles[side], fps)._asdict()
    described = {name: getattr(curve, name) for name in ("name", "label", "colour", "role")}
    return described | {"side": side, "arrays": {name: _rounded(x) for name, x in arrays.items() if x is not None}}


def _footprints(curves: Curves) -> list[dict[str, Any]]:
    heels, headings = (np.nan_to_num(part).round(3).tolist() for part in find_footprints(curves.motion, curves.stances))
    return [
        {"side": SIDES[stance.side], "start": stance.start, "stop": stance.stop, "heel": heel, "heading": heading}
        for stance, heel, heading in zip(curves.stances, heels, headings, strict=True)
    ]


def _furniture(curves: Curves) -> dict[str, Any]:
    slabs, bars = find_furniture(curves)
    return {
        "slabs": [slab._asdict() | {"top": np.nan_to_num(slab.top).round(3).tolist()} for slab in slabs],
        "bars": [np.nan_to_num(bar).round(3).tolist() for bar in bars],
    }


def _exact(array: np.ndarray) -> dict[str, Any]:
    array = array.astype("<f4") if array.dtype.kind == "f" else array
    return {"type": array.dtype.name, "base64": base64.b64encode(array.tobytes()).decode()}


def _rounded(array: np.ndarray) -> dict[str, Any]:
    """Sixteen bits a number, which is finer than any screen."""
    known = np.isfinite(array)
    step = float(np.abs(array).max(where=known, initial=1e-9)) / 32767
    counts = np.where(known, np.rint(array / step), _MISSING).astype("<i2")
    return _exact(counts) | {"step": step, "missing": _MISSING}

"""A result beside the forces that plates measured: which foot was on which plate, and how far the two differ."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES
from dnd.analysis.curves import Curves
from dnd.analysis.events import Figures
from dnd.analysis.gait import LOADED_BODY_WEIGHTS, find_footprints, foot_forces, is_loaded
from dnd.analysis.plates.synchrony import find_shift, frame_means
from dnd.inputs.force_plates import Plates
from dnd_data.geometry.signals import runs
from dnd_data.names import GRAVITY
from dnd_data.readers.measured_forces import PlateRecording
from dnd_data.readers.world import z_up_from

_BOTH = 2  # After the left foot and the right.
_SAME_PLACE_M = 0.2
_UNDER_NO_FOOT_M = 0.3
_BODY_WEIGHTS_PER_M = 2.0  # How a wrong place weighs against a wrong force, in choosing a foot.
_DOUBT_OF_SHARING = 0.1  # Body weights by which two feet must fit a plate better than one.
_EDGE_M = 0.02
_SOLE_LENGTH = 0.28  # Of the leg's.
_SUSPECT_PERCENT = 25.0
_WRONG_MASS = 0.08


@dataclass(frozen=True, kw_only=True, eq=False)
class Agreement:
    feet: np.ndarray
    """(T, 2, 3), the measured force under each foot, in newtons, in the world. NaN where it is not known."""
    total: np.ndarray
    """(T,), the vertical force under both."""
    figures: Figures
    notices: tuple[str, ...]


class _Readings(NamedTuple):
    """P plates on the result's clock, with z up."""

    force: np.ndarray
    """(T, P, 3), in body weights."""
    center_of_pressure: np.ndarray
    """(T, P, 2)"""
    corners: np.ndarray | None
    """(P, 4, 2)"""
    distances: np.ndarray
    """(T, P, 3), of each centre of pressure from the left foot, the right, and the point between them."""

    @property
    def offset_m(self) -> float:
        """How far the loads lie from the feet. Large, unless the result has the laboratory's own axes and origin."""
        nearest = self.distances.min(-1)[self.force[..., 2] > 0.2]
        return float(np.median(nearest[np.isfinite(nearest)])) if np.isfinite(nearest).any() else np.inf


def compare_with_plates(curves: Curves, plates: Plates) -> Agreement:
    frames, weight = len(curves.present), curves.motion.mass * GRAVITY
    if (recording := plates.recording) is None:
        unknown = np.full((frames, 2, 3), np.nan)
        return Agreement(feet=unknown, total=unknown[:, 0, 0], figures={}, notices=(plates.notice or "",))
    pushes = np.nansum(recording.force, axis=(0, 1))
    up = int(np.abs(pushes).argmax())
    vertical = np.sign(pushes[up]) * recording.force[..., up] / weight
    shift_s = 0.0 if plates.is_synchronous else find_shift(recording.time, vertical, curves.loads, curves.fps)
    upright, flipped = (_readings(curves, recording, f"{sign}{'xyz'[up]}", shift_s) for sign in "+-")
    # Somebody who stands on the axis fits both ways, with the feet exchanged.
    readings = flipped if flipped.offset_m < min(upright.offset_m - _EDGE_M, _SAME_PLACE_M) else upright
    is_same_world = readings.offset_m < _SAME_PLACE_M
    feet, total = _under_feet(curves, readings, recording.sides, is_same_world)
    if not is_same_world:
        feet[..., :2] = np.nan
    figures = _errors(foot_forces(curves.motion) / weight, feet, total, curves.fps)
    notices = _notices(recording, figures, shift_s, is_same_world) + _about_mass(curves, total)
    return Agreement(feet=feet * weight, total=total * weight, figures=figures, notices=notices)


def _readings(curves: Curves, recording: PlateRecording, up_axis: str, shift_s: float) -> _Readings:
    motion, to_world = curves.motion, z_up_from(up_axis).T
    force = recording.force @ to_world / (motion.mass * GRAVITY)
    force *= np.sign(np.nansum(force[..., 2]))  # Some files give the force on the plate, not that on the person.
    place = (recording.center_of_pressure @ to_world)[..., :2]
    pressure = np.where(np.isfinite(place).all(-1, keepdims=True), force[..., 2:].clip(0), 0.0)
    force, moment, pressure = (
        frame_means(recording.time - shift_s, values, motion.time, motion.fps)
        for values in (force, pressure * np.nan_to_num(place), pressure)
    )
    centre = moment / np.where(pressure > 1e-6, pressure, np.nan)
    soles = motion.contact_points[:, :4, :2].reshape(-1, 2, 2, 2).mean(2)
    bearers = np.concatenate([soles, soles.mean(1, keepdims=True)], axis=1)
    corners = None if recording.corners is None else (recording.corners @ to_world)[..., :2]
    return _Readings(force, centre, corners, np.linalg.norm(centre[:, :, None] - bearers[:, None], axis=-1))


def _under_feet(
    curves: Curves, readings: _Readings, named_sides: tuple[int | None, ...], is_same_world: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The force under each foot (T, 2, 3), and the vertical one under both (T,), in body weights."""
    loads = readings.force[..., 2]
    spells = [(plate, slice(*run)) for plate, load in enumerate(loads.T) for run in runs(is_loaded(load, curves.fps))]
    borne = np.zeros((len(loads), 3, 3))
    for plate, rows in sorted(spells, key=lambda spell: -np.nansum(loads[spell[1], spell[0]])):
        bearer = named_sides[plate]
        if bearer is None or is_same_world:
            unexplained = curves.loads[rows] - borne[rows, :2, 2]
            bearer = _bearer(
                loads[rows, plate], unexplained, readings.distances[rows, plate] if is_same_world else None
            )
        if bearer is not None:
            borne[rows, bearer] += readings.force[rows, plate]
    is_shared = borne[:, _BOTH, 2] > 0
    known = _on_plates(curves, borne[:, :2, 2] + borne[:, _BOTH:, 2] > 0, readings.corners if is_same_world else None)
    known &= (np.isfinite(loads).all(1) & curves.present)[:, None]
    feet = np.where((known & ~is_shared[:, None])[..., None], borne[:, :2], np.nan)
    return feet, np.where(known.all(1), borne[..., 2].sum(1), np.nan)


def _bearer(load: np.ndarray, foot_loads: np.ndarray, distances: np.ndarray | None) -> int | None:
    """Who stands on a plate through one spell of load (N,): the left foot, the right, both, or neither."""
    seen = np.isfinite(foot_loads).all(1) & np.isfinite(load)
    if distances is not None:
        seen &= np.isfinite(distances).all(1)
    if not seen.any():
        return None
    costs = np.abs(np.column_stack([foot_loads, foot_loads.sum(1)]) - load[:, None])[seen].mean(0)
    costs[_BOTH] += _DOUBT_OF_SHARING
    if distances is not None:
        offsets = np.average(distances[seen], axis=0, weights=load[seen].clip(1e-9))
        if offsets.min() > _UNDER_NO_FOOT_M:
            return None
        costs += _BODY_WEIGHTS_PER_M * offsets
    return int(costs.argmin())


def _on_plates(curves: Curves, is_felt: np.ndarray, corners: np.ndarray | None) -> np.ndarray:
    """(T, 2): false around each stance beside the plates or, where their corners are known, over an edge."""
    known = np.ones_like(is_felt)
    heels, headings = find_footprints(curves.motion, curves.stances)
    for stance, heel, heading in zip(curves.stances, heels, headings, strict=True):
        felt = is_felt[:, stance.side]
        if corners is None:
            is_measured = felt[stance.start : stance.stop].sum() >= min(
                curves.frames(0.2), (stance.stop - stance.start) / 2
            )
        else:
            sole = (heel, heel + _SOLE_LENGTH * curves.leg_length * heading)
            is_measured = all(_is_over_a_plate(point[:2], corners) for point in sole)
        if not is_measured:
            margin = curves.frames(0.1)
            known[max(0, stance.start - margin) : stance.stop + margin, stance.side] = False
    return known


def _is_over_a_plate(point: np.ndarray, corners: np.ndarray) -> bool:
    sides = corners[:, [1, 3]] - corners[:, :1]
    lengths = np.linalg.norm(sides, axis=-1).clip(1e-9)
    along = (sides * (point - corners[:, :1])).sum(-1) / lengths
    return bool(((along > -_EDGE_M) & (along < lengths + _EDGE_M)).all(1).any())


def _errors(ours: np.ndarray, feet: np.ndarray, total: np.ndarray, fps: float) -> Figures:
    """Mean absolute errors, in percent of body weight, over the frames in which either side has a load."""

    def mean_percent(errors: np.ndarray, estimated: np.ndarray, measured: np.ndarray) -> float:
        scored = (np.maximum(estimated, measured) > LOADED_BODY_WEIGHTS) & np.isfinite(errors)
        return float(100 * errors[scored].mean()) if scored.any() else np.nan

    vertical, measured, summed = ours[..., 2], feet[..., 2], ours[..., 2].sum(1)
    errors, horizontal = np.abs(vertical - measured), np.linalg.norm((ours - feet)[..., :2], axis=-1)
    figures = {"vertical_error_percent": mean_percent(errors, vertical, measured)}
    for index, side in enumerate(SIDES):
        figures[f"{side}_vertical_error_percent"] = mean_percent(*(x[:, index] for x in (errors, vertical, measured)))
    return figures | {
        "sum_error_percent": mean_percent(np.abs(summed - total), summed, total),
        "horizontal_error_percent": mean_percent(horizontal, vertical, measured),
        "compared_s": float(((measured > LOADED_BODY_WEIGHTS).any(1) | (total > LOADED_BODY_WEIGHTS)).sum() / fps),
    }


def _notices(recording: PlateRecording, figures: Figures, shift_s: float, is_same_world: bool) -> tuple[str, ...]:
    name = Path(recording.source).name
    if not figures["compared_s"]:
        return (f"No stance of this person falls on the plates of {name}, in time and place, so nothing is compared.",)
    notices = [f"The measured forces are those of {name}. Stances beside the plates are left out of the error."]
    if shift_s:
        notices.append(f"By the fit of the forces, the first frame was taken to be at {shift_s:.2f} s of the plates.")
    if np.isnan(figures["vertical_error_percent"]):
        notices.append("Both feet share a plate, so only their sum is compared.")
    elif not is_same_world:
        told_by = "the fit of the forces" if None in recording.sides else "the columns' names"
        notices.append(f"The plates have other axes, so only vertical forces are compared, with sides by {told_by}.")
    if np.fmin(figures["vertical_error_percent"], figures["sum_error_percent"]) > _SUSPECT_PERCENT:
        notices.append("The error is large: check that the forces are of this trial and this person.")
    return tuple(notices)


def _about_mass(curves: Curves, total: np.ndarray) -> tuple[str, ...]:
    """Every estimated force is in proportion to the mass, which may only have been assumed."""
    known = np.isfinite(total)
    measured, estimated = total[known].sum(), curves.loads[known].sum()
    if min(measured, estimated) < curves.frames(0.3) or abs(measured / estimated - 1) < _WRONG_MASS:
        return ()
    mass = curves.motion.mass
    return (f"The plates' mean force suits {mass * measured / estimated:.0f} kg, not {mass:.0f}; --mass sets it.",)

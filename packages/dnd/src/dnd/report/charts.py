"""The curves that the pages draw."""

from typing import Literal, NamedTuple

import numpy as np

from dnd.analysis.anatomy import SIDES, forward_direction
from dnd.analysis.bands import DEVIATIONS_IN_BAND
from dnd.analysis.curves import Curves, is_carried
from dnd.analysis.events import label_of
from dnd.analysis.gait import foot_forces
from dnd.analysis.plates.agreement import Agreement
from dnd_data.names import GRAVITY

_UP = np.array([0.0, 0.0, 1.0])


class Curve(NamedTuple):
    name: str
    label: str
    """What stands before its reading."""
    colour: str
    """The name of one of the page's colours."""
    values: np.ndarray
    """(T,)"""
    half_band: np.ndarray | None = None
    role: Literal["estimate", "backdrop", "measured"] = "estimate"


class Chart(NamedTuple):
    title: str
    unit: str
    curves: list[Curve]
    least_span: float
    """Of the axis, so that noise about a constant does not fill the chart."""
    columns: int
    """Of the page's six."""
    mark: float | None = None
    floor: float | None = None
    """Below this, there can be no value, and so no band."""


def colour_of(contact_name: str) -> str:
    first = contact_name.partition("_")[0]
    return "load" if is_carried(contact_name) else first if first in (*SIDES, "seat") else "total"


def force_charts(curves: Curves, agreement: Agreement | None) -> list[Chart]:
    motion, forward = curves.motion, forward_direction(curves.motion)
    weight = motion.mass * GRAVITY
    supports = [not is_carried(name) for name in motion.contact_names]
    vertical = [
        *_foot_curves(curves, _UP, agreement),
        Curve("total", "Sum", "backdrop", motion.grf[:, supports, 2].sum(1), role="backdrop"),
    ]
    if agreement is not None and np.isfinite(only_sum := _where_shared(agreement)).any():
        vertical.append(Curve("measured total", "", "total", only_sum, role="measured"))
    force, moment = np.linalg.norm(motion.residual.reshape(-1, 2, 3), axis=-1).T
    return [
        Chart("Vertical force", "N", vertical, weight, 4, mark=weight, floor=0.0),
        Chart("Forward force", "N", _foot_curves(curves, forward, agreement), 0.2 * weight, 2),
        *_further_charts(curves),
        Chart("Leftward force", "N", _foot_curves(curves, np.cross(_UP, forward), agreement), 0.2 * weight, 2),
        Chart("Residual force", "N", [Curve("total", "", "total", force)], 0.2 * weight, 2),
        Chart("Residual moment", "N·m", [Curve("total", "", "total", moment)], motion.mass, 2),
    ]


def joint_charts(curves: Curves) -> list[Chart]:
    """Moments are those of the muscles that hold a person up, as gait reports draw them."""
    motion = curves.motion
    angle_std = None if motion.leg_angle_std is None else np.degrees(motion.leg_angle_std)
    titles = (
        ("Hip extension moment", "Hip flexion"),
        ("Knee extension moment", "Knee flexion"),
        ("Ankle plantarflexion moment", "Ankle dorsiflexion"),
    )
    charts = []
    for joint, (moment_title, angle_title) in enumerate(titles):
        moments, angles = (
            _both_sides(values[..., joint], None if std is None else std[..., joint])
            for values, std in ((curves.moments * motion.mass, motion.leg_moment_std), (curves.angles, angle_std))
        )
        charts += [
            Chart(moment_title, "N·m", moments, 0.5 * motion.mass, 3),
            Chart(angle_title, "degrees", angles, 20, 3),
        ]
    return charts


def _both_sides(values: np.ndarray, std: np.ndarray | None) -> list[Curve]:
    """From (T, 2)."""
    return [
        Curve(side, side[0].upper(), side, values[:, i], None if std is None else DEVIATIONS_IN_BAND * std[:, i])
        for i, side in enumerate(SIDES)
    ]


def _foot_curves(curves: Curves, direction: np.ndarray, agreement: Agreement | None) -> list[Curve]:
    """Along a unit vector (3,) or (T, 3). The errors along the world's axes are taken as independent."""
    along, std = direction.reshape(-1, 1, 3), curves.motion.foot_force_std
    deviation = None if std is None else np.linalg.norm(std * along, axis=-1)
    estimates = _both_sides((foot_forces(curves.motion) * along).sum(-1), deviation)
    if agreement is None:
        return estimates
    measured = np.where(along == 0, 0.0, agreement.feet * along).sum(-1)
    return estimates + [
        Curve(f"measured {side}", "", f"measured-{side}", values, role="measured")
        for side, values in zip(SIDES, measured.T, strict=True)
        if np.isfinite(values).any()
    ]


def _where_shared(agreement: Agreement) -> np.ndarray:
    return np.where(np.isnan(agreement.feet[..., 2]).all(1), agreement.total, np.nan)


def _further_charts(curves: Curves) -> list[Chart]:
    motion = curves.motion
    further = [
        Curve(name, label_of(name), colour_of(name), motion.grf[:, index, 2])
        for index, name in enumerate(motion.contact_names)
        if index >= 4
    ]
    return [Chart("Other vertical forces", "N", further, 0.2 * motion.mass * GRAVITY, 6)] if further else []

"""The error bands of the curves, and of the peaks that are read from them."""

import numpy as np

from dnd.analysis.curves import ANKLE, HIP, KNEE, Curves
from dnd.analysis.events import Event
from dnd_data.names import GRAVITY

DEVIATIONS_IN_BAND = 1.645  # Either way, which holds 90% of a normal distribution.

# By the ending of a figure's name: the joint, and the sign that its curve has in `Curves`.
_ANGLES = {
    "hip_flexion_deg": (HIP, 1),
    "hip_extension_deg": (HIP, -1),
    "knee_flexion_deg": (KNEE, 1),
    "ankle_dorsiflexion_deg": (ANKLE, 1),
    "ankle_plantarflexion_deg": (ANKLE, -1),
}
_MOMENTS = {
    "hip_extension_moment_Nm_per_kg": (HIP, 1),
    "hip_flexion_moment_Nm_per_kg": (HIP, -1),
    "knee_extension_moment_Nm_per_kg": (KNEE, 1),
    "ankle_plantarflexion_moment_Nm_per_kg": (ANKLE, 1),
}
_VERTICAL_FORCES = tuple(f"{phase}_force_bw" for phase in ("vertical", "contact", "push", "landing"))


def peak_band(curves: Curves, events: list[Event], name: str, side: int) -> float:
    """Half the width of one leg's band where its curve reaches the figure `name`, or NaN if it has none.

    It is the mean over the events, not less: the errors of like movements in one recording are alike.
    """
    if (banded := _banded_curve(curves, name, side)) is None:
        return np.nan
    values, deviations = banded
    at_peaks = []
    for event in events:
        if np.isfinite(peak := event.figures.get(name, np.nan)):
            start_s = event.start_s - np.nan_to_num(event.figures.get("swing_time_s", 0.0))
            rows = slice(max(0, int(start_s * curves.fps)), round(event.end_s * curves.fps) + 1)
            at_peaks.append(deviations[rows][np.nan_to_num(np.abs(values[rows] - peak), nan=np.inf).argmin()])
    return DEVIATIONS_IN_BAND * float(np.mean(at_peaks)) if at_peaks else np.nan


def _banded_curve(curves: Curves, name: str, side: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The curve that a figure is a peak of, and its standard deviation: (T,) each, in the figure's unit."""
    motion = curves.motion
    if name.endswith(_VERTICAL_FORCES) and motion.foot_force_std is not None:
        return curves.loads[:, side], motion.foot_force_std[:, side, 2] / (motion.mass * GRAVITY)
    for ending, (joint, sign) in _ANGLES.items():
        if name.endswith(ending) and motion.leg_angle_std is not None:
            return sign * curves.angles[:, side, joint], np.degrees(motion.leg_angle_std[:, side, joint])
    for ending, (joint, sign) in _MOMENTS.items():
        if name.endswith(ending) and motion.leg_moment_std is not None:
            return sign * curves.moments[:, side, joint], motion.leg_moment_std[:, side, joint] / motion.mass
    return None

"""CSV: one row for each frame, with the unit in each column's name."""

from pathlib import Path

import numpy as np

from dnd.analysis.anatomy import LEG_ANGLES, SIDES, joint_coordinates, pelvis_angles
from dnd.exports.conventions import write_rows
from dnd.exports.loads import combine_contacts, supports
from dnd_data.motion import Motion

_FORMATS = {"s": "%.6f", "m": "%.5f", "deg": "%.3f", "N": "%.3f", "Nm": "%.3f", "probability": "%.3f"}


def write_csv(motion: Motion, path: Path) -> None:
    columns = _columns(motion)
    formats = [_FORMATS.get(name.rpartition("_")[2], "%d") for name in columns]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(columns) + "\n")
        write_rows(file, np.column_stack(list(columns.values())), formats, ",")


def _columns(motion: Motion) -> dict[str, np.ndarray]:
    """Those that not every result has come last, so that the others are always in the same place."""
    columns = {"time_s": motion.time, "observed": motion.observed, "reliable": motion.reliable}
    loads = list(supports(motion).items())
    columns |= _loads(motion, dict(loads[:2]))
    coordinates = joint_coordinates(motion)
    angles = pelvis_angles(motion) | {name: coordinate.angle for name, coordinate in coordinates.items()}
    columns |= {f"{name}_deg": np.degrees(angle) for name, angle in angles.items()}
    columns |= {f"{name}_moment_Nm": coordinate.moment for name, coordinate in coordinates.items()}
    columns |= _vector("residual_force", motion.residual[:, :3], "N")
    columns |= _vector("residual_moment", motion.residual[:, 3:], "Nm") | _vector("com", motion.com, "m")
    for joint, name in enumerate(motion.joint_names):
        columns |= _vector(name, motion.joints_world[:, joint], "m")
    return columns | _deviations(motion) | _loads(motion, dict(loads[2:]))


def _loads(motion: Motion, contacts_by_name: dict[str, list[int]]) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for name, contacts in contacts_by_name.items():
        load = combine_contacts(motion, contacts)
        columns |= _vector(f"{name}_force", load.force, "N") | _vector(f"{name}_cop", load.center_of_pressure, "m")
        columns |= _vector(f"{name}_torque", load.torque, "Nm")
    indices = (index for contacts in contacts_by_name.values() for index in contacts)
    return columns | {f"{motion.contact_names[i]}_contact_probability": motion.contact[:, i] for i in indices}


def _deviations(motion: Motion) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    legs = [f"{side}_{angle}" for side in SIDES for angle in LEG_ANGLES]
    if motion.foot_force_std is not None:
        for index, side in enumerate(SIDES):
            columns |= _vector(f"{side}_foot_force_std", motion.foot_force_std[:, index], "N")
    if motion.leg_angle_std is not None:
        degrees = np.degrees(motion.leg_angle_std).reshape(len(motion), -1)
        columns |= {f"{name}_std_deg": degrees[:, index] for index, name in enumerate(legs)}
    if motion.leg_moment_std is not None:
        moments = motion.leg_moment_std.reshape(len(motion), -1)
        columns |= {f"{name}_moment_std_Nm": moments[:, index] for index, name in enumerate(legs)}
    return columns


def _vector(name: str, values: np.ndarray, unit: str) -> dict[str, np.ndarray]:
    return {f"{name}_{axis}_{unit}": column for axis, column in zip("xyz", values.T, strict=True)}

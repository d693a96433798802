"""CSV: one row for each frame, with the unit in each column's name."""

from pathlib import Path

import numpy as np

from dnd.analysis.anatomy import joint_coordinates, pelvis_angles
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
    columns = {"time_s": motion.time, "observed": motion.observed, "reliable": motion.reliable}
    for name, contacts in supports(motion).items():
        load = combine_contacts(motion, contacts)
        columns |= _vector(f"{name}_force", load.force, "N") | _vector(f"{name}_cop", load.center_of_pressure, "m")
        columns |= _vector(f"{name}_torque", load.torque, "Nm")
    columns |= {f"{name}_contact_probability": motion.contact[:, i] for i, name in enumerate(motion.contact_names)}
    coordinates = joint_coordinates(motion)
    angles = pelvis_angles(motion) | {name: coordinate.angle for name, coordinate in coordinates.items()}
    columns |= {f"{name}_deg": np.degrees(angle) for name, angle in angles.items()}
    columns |= {f"{name}_moment_Nm": coordinate.moment for name, coordinate in coordinates.items()}
    columns |= _vector("residual_force", motion.residual[:, :3], "N")
    columns |= _vector("residual_moment", motion.residual[:, 3:], "Nm") | _vector("com", motion.com, "m")
    for joint, name in enumerate(motion.joint_names):
        columns |= _vector(name, motion.joints_world[:, joint], "m")
    return columns


def _vector(name: str, values: np.ndarray, unit: str) -> dict[str, np.ndarray]:
    return {f"{name}_{axis}_{unit}": column for axis, column in zip("xyz", values.T, strict=True)}

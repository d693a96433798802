"""OpenSim's inputs for inverse kinematics and dynamics: markers, ground forces, and the file that applies them."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dnd.exports.conventions import held_rows, to_y_up, write_rows
from dnd.exports.loads import combine_contacts
from dnd_data.motion import Motion

# The bodies of OpenSim's gait models (gait2392, Rajagopal) that carry each segment. The rest belong to the torso.
_BODIES = {
    "pelvis": "pelvis", "hip": "femur", "knee": "tibia", "ankle": "calcn", "foot": "calcn",
    "shoulder": "humerus", "elbow": "ulna", "wrist": "hand", "hand": "hand",
}  # fmt: skip
_COLUMN_PREFIXES = {"force": "ground_force_v", "point": "ground_force_p", "torque": "ground_torque_"}


def write_opensim(motion: Motion, markers: Path, forces: Path, external_loads: Path) -> None:
    contacts: dict[str, list[int]] = {}
    for contact, joint in enumerate(motion.contact_joints):
        contacts.setdefault(_body_name(motion.joint_names[joint]), []).append(contact)
    _write_markers(motion, markers)
    _write_forces(motion, contacts, forces)
    _write_external_loads(list(contacts), forces.name, external_loads)


def _body_name(joint: str) -> str:
    side, _, part = joint.rpartition("_")
    if part not in _BODIES:
        return "torso"
    return f"{_BODIES[part]}_{side[0]}" if side else _BODIES[part]


def _write_markers(motion: Motion, path: Path) -> None:
    names = [*motion.joint_names, *(f"{name}_contact" for name in motion.contact_names)]
    points = to_y_up(np.concatenate([motion.joints_world, motion.contact_points], axis=1)).reshape(len(motion), -1)
    rate, frames = f"{motion.fps:.9g}", len(motion)
    settings = {"DataRate": rate, "CameraRate": rate, "NumFrames": frames, "NumMarkers": len(names), "Units": "m"}
    settings |= {"OrigDataRate": rate, "OrigDataStartFrame": 1, "OrigNumFrames": frames}
    header = [
        ["PathFileType", "4", "(X/Y/Z)", path.name],
        list(settings),
        [str(value) for value in settings.values()],
        ["Frame#", "Time", *(f"{name}\t\t" for name in names)],
        ["", "", *(f"{axis}{number}" for number in range(1, len(names) + 1) for axis in "XYZ")],
        [],
    ]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines("\t".join(line) + "\n" for line in header)
        table = np.column_stack([np.arange(1, frames + 1), motion.time, points])
        write_rows(file, table, ["%d", "%.8f"] + ["%.5f"] * points.shape[1], "\t", missing="NaN")


def _write_forces(motion: Motion, contacts: dict[str, list[int]], path: Path) -> None:
    labels = [f"{body}_{prefix}{axis}" for body in contacts for prefix in _COLUMN_PREFIXES.values() for axis in "xyz"]
    # OpenSim fits one spline through a whole column, which a single NaN would spoil.
    rows, columns = held_rows(motion.present), []
    for indices in contacts.values():
        force, point, torque = combine_contacts(motion, indices)
        columns += [to_y_up(np.nan_to_num(part)) for part in (force, point[rows], torque)]
    table = np.column_stack([motion.time, *columns])
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"{path.name}\nversion=1\nnRows={len(table)}\nnColumns={table.shape[1]}\ninDegrees=no\nendheader\n")
        file.write("\t".join(["time", *labels]) + "\n")
        write_rows(file, table, ["%.8f"] + ["%.6f"] * len(labels), "\t")


def _write_external_loads(bodies: list[str], forces_name: str, path: Path) -> None:
    document = ElementTree.Element("OpenSimDocument", Version="40000")
    loads = ElementTree.SubElement(document, "ExternalLoads", name="ground_forces")
    objects = ElementTree.SubElement(loads, "objects")
    for body in bodies:
        force = ElementTree.SubElement(objects, "ExternalForce", name=f"ground_on_{body}")
        settings = {"applied_to_body": body, "force_expressed_in_body": "ground", "point_expressed_in_body": "ground"}
        settings |= {f"{kind}_identifier": f"{body}_{prefix}" for kind, prefix in _COLUMN_PREFIXES.items()}
        for tag, text in settings.items():
            ElementTree.SubElement(force, tag).text = text
    ElementTree.SubElement(loads, "datafile").text = forces_name
    ElementTree.indent(document, "\t")
    ElementTree.ElementTree(document).write(path, encoding="UTF-8", xml_declaration=True)

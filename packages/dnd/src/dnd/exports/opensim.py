"""OpenSim's inputs for inverse kinematics and dynamics: markers, ground forces, and the file that applies them."""

from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from dnd.analysis.curves import is_carried
from dnd.exports.conventions import held_rows, to_y_up, write_rows
from dnd.exports.loads import combine_contacts
from dnd_data.motion import Motion

# The bodies of OpenSim's gait models (gait2392, Rajagopal) that carry each segment. The rest belong to the torso.
_BODIES = {
    "pelvis": "pelvis", "hip": "femur", "knee": "tibia", "ankle": "calcn", "foot": "calcn",
    "shoulder": "humerus", "elbow": "ulna", "wrist": "hand", "hand": "hand",
}  # fmt: skip
_COLUMN_PREFIXES = {"force": "force_v", "point": "force_p", "torque": "torque_"}


class _Source(NamedTuple):
    """What pushes on which of the model's bodies."""

    body: str
    cause: str
    """`ground` for every support, or `load` for what is carried."""


def write_opensim(motion: Motion, markers: Path, forces: Path, external_loads: Path) -> None:
    contacts: dict[_Source, list[int]] = {}
    for contact, (name, joint) in enumerate(zip(motion.contact_names, motion.contact_joints, strict=True)):
        source = _Source(_body_name(motion.joint_names[joint]), "load" if is_carried(name) else "ground")
        contacts.setdefault(source, []).append(contact)
    _write_markers(motion, markers)
    _write_forces(motion, contacts, forces)
    _write_external_loads(list(contacts), forces.name, external_loads)


def _identifiers(source: _Source) -> dict[str, str]:
    return {kind: f"{source.body}_{source.cause}_{prefix}" for kind, prefix in _COLUMN_PREFIXES.items()}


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


def _write_forces(motion: Motion, contacts: dict[_Source, list[int]], path: Path) -> None:
    labels = [prefix + axis for source in contacts for prefix in _identifiers(source).values() for axis in "xyz"]
    columns = []
    for indices in contacts.values():
        force, point, torque = combine_contacts(motion, indices)
        # OpenSim fits one spline through a whole column, which a single NaN would spoil.
        held_point = point[held_rows(np.isfinite(point).all(1))]
        columns += [to_y_up(np.nan_to_num(part)) for part in (force, held_point, torque)]
    table = np.column_stack([motion.time, *columns])
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"{path.name}\nversion=1\nnRows={len(table)}\nnColumns={table.shape[1]}\ninDegrees=no\nendheader\n")
        file.write("\t".join(["time", *labels]) + "\n")
        write_rows(file, table, ["%.8f"] + ["%.6f"] * len(labels), "\t")


def _write_external_loads(sources: list[_Source], forces_name: str, path: Path) -> None:
    document = ElementTree.Element("OpenSimDocument", Version="40000")
    loads = ElementTree.SubElement(document, "ExternalLoads", name="ground_forces")
    objects = ElementTree.SubElement(loads, "objects")
    for source in sources:
        body = source.body
        force = ElementTree.SubElement(objects, "ExternalForce", name=f"{source.cause}_on_{body}")
        settings = {"applied_to_body": body, "force_expressed_in_body": "ground", "point_expressed_in_body": "ground"}
        settings |= {f"{kind}_identifier": prefix for kind, prefix in _identifiers(source).items()}
        for tag, text in settings.items():
            ElementTree.SubElement(force, tag).text = text
    ElementTree.SubElement(loads, "datafile").text = forces_name
    ElementTree.indent(document, "\t")
    ElementTree.ElementTree(document).write(path, encoding="UTF-8", xml_declaration=True)

"""Copies what is used of a C3D file into an .npz. It runs as a process of its own, since damaged files crash ezc3d."""

import sys
from typing import Any

import ezc3d
import numpy as np

_GROUPS_ABOUT_THE_PERSON = ("PROCESSING", "SUBJECT", "SUBJECTS", "THEIA3D")


def convert(source: str, destination: str) -> None:
    c3d = ezc3d.c3d(source)
    point = c3d["parameters"]["POINT"]
    # Labels beyond the 255th continue in LABELS2, LABELS3 and so on.
    labels = [str(label) for key in sorted(point) if key.startswith("LABELS") for label in point[key]["value"]]
    positions = c3d["data"]["points"][:3, : len(labels)].T
    np.savez(
        destination,
        labels=labels[: positions.shape[1]],
        positions=positions,
        unit=str(next(iter(point["UNITS"]["value"]), "") or "mm"),
        rate=float(c3d["header"]["points"]["frame_rate"]),
        **_segments(c3d),
        **_about_the_person(c3d["parameters"]),
    )


def _segments(c3d: Any) -> dict[str, Any]:
    """Transforms (T, S, 4, 4) from each segment to the laboratory, where the file has any."""
    group, transforms = c3d["parameters"].get("ROTATION", {}), c3d["data"].get("rotations", np.empty(0))
    if "LABELS" not in group or not transforms.size:
        return {}
    ratio = max(int(group["RATIO"]["value"][0]), 1) if "RATIO" in group else 1
    return {"segment_labels": group["LABELS"]["value"], "segments": transforms.transpose(3, 2, 0, 1)[::ratio]}


def _about_the_person(parameters: Any) -> dict[str, Any]:
    """Parameters of up to three numbers, as `person_` and their name in lower-case letters."""
    found = {}
    for group in _GROUPS_ABOUT_THE_PERSON[::-1]:
        for name, parameter in parameters.get(group, {}).items():
            try:
                values = np.asarray(parameter["value"], dtype=float).ravel()
            except (KeyError, ValueError):
                continue
            if 0 < len(values) <= 3:
                found["person_" + "".join(filter(str.isalnum, name.lower()))] = values
    return found


if __name__ == "__main__":
    convert(*sys.argv[1:])

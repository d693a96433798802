"""Copies the markers of a C3D file into an .npz. It runs as a process of its own, since damaged files crash ezc3d."""

import sys

import ezc3d
import numpy as np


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
    )


if __name__ == "__main__":
    convert(*sys.argv[1:])

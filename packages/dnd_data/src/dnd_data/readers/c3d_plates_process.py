"""Copies the force plates of a C3D file into an .npz, in a process of its own, since damaged files crash ezc3d."""

import sys
from typing import Any

import ezc3d
import numpy as np


def convert(source: str, destination: str) -> None:
    c3d = ezc3d.c3d(source, extract_forceplat_data=True)
    plates = c3d["data"]["platform"]
    names = ("force", "center_of_pressure", "corners")
    arrays: dict[str, Any] = {name: np.array([plate[name].T for plate in plates]) for name in names}
    np.savez(destination, rate=float(c3d["header"]["analogs"]["frame_rate"]), **arrays)


if __name__ == "__main__":
    convert(*sys.argv[1:])

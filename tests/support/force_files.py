"""Measured forces in laboratories' formats, written without the product's own writer."""

import numpy as np

Y_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


def mot_text(time, forces, points, prefixes=("ground_force_", "1_ground_force_")):
    """`forces` and `points` are (N, P, 3) with z up; the file has y up."""
    names = [f"{prefix}{kind}{axis}" for prefix in prefixes for kind in "vp" for axis in "xyz"]
    table = np.column_stack([time, np.concatenate([forces @ Y_UP.T, points @ Y_UP.T], axis=-1).reshape(len(time), -1)])
    header = ["forces.mot", "version=1", f"nRows={len(time)}", f"nColumns={len(names) + 1}", "endheader"]
    rows = ("\t".join(f"{value:.6f}" for value in row) for row in table)
    return "\n".join([*header, "\t".join(["time", *names]), *rows]) + "\n"


def write_c3d(path, forces, points, centres, half_sides=(0.2, 0.3), fps=100.0, samples_per_frame=5):
    """Type 2 plates in the floor at `centres` (P, 2), from forces on the person and their points, (T, P, 3).

    As usual, a plate's own z points down, and its channels hold the force and moment that the person gets, in its axes.
    """
    import ezc3d

    c3d, plates, flip = ezc3d.c3d(), len(centres), np.array([-1.0, 1.0, -1.0])
    middles = np.column_stack([centres, np.zeros(plates)])
    channels = np.concatenate([forces * flip, np.cross(1000 * (points - middles), forces) * flip], axis=-1)
    corners = middles[:, None] + np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) * [*half_sides, 0]
    parameters = c3d["parameters"]
    parameters["POINT"]["RATE"]["value"], parameters["POINT"]["LABELS"]["value"] = [fps], ["marker"]
    parameters["POINT"]["UNITS"]["value"] = ["mm"]
    parameters["ANALOG"]["RATE"]["value"] = [fps * samples_per_frame]
    parameters["ANALOG"]["LABELS"]["value"] = [f"channel{number}" for number in range(6 * plates)]
    c3d["data"]["points"] = np.ones((4, 1, len(forces)))
    held = np.roll(
        np.repeat(channels.reshape(len(forces), -1), samples_per_frame, axis=0), -(samples_per_frame // 2), 0
    )
    c3d["data"]["analogs"] = held.T[None].copy()
    c3d.add_parameter("FORCE_PLATFORM", "USED", plates)
    c3d.add_parameter("FORCE_PLATFORM", "TYPE", [2] * plates)
    c3d.add_parameter("FORCE_PLATFORM", "CORNERS", 1000 * corners.T)
    c3d.add_parameter("FORCE_PLATFORM", "ORIGIN", np.zeros((3, plates)))
    c3d.add_parameter("FORCE_PLATFORM", "CHANNEL", np.arange(1.0, 6 * plates + 1).reshape(plates, 6).T)
    for name in ("USED", "TYPE", "CHANNEL"):
        parameter = parameters["FORCE_PLATFORM"][name]
        parameter["type"], parameter["value"] = ezc3d.ezc3d.INT, np.array(parameter["value"], dtype=int)
    c3d.write(str(path))
    return path

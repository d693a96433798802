"""One known walk and jump, written as motion capture programs write it."""

from functools import cache

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from dnd_data import procedural
from dnd_data.body import load_body, pose_joints
from dnd_data.body.points import body_keypoints
from dnd_data.names import JOINT_NAMES, KEYPOINT_NAMES, PARENTS

FPS = 30.0
Y_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # From a world with z up.
CAMERA = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])  # Looks along +y.

_PARTS = ("hip", "knee", "ankle", "foot", "collar", "shoulder", "elbow", "wrist", "hand")
SKELETONS = {
    "mixamo": ("mixamorig:{Side}{}", "UpLeg Leg Foot ToeBase Shoulder Arm ForeArm Hand HandMiddle1"),
    "xsens": ("{Side}{}", "Hip Knee Ankle Toe Collar Shoulder Elbow Wrist Finger"),
    "daz": ("{s}{}", "Thigh Shin Foot Toe Collar Shldr ForeArm Hand Mid1"),
    "unreal": ("{}_{s}", "thigh calf foot ball clavicle upperarm lowerarm hand middle_01"),
    "biped": ("Bip01 {S} {}", "Thigh Calf Foot Toe0 Clavicle UpperArm Forearm Hand Finger2"),
    "rigify": ("{}.{S}", "thigh shin foot toe shoulder upper_arm forearm hand f_middle.01"),
    "smpl": ("{side}_{}", " ".join(_PARTS)),
}


@cache
def walk():
    return procedural.walk_and_jump(load_body(), np.zeros(10), np.random.default_rng(0), seconds=5.0, fps=FPS)


def posed(track):
    """Global rotations and joints of a `PoseTrack`."""
    rest = load_body().rest_joints(torch.from_numpy(track.betas))
    return [x.numpy() for x in pose_joints(rest, torch.from_numpy(track.rotations), torch.from_numpy(track.pelvis))]


@cache
def keypoints():
    """(40, K, 3) from the middle of the walk, z up."""
    track = walk()
    return body_keypoints(load_body(), *map(torch.from_numpy, (track.betas, track.rotations, track.pelvis))).numpy()[
        25:65
    ]


def in_camera(points):
    return (points - [1.0, -4.0, 1.2]) @ CAMERA.T


def _joint_name(name, skeleton):
    side, _, part = name.partition("_")
    if not part:
        return name
    pattern, words = SKELETONS[skeleton]
    return pattern.format(words.split()[_PARTS.index(part)], side=side, Side=side.title(), s=side[0], S=side[0].upper())


def bvh_text(
    skeleton="mixamo", order="ZXY", unit=0.01, z_up=False, t_pose=False, scrambled=False, frames=slice(25, 65)
):
    """`scrambled` gives every joint axes of its own, so that the rest pose is a tangle."""
    world = np.eye(3) if z_up else Y_UP
    turns, joints = (x[frames] for x in posed(walk()))
    rest = load_body().rest_joints(torch.zeros(10).double()).numpy()
    own = Rotation.random(24, rng=1).as_matrix() if scrambled else np.tile(Y_UP @ world.T, (24, 1, 1))
    turns, pelvis = world @ turns @ own, joints[:, 0] @ world.T / unit
    local = np.concatenate([turns[:, :1], turns[:, PARENTS[1:]].mT @ turns[:, 1:]], 1)
    lines, columns = ["HIERARCHY"], [pelvis]

    def write(joint):
        parent = max(PARENTS[joint], 0)
        offset = " ".join(f"{x:.6f}" for x in own[parent].T @ (rest[joint] - rest[parent]) / unit)
        channels = ["Xposition", "Yposition", "Zposition"] * int(joint == 0) + [f"{axis}rotation" for axis in order]
        lines.extend([f"{'JOINT' if joint else 'ROOT'} {_joint_name(JOINT_NAMES[joint], skeleton)}", "{"])
        lines.extend([f"\tOFFSET {offset}", f"\tCHANNELS {len(channels)} {' '.join(channels)}"])
        columns.append(Rotation.from_matrix(local[:, joint]).as_euler(order, degrees=True, suppress_warnings=True))
        for child in np.flatnonzero(np.array(PARENTS) == joint):
            write(child)
        lines.extend(["End Site", "{", "OFFSET 0 0 0", "}"] * (joint not in PARENTS) + ["}"])

    write(0)
    rows = np.concatenate(columns, 1)
    rows = np.concatenate([np.zeros_like(rows[: int(t_pose)]), rows])
    lines += ["MOTION", f"Frames: {len(rows)}", f"Frame Time: {1 / FPS:.6f}"]
    return "\n".join(lines + [" ".join(f"{x:.5f}" for x in row) for row in rows]) + "\n"


# A marker's joint, and its place in that joint's frame, on the left. Order: Plug-in Gait, OpenSim, OptiTrack.
_MARKERS = {
    ("{S}ASI", "{S}.ASIS", "Waist{S}Front"): ("pelvis", (0.122, 0.009, 0.063)),
    ("{S}PSI", "{S}.PSIS", "Waist{S}Back"): ("pelvis", (0.045, 0.009, -0.117)),
    ("{S}KNE", "{S}.Knee.Lat", "{S}KneeOut"): ("knee", (0.055, 0, 0)),
    ("{S}KNM", "{S}.Knee.Med", None): ("knee", (-0.055, 0, 0)),
    ("{S}ANK", "{S}.Ankle.Lat", "{S}AnkleOut"): ("ankle", (0.04, 0, 0)),
    ("{S}MED", "{S}.Ankle.Med", None): ("ankle", (-0.04, 0, 0)),
    ("{S}HEE", "{S}.Heel", "{S}Heel"): ("ankle", (0, -0.04, -0.06)),
    ("{S}TOE", "{S}.MT2", "{S}ToeTip"): ("foot", (0, 0.01, 0)),
    ("{S}SHO", "{S}.Acromium", "{S}ShoulderTop"): ("collar", (0.105, 0.06, 0)),
    ("{S}ELB", "{S}.Elbow", "{S}ElbowOut"): ("elbow", (0, 0.038, 0)),
    ("{S}WRA", "{S}.Wrist.Lat", "{S}WristIn"): ("wrist", (0, 0, 0.03)),
    ("{S}WRB", "{S}.Wrist.Med", "{S}WristOut"): ("wrist", (0, 0, -0.03)),
    (None, "{S}.Thigh.Upper", None): ("hip", (0.08, -0.15, 0)),
    (None, "{S}.Thigh.Front", None): ("hip", (0.04, -0.25, 0.07)),
    (None, "{S}.Thigh.Rear", None): ("hip", (0.07, -0.27, -0.04)),
    (None, "{S}.Shank.Upper", None): ("knee", (0.06, -0.12, 0)),
    (None, "{S}.Shank.Front", None): ("knee", (0.02, -0.22, 0.05)),
    (None, "{S}.Shank.Rear", None): ("knee", (0.05, -0.24, -0.04)),
}
MARKER_SETS = ("plug-in gait", "opensim", "optitrack")


def markers(marker_set="plug-in gait", frames=slice(25, 65)):
    """Trajectories (T, 3) by label, in metres, z up."""
    turns, joints = (x[frames] for x in posed(walk()))
    found = {}
    for labels, (part, offset) in _MARKERS.items():
        for side, outward in (("left", 1), ("right", -1)):
            if label := labels[MARKER_SETS.index(marker_set)]:
                joint = JOINT_NAMES.index(part if part == "pelvis" else f"{side}_{part}")
                place = joints[:, joint] + turns[:, joint] @ np.multiply(offset, (outward, 1, 1))
                found[label.format(S=side[0].upper())] = place
    return found


def _cells(values, blank):
    return [f"{x:.6f}" if np.isfinite(x) else blank for x in values.ravel()]


def trc_text(points, unit="mm", z_up=False, blank="", fps=FPS):
    values = np.stack(list(points.values()), 1) @ (np.eye(3) if z_up else Y_UP).T * {"mm": 1e3, "cm": 100, "m": 1}[unit]
    rows = [
        ["PathFileType", "4", "(X/Y/Z)", "walk.trc"],
        ["DataRate", "CameraRate", "NumFrames", "NumMarkers", "Units", "OrigDataRate"],
        [f"{fps:g}", f"{fps:g}", str(len(values)), str(len(points)), unit, f"{fps:g}"],
        ["Frame#", "Time", *(cell for label in points for cell in (label, "", ""))],
        ["", "", *(f"{axis}{index + 1}" for index in range(len(points)) for axis in "XYZ")],
        [],
        *([str(index + 1), f"{index / fps:.3f}", *_cells(row, blank)] for index, row in enumerate(values)),
    ]
    return "".join("\t".join(row) + "\n" for row in rows)


def csv_rows(points, pattern="{name}_{axis}", blank="", times=None):
    """A header and a row of cells for each frame of `points` (T, K, 3)."""
    times = np.arange(len(points)) / FPS if times is None else times
    header = ["time", *(pattern.format(name=name, axis=axis) for name in KEYPOINT_NAMES for axis in "xyz")]
    return [header, *([f"{time:.4f}", *_cells(row, blank)] for time, row in zip(times, points, strict=True))]


def long_rows(points):
    rows = [
        [str(frame), f"{frame / FPS:.4f}", "mediapipe_body", name, *(f"{x:.6f}" for x in point)]
        for frame, row in enumerate(points)
        for name, point in zip(KEYPOINT_NAMES, row, strict=True)
    ]
    return [["frame", "timestamp", "model", "keypoint", "x", "y", "z"], *rows]


def csv_text(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)

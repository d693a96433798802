"""Walks, jumps, squats and rises built from the figures that should be measured on them. All face along x."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

from dnd_data.names import GRAVITY, SUPPORT_JOINTS
from support.known_motion import MASS, posed, standing

WEIGHT = MASS * GRAVITY
_AT_REST = posed(standing())
ANKLE_M = _AT_REST.joints_world[0, 7, 2] - _AT_REST.contact_points[0, 0, 2]
STANDING_M = ANKLE_M - _AT_REST.joints_world[0, 7, 2] - 0.005
"""The pelvis's height over the ground."""
WIDTH_M = _AT_REST.joints_world[0, 7, 1] - _AT_REST.joints_world[0, 8, 1]


def smooth_step(share):
    return (1 - np.cos(np.pi * np.clip(share, 0, 1))) / 2


def placed(pelvis, soles, loads, fps, lean=0.0, slope=0.0, **changes):
    """`pelvis` (T, 2) and the points under the ankles, `soles` (T, 2, 2), are forward and up. `loads` (T, 2) is in
    body weights. In the plane, a vector is the complex number up + i forward, and a turn is a product."""
    poses, rest = standing(len(pelvis)), _AT_REST.rest_joints[:, 1] + 1j * _AT_REST.rest_joints[:, 2]
    pitch = -np.arctan(slope)
    for side in (0, 1):
        hip, knee, ankle = 1 + side, 4 + side, 7 + side
        thigh, shank = rest[knee] - rest[hip], rest[ankle] - rest[knee]
        reach = (soles[:, side] - pelvis) @ [1j, 1] + ANKLE_M * np.exp(1j * pitch) - (rest[hip] - rest[0])
        cosine = (abs(reach) ** 2 - abs(thigh) ** 2 - abs(shank) ** 2) / (2 * abs(thigh * shank))
        assert cosine.max() <= 1, "the leg does not reach"
        poses[:, knee, 0] = np.arccos(cosine) - np.angle(shank / thigh)
        poses[:, hip, 0] = np.angle(reach / (thigh + shank * np.exp(1j * poses[:, knee, 0])))
        poses[:, ankle, 0] = pitch - poses[:, hip, 0] - poses[:, knee, 0]
        poses[:, 16 + side, 2] = 1.35 if side else -1.35
    poses[:, 3, 0] = lean
    grf = WEIGHT / 2 * np.repeat(loads, 2, axis=1)[..., None] * [0, 0, 1]
    forces = {"grf": grf, "contact": (grf[..., 2] > 1).astype(float)}
    return posed(poses, np.insert(pelvis, 1, 0.0, axis=1), fps, **forces | changes)


def stepper(steps=8, fps=100.0, lengths=(0.55, 0.45), step_s=0.55, stance_s=0.68, rise=0.0, slope=0.0, left_load=1.0):
    """In full stride throughout. The left foot lands at 0.3 s, `lengths[0]` ahead of the right and `rise` above it."""
    time = np.arange(round((0.3 + (steps - 0.5) * step_s) * fps)) / fps
    stride, soles, loads = sum(lengths), [], []
    for side, load in enumerate((left_load, 1.0)):
        strides, since_landing = np.divmod(time - 0.3 - side * step_s, 2 * step_s)
        swing = (since_landing - stance_s) / (2 * step_s - stance_s)
        progress = strides + smooth_step(swing)
        forward = stride * progress + side * lengths[1]
        up = rise * (2 * progress + side + 2) + slope * (forward + stride) + 0.08 * np.sin(np.pi * swing.clip(0))
        soles.append(np.column_stack([forward, up]))
        loads.append(load * np.clip(np.minimum(since_landing, stance_s - since_landing) / 0.03, 0, 1))
    along = (time - 0.3 - stance_s / 2) / (2 * step_s)
    height = STANDING_M - 0.1 + rise * (2 * along + 1.3) + slope * stride * (along + 0.6)
    pelvis = np.column_stack([stride * along, height])
    return placed(pelvis, np.stack(soles, axis=1), np.column_stack(loads), fps, slope=slope)


def jumper(phases, fps=200.0, left_share=0.5, box_m=0.0):
    """`phases` are pairs of seconds and upward acceleration, from rest. With `box_m`, the first flight leaves a box."""
    starts = np.cumsum([0, *(seconds for seconds, _ in phases)])
    time = np.arange(-1, round(starts[-1] * fps) + 1) / fps
    jolts = np.diff([0, *(acceleration for _, acceleration in phases)])
    height = STANDING_M - 0.01 + box_m + (jolts / 2 * (time[:, None] - starts[:-1]).clip(0) ** 2).sum(1)
    load, height = (1 + np.diff(height, 2) * fps**2 / GRAVITY).round(6), height[1:-1]
    ground = np.where(np.cumsum(load <= 0) > 0, 0.0, box_m)
    soles = np.column_stack([0 * height, np.maximum(ground, height - STANDING_M + 0.005)])
    pelvis = np.column_stack([0 * height - 0.03, height])
    return placed(pelvis, np.stack([soles, soles], axis=1), load[:, None] * [left_share, 1 - left_share], fps)


FLIGHT_S = 2 * 2.0 / GRAVITY
DIP, PUSH, FLIGHT = [(0.5, 0), (0.2, -5), (0.2, 5)], [(0.2, 10)], [(FLIGHT_S, -GRAVITY)]
LANDING, RECOVERY = [(0.2, 10)], [(0.2, 5), (0.2, -5), (0.5, 0)]
COUNTERMOVEMENT_JUMP = DIP + PUSH + FLIGHT + LANDING + RECOVERY
"""Sinks by 0.2 m, and leaves the ground at 1.1 s, at 2 m/s."""


def squatter(depths=(0.3, 0.4, 0.35), fps=30.0, left_share=0.5, lean=0.5):
    """Each squat takes two seconds, with a second of standing before and after it."""
    time = np.arange(round((3 * len(depths) + 1) * fps)) / fps
    bent = [smooth_step(time - 3 * n - 1) - smooth_step(time - 3 * n - 2) for n in range(len(depths))]
    pelvis = np.column_stack([-0.04 * sum(bent), STANDING_M - np.dot(depths, bent)])
    loads = np.tile([left_share, 1 - left_share], (len(time), 1))
    return placed(pelvis, np.zeros((len(time), 2, 2)), loads, fps, lean=lean * sum(bent))


def sitter(rises=3, fps=30.0, depth=0.38, with_seat=True):
    """Every 4 s: leans forward from 0.5 s, leaves the seat at 1 s, stands at 2 s, and sits again from 2.5 to 3.5 s."""
    time = np.arange(round(4 * rises * fps)) / fps % 4
    up = smooth_step(time - 1) - smooth_step(time - 2.5)
    lean = 0.7 * (smooth_step(2 * time - 1) - smooth_step(time - 1))
    on_seat = 0.8 * (1 - smooth_step((time - 0.9) / 0.12) + smooth_step((time - 3.45) / 0.1)) * with_seat
    pelvis = np.column_stack([-0.35 * (1 - up), STANDING_M - depth * (1 - up)])
    motion = placed(pelvis, np.zeros((len(time), 2, 2)), np.outer(1 - on_seat, [0.4, 0.6]), fps, lean=lean)
    if not with_seat:
        return motion
    return with_contact(motion, "seat", motion.joints_world[:, 0] - [0, 0, 0.12], np.outer(on_seat, [0, 0, WEIGHT]))


def with_contact(motion, name, points, forces):
    """One more column, from points and forces (T, 3) or (3,)."""
    points, forces = (np.broadcast_to(values, (len(motion), 3))[:, None] for values in (points, forces))
    return dataclasses.replace(
        motion,
        contact_names=(*motion.contact_names, name),
        contact_joints=np.array([*motion.contact_joints, SUPPORT_JOINTS.get(name.removesuffix("_load"), 9)]),
        contact=np.hstack([motion.contact, np.linalg.norm(forces, axis=-1) > 1]),
        contact_points=np.hstack([motion.contact_points, points]),
        grf=np.hstack([motion.grf, forces]),
    )


def hanger(frames=60):
    """Stands, hangs from both hands from the 20th frame to the 40th, and stands again."""
    poses, hangs = standing(frames), (np.arange(frames) >= 20) & (np.arange(frames) < 40)
    poses[:, 16, 2], poses[:, 17, 2] = 1.35, -1.35
    pelvis = np.outer(STANDING_M + 0.005 + 0.1 * hangs, [0, 0, 1])
    motion = posed(poses, pelvis, grf=np.outer(~hangs, [WEIGHT / 4] * 4)[..., None] * [0, 0, 1])
    for name, joint in (("left_hand", 22), ("right_hand", 23)):
        motion = with_contact(motion, name, motion.joints_world[:, joint], np.outer(hangs, [0, 0, WEIGHT / 2]))
    return motion


def moved(motion, turn=0.0, shift=(0.0, 0.0, 0.0)):
    """The same person, turned about the vertical and then shifted. The camera stays."""
    rotation, poses = Rotation.from_euler("z", turn), motion.poses.copy()
    poses[:, 0] = (rotation * Rotation.from_rotvec(poses[:, 0])).as_rotvec()
    matrix = rotation.as_matrix().T
    places = {name: getattr(motion, name) @ matrix + shift for name in ("joints_world", "com", "contact_points")}
    trans = places["joints_world"][:, 0] - motion.rest_joints[0]
    return dataclasses.replace(motion, poses=poses, trans=trans, grf=motion.grf @ matrix, **places)

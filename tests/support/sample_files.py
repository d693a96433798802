"""One short walk, in each format that the examples and the command's tests use."""

from functools import cache

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from dnd.exports.bvh import write_bvh
from dnd.exports.opensim import write_opensim
from dnd.video.h264 import H264Writer
from dnd_data import procedural
from dnd_data.names import LIMB_JOINTS, LIMB_NAMES
from dnd_data.render import Lens, render_frames
from dnd_data.simulate.cameras import look_at
from support.known_motion import MASS, body, posed

FPS, FRAMES = 15.0, 20
_FIRST = 12


@cache
def walk():
    track = procedural.walk_and_jump(body(), np.zeros(10), np.random.default_rng(0), seconds=6.0, fps=FPS)
    rows = slice(_FIRST, _FIRST + FRAMES)
    poses = Rotation.from_matrix(track.rotations[rows].reshape(-1, 3, 3)).as_rotvec().reshape(-1, 24, 3)
    resting = np.tile([0.0, 0.0, MASS * 9.81 / 4], (FRAMES, 4, 1))
    return posed(poses, track.pelvis[rows], FPS, grf=resting)


def write_keypoints(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        np.savez(file, fps=FPS, keypoints=walk().joints_camera[:, LIMB_JOINTS], keypoint_names=LIMB_NAMES)
    return path


def write_video(path):
    motion, lens = walk(), Lens(520.0, 480, 400)
    rotations = Rotation.from_rotvec(motion.poses.reshape(-1, 3)).as_matrix().reshape(-1, 24, 3, 3)
    pose = map(torch.tensor, (motion.betas, rotations, motion.com))
    position = np.tile(motion.com.mean(0) + np.array([1.5, -3.0, 0.4]), (FRAMES, 1))
    images = render_frames(body(), *pose, look_at(position, motion.com), position, lens, np.random.default_rng(1))
    with H264Writer(path, FPS, lens[1:], lens.width, {"preset": "ultrafast", "crf": "18"}) as writer:
        for image in images:
            writer.add(image)
    return path


def write_all(folder):
    """walk.mp4, walk.npz, walk.bvh, walk.trc and walk.csv."""
    write_keypoints(folder / "walk.npz")
    write_video(folder / "walk.mp4")
    write_bvh(walk(), folder / "walk.bvh")
    write_opensim(walk(), folder / "walk.trc", folder / "walk_grf.mot", folder / "walk_loads.xml")
    header = ",".join(["time", *(f"{name}_{axis}" for name in LIMB_NAMES for axis in "xyz")])
    table = np.column_stack([walk().time, walk().joints_world[:, LIMB_JOINTS].reshape(FRAMES, -1)])
    np.savetxt(folder / "walk.csv", table, "%.5f", ",", header=header, comments="")

"""Other estimators' files, each in its own container and conventions. Every writer returns the path to read."""

import pickle
from collections import defaultdict

import joblib
import numpy as np
import torch

from miniature import motion

FRAMES, FPS = 24, 30.0
WIDTH, HEIGHT, FOCAL = 1080, 1920, 1400.0
CAMERA = motion.camera(FRAMES, FPS)
# The first person comes late. The second, who is listed first where there are several, is lost for a while.
SEEN = [np.arange(2, FRAMES), np.r_[0:6, 10:16]]


def person(number=0):
    return motion.actor(FRAMES, FPS, seed=number)


def _filmed(number):
    return person(number).moved(*CAMERA)[SEEN[number]]


def _betas(actor):
    return np.tile(actor.betas, (len(actor), 1)).astype(np.float32)


def _tensor(values):
    return torch.from_numpy(np.array(values, dtype=np.float32))


def hybrik(folder):
    actor = _filmed(0)
    side = np.linspace(700, 900, len(actor))
    pelvis = actor.joints[:, 0]
    pelvis[:, 2] *= 1000 * side / 256 / FOCAL
    content = {
        "pred_thetas": actor.matrices.reshape(-1, 216).astype(np.float32),
        "pred_betas": _betas(actor),
        "transl": pelvis.astype(np.float32),
        "bbox": np.column_stack([500 - side / 2, 900 - side / 2, 500 + side / 2, 900 + side / 2]),
        "height": np.full(len(actor), HEIGHT),
        "width": np.full(len(actor), WIDTH),
        "img_path": np.array([f"res/raw_images/take2-{frame + 1:06d}.png" for frame in SEEN[0]]),
    }
    (folder / "res.pk").write_bytes(pickle.dumps(content))
    return folder / "res.pk"


def vibe(folder):
    content = {}
    for number in (1, 0):
        actor = _filmed(number)
        pixels_per_metre, side = FOCAL / actor.transl[:, 2], np.linspace(700, 900, len(actor))
        scales = 2 * pixels_per_metre[:, None] / [WIDTH, HEIGHT]
        content[7 + number] = {
            "pred_cam": np.column_stack([2 * pixels_per_metre / side, 0 * side, 0 * side]).astype(np.float32),
            "orig_cam": np.column_stack([scales, actor.transl[:, :2]]).astype(np.float32),
            "pose": actor.poses.astype(np.float32),
            "betas": _betas(actor),
            "joints2d": None,
            "bboxes": np.column_stack([0 * side + 500, 0 * side + 900, side, side]),
            "frame_ids": SEEN[number],
        }
    joblib.dump(content, folder / "vibe_output.pkl")
    return folder / "vibe_output.pkl"


def phalp(folder):
    actors, content = [person(number).moved(*CAMERA) for number in (0, 1)], {}
    for frame in range(FRAMES):
        image = {"time": frame, "shot": int(frame == 20), "frame_path": f"img/{frame + 1:06d}.jpg"}
        image |= {key: [] for key in ("tid", "tracked_ids", "tracked_time", "smpl", "camera", "size")}
        for number in (1, 0):
            if earlier := [seen for seen in SEEN[number] if seen <= frame]:
                actor = actors[number][earlier[-1:]]
                matrices = actor.matrices[0].astype(np.float32)
                image["tid"].append(3 + number)
                image["tracked_ids"] += [3 + number] * int(frame == earlier[-1])
                image["tracked_time"].append(int(frame - earlier[-1]))
                image["smpl"].append({"global_orient": matrices[:1], "body_pose": matrices[1:], "betas": actor.betas})
                image["camera"].append(actor.transl[0] * [1, 1, 5000 * HEIGHT / 256 / FOCAL])
                image["size"].append([HEIGHT, WIDTH])
        content[image["frame_path"]] = image
    joblib.dump(content, folder / "demo_take.pkl", compress=3)
    return folder / "demo_take.pkl"


def wham(folder):
    content = defaultdict(dict)
    for number in (1, 0):
        filmed, in_world = _filmed(number), person(number)[SEEN[number]]
        content[np.int64(number)] = {
            "pose": filmed.poses, "trans": filmed.transl, "pose_world": in_world.poses,
            "trans_world": in_world.joints[:, 1:3].mean(1), "betas": _betas(filmed), "frame_ids": SEEN[number],
        }  # fmt: skip
    joblib.dump(content, folder / "wham_output.pkl")
    return folder / "wham_output.pkl"


def gvhmr(folder):
    def parameters(actor):
        arrays = {"global_orient": actor.poses[:, :3], "body_pose": actor.poses[:, 3:66], "transl": actor.transl}
        return {key: _tensor(value) for key, value in (arrays | {"betas": _betas(actor)}).items()}

    content = {
        "smpl_params_global": parameters(person()),
        "smpl_params_incam": parameters(person().moved(*CAMERA)),
        "K_fullimg": torch.eye(3).expand(FRAMES, 3, 3),
        "net_outputs": {"static_conf_logits": torch.zeros(1, FRAMES, 6)},
    }
    torch.save(content, folder / "hmr4d_results.pt")
    return folder / "hmr4d_results.pt"


def tram(folder):
    (folder / "take" / "hps").mkdir(parents=True)
    rotation, shift = CAMERA[0].mT, -(CAMERA[0].mT @ CAMERA[1][..., None])[..., 0]
    np.save(folder / "take" / "camera.npy", {"world_cam_R": rotation, "world_cam_T": shift, "img_focal": FOCAL})
    for number in (0, 1):
        actor = _filmed(number)
        arrays = {"pred_rotmat": actor.matrices, "pred_shape": _betas(actor), "pred_trans": actor.transl[:, None]}
        content = {key: _tensor(value) for key, value in arrays.items()} | {"frame": torch.from_numpy(SEEN[number])}
        np.save(folder / "take" / "hps" / f"hps_track_{number}.npy", content)
    return folder / "take"


def amass_arrays(actor, fps, smplx=False):
    """For an actor in a z-up world. The fingers are bent, which must not reach SMPL's hands."""
    poses = np.pad(actor.poses[:, :66], ((0, 0), (0, 99 if smplx else 90)), constant_values=0.3)
    arrays = {"poses": poses, "trans": actor.transl, "betas": np.pad(actor.betas, (0, 6), constant_values=0.1)}
    if smplx:
        labels = np.array({"LFHD": 1}, dtype=object)
        return arrays | {"mocap_frame_rate": fps, "gender": actor.gender, "markers_latent_vids": labels}
    return arrays | {"mocap_framerate": fps, "gender": actor.gender.encode(), "dmpls": np.zeros((len(actor), 8))}


def amass(folder):
    np.savez(folder / "walk 01_poses.npz", **amass_arrays(person().moved(motion.Z_UP), FPS))
    return folder / "walk 01_poses.npz"

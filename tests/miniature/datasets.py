"""3DPW, Human3.6M, AMASS and EMDB as they are downloaded, around known motions. Each image shows its own number."""

import json
import pickle

import av
import cv2
import numpy as np
import torch
from cdflib.cdfwrite import CDF
from scipy.spatial.transform import Rotation

from dnd_data.body import load_body
from dnd_data.render import Lens, render_frames
from miniature import estimators, motion, python2, smpl
from miniature.motion import Z_UP

LENS = Lens(110.0, 64, 80)
FRAMES = 16
STAMP_PX, STAMP_STEP = 16, 7

PW3D = {
    "train": ["courtyard_talk_00"],
    "validation": ["outdoors_walk_01"],
    "test": ["downtown_bus_00", "flat_stairs_00"],
}
PW3D_GENDERS = ("male", "female")
PW3D_INVALID = ([0, 1], [12])  # The first actor has no camera pose there, and the second is not detected.
H36M_SUBJECTS = (1, 5, 6, 7, 8, 9, 11)
H36M_SERIALS = ("54138969", "55011271", "58860488", "60457274")
H36M_FRAMES = 24
H36M_UNFITTED = 20
H36M_LENS = (110.0, 110.2, 32.3, 39.8)
AMASS = {
    "CMU/01/01 01_poses.npz": (120.00004578, "neutral"),
    "CMU/02/02_01_poses.npz": (100.0, "female"),
    "KIT/3/walk_stageii.npz": (60.0, "neutral"),
    "SFU/0005/walk_poses.npz": (120.0, "male"),
    "SSM_synced/50033/jog_poses.npz": (59.94, "neutral"),
}
EMDB_INVALID = [5]


def shared_root(tmp_path_factory):
    """A data folder with SMPL and all four datasets, Human3.6M in its JSON layout; written once for all tests."""
    root = smpl.shared_folder(tmp_path_factory).parent
    if not (root / "EMDB").is_dir():
        write_3dpw(root / "3DPW")
        write_h36m_json(root / "h36m")
        write_amass(root / "amass")
        write_emdb(root / "EMDB")
    return root


def number_on(image):
    return round(image[2 : STAMP_PX - 2, 2 : STAMP_PX - 2].mean() / STAMP_STEP)


def pw3d_actor(sequence, number):
    return motion.actor(FRAMES, 30, seed=len(sequence) + 100 * number, gender=PW3D_GENDERS[number])


def write_3dpw(folder):
    camera = motion.camera(FRAMES, 30)
    for split, sequences in PW3D.items():
        for sequence in sequences:
            actors = [pw3d_actor(sequence, number) for number in (0, 1)]
            has_camera, detections = np.ones((2, FRAMES)), np.ones((2, FRAMES, 3, 18))
            has_camera[0, PW3D_INVALID[0]], detections[1, PW3D_INVALID[1]] = 0, 0
            content = {
                "sequence": sequence,
                "genders": [actor.gender[0] for actor in actors],
                "poses": [actor.poses for actor in actors],
                "trans": [actor.transl for actor in actors],
                "betas": [np.pad(actor.betas, (0, 290)) for actor in actors],
                "jointPositions": [actor.joints.reshape(-1, 72) for actor in actors],
                "img_frame_ids": 2 * np.arange(FRAMES),
                "poses2d": list(detections),
                "campose_valid": list(has_camera),
                "cam_poses": _extrinsics(*camera),
                "cam_intrinsics": LENS.intrinsics,
            }
            python2.dump(content, folder / "sequenceFiles" / "sequenceFiles" / split / f"{sequence}.pkl")
            _write_images(_film(actors[0], camera), folder / "imageFiles" / sequence, "image_%05d.jpg")


def h36m_actor(subject):
    """At 50 Hz, in the z-up room."""
    return motion.actor(H36M_FRAMES, 50, seed=subject).moved(Z_UP)


def h36m_camera(subject, number):
    """World-to-camera rotation and shift, for the z-up room."""
    rotation, shift = motion.camera(1, 50, azimuth=1.5 * number + 0.01 * subject, moving=False)
    return rotation[0] @ Z_UP.T, shift[0]


def h36m_joints(subject):
    """(T, 17, 3), left leg first."""
    return smpl.h36m_regressor() @ h36m_actor(subject).vertices


def write_h36m_json(folder):
    (folder / "annotations").mkdir(parents=True)
    for subject in H36M_SUBJECTS:
        actor, cameras = h36m_actor(subject), {}
        for number in (1, 2, 3, 4):
            rotation, shift = h36m_camera(subject, number)
            cameras[number] = {"R": rotation, "t": 1000 * shift, "f": H36M_LENS[:2], "c": H36M_LENS[2:]}
            name = f"s_{subject:02d}_act_14_subact_02_ca_{number:02d}"
            _write_images(_h36m_film(subject, number), folder / "images" / name, f"{name}_%06d.jpg", first=1)
        fits = {
            frame: {"pose": actor.poses[frame], "shape": actor.betas, "trans": actor.transl[frame]}
            for frame in range(H36M_FRAMES)
            if frame != H36M_UNFITTED
        }
        joints = dict(enumerate(_right_leg_first_mm(subject)))
        for kind, content in {"camera": cameras, "joint_3d": {14: {2: joints}}, "smpl_param": {14: {2: fits}}}.items():
            text = json.dumps(content, default=np.ndarray.tolist)
            (folder / "annotations" / f"Human36M_subject{subject}_{kind}.json").write_text(text)


def write_h36m_official(folder, subjects=H36M_SUBJECTS):
    placements = np.zeros((4, 11, 6))
    for subject in subjects:
        joints = np.zeros((H36M_FRAMES, 32, 3))
        joints[:, [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]] = _right_leg_first_mm(subject)
        for take in ("Walking 1", "_ALL"):
            _write_cdf(joints.reshape(1, -1, 96), folder / f"S{subject}/MyPoseFeatures/D3_Positions/{take}.cdf")
        for number, serial in enumerate(H36M_SERIALS, start=1):
            rotation, shift = h36m_camera(subject, number)
            angles = Rotation.from_matrix(rotation).as_euler("XYZ")
            placements[number - 1, subject - 1] = [*angles, *(-1000 * rotation.T @ shift)]
            images = _h36m_film(subject, number)
            # A video can run longer than its poses.
            _write_video([*images, *images[-3:]], folder / f"S{subject}/Videos/Walking 1.{serial}.mp4")
    numbers = [*placements.ravel(), *([*H36M_LENS, -0.2, 0.24, 0.0, -1e-3, -1e-3] * 4)]
    (folder / "Release-v1.1").mkdir()
    (folder / "Release-v1.1/metadata.xml").write_text(f"<root><w0>[{' '.join(map(str, numbers))}]</w0></root>")


def amass_actor(name, fps=None):
    """One second, in a z-up world, at the file's rate or at another."""
    rate, gender = AMASS[name]
    return motion.actor(round(fps or rate) + 1, fps or rate, seed=len(name), gender=gender).moved(Z_UP)


def write_amass(folder):
    for name, (fps, gender) in AMASS.items():
        (folder / name).parent.mkdir(parents=True)
        np.savez(folder / name, **estimators.amass_arrays(amass_actor(name), fps, smplx="stageii" in name))
        np.savez((folder / name).with_name("shape.npz"), gender=gender, betas=np.zeros(16))


def emdb_actor():
    return motion.actor(FRAMES, 30, seed=9, gender="female")


def write_emdb(folder):
    actor, camera = emdb_actor(), motion.camera(FRAMES, 30)
    images = _film(actor, camera)
    for name, subset in (("09_outdoor_walk", 1), ("10_long_walk", 2)):
        content = {
            "gender": actor.gender, "name": name, "n_frames": FRAMES, "emdb1": subset == 1, "emdb2": subset == 2,
            "good_frames_mask": ~np.isin(np.arange(FRAMES), EMDB_INVALID),
            "smpl": {
                "poses_root": actor.poses[:, :3], "poses_body": actor.poses[:, 3:],
                "trans": actor.transl, "betas": actor.betas,
            },
            "camera": {"intrinsics": LENS.intrinsics, "extrinsics": _extrinsics(*camera), "width": 64, "height": 80},
        }  # fmt: skip
        _write_images(images, folder / "P0" / name / "images", "%05d.jpg")
        (folder / "P0" / name / f"P0_{name}_data.pkl").write_bytes(pickle.dumps(content))


def _extrinsics(rotation, shift):
    matrices = np.tile(np.eye(4), (len(rotation), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = rotation, shift
    return matrices


def _right_leg_first_mm(subject):
    return 1000 * h36m_joints(subject)[:, [0, 4, 5, 6, 1, 2, 3, *range(7, 17)]]


def _film(actor, camera):
    """An actor of the y-up world, drawn with the free body."""
    upright, rotation = actor.moved(Z_UP), Z_UP @ camera[0].mT
    pose = (torch.from_numpy(part).float() for part in (actor.betas, upright.matrices, upright.joints[:, 0]))
    position = -(rotation @ camera[1][..., None])[..., 0]
    return list(render_frames(load_body(), *pose, rotation, position, LENS, np.random.default_rng(0)))


def _h36m_film(subject, number):
    """Only every eighth image is drawn anew, to save time."""
    rotation, shift = h36m_camera(subject, number)
    actor = h36m_actor(subject).moved(Z_UP.T)[::8]
    images = _film(actor, (np.tile(rotation @ Z_UP, (len(actor), 1, 1)), np.tile(shift, (len(actor), 1))))
    return [images[frame // 8] for frame in range(H36M_FRAMES)]


def _stamped(images):
    for number, image in enumerate(images):
        image = image.copy()
        image[:STAMP_PX, :STAMP_PX] = STAMP_STEP * number
        yield image


def _write_images(images, folder, pattern, first=0):
    folder.mkdir(parents=True)
    for number, image in enumerate(_stamped(images), start=first):
        cv2.imwrite(str(folder / (pattern % number)), image[..., ::-1])


def _write_video(images, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=50, options={"crf": "10", "g": "10"})
        stream.width, stream.height = LENS.width, LENS.height
        for image in _stamped(images):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="rgb24")))
        container.mux(stream.encode())


def _write_cdf(pose, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    file = CDF(path, cdf_spec={"Majority": "row_major"})
    layout = {"Variable": "Pose", "Data_Type": CDF.CDF_DOUBLE, "Num_Elements": 1, "Rec_Vary": True}
    file.write_var(layout | {"Dim_Sizes": list(pose.shape[1:])}, var_data=pose)
    file.close()

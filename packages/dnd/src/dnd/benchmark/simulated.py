"""Motion capture of people whom training never saw, as noisy keypoints from a simulated hand-held camera."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from dnd.analysis.gait import foot_forces
from dnd.benchmark.scores import Estimator, Scores
from dnd_data.body import Body, pose_joints
from dnd_data.body.points import body_keypoints
from dnd_data.errors import InputError
from dnd_data.geometry.signals import bridge
from dnd_data.labels.takes import Take, make_take
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, KEYPOINT_NAMES, LIMB_JOINTS, LIMB_NAMES
from dnd_data.readers.mocap_folder import list_mocap
from dnd_data.records import KeypointTrack
from dnd_data.simulate.cameras import CameraPath, measured_travel, scoring_camera, to_camera
from dnd_data.simulate.noise import scoring_noise
from dnd_models.training import metrics

FPS = 30.0
HIPS = (0, 1)
_LIMBS, _FEET = list(LIMB_JOINTS), [7, 8, 10, 11]
_GIVEN = np.isin(KEYPOINT_NAMES, [*LIMB_NAMES, "left_foot", "right_foot"])


def read_split(folder: Path, split: str, body: Body) -> list[Take]:
    files = [file for file in list_mocap(folder) if file.split == split]
    if not files:
        raise InputError(folder, f"no take is in the {split} split", "Add files, or an index.csv with splits")
    return [make_take(file.read(body), body, FPS) for file in tqdm(files, desc="Reading", leave=False, disable=None)]


def given_keypoints(take: Take, body: Body) -> np.ndarray:
    """(T, K, 3): the limb joints and the balls of the feet, with NaN for the others."""
    points = body_keypoints(body, take.betas.double(), take.rotations.double(), take.pelvis.double())
    return np.where(_GIVEN[:, None], points.numpy(), np.nan)


def film_keypoints(
    points_world: np.ndarray, rng: np.random.Generator, shake: float = 1.0
) -> tuple[KeypointTrack, CameraPath]:
    """The scoring camera's noisy view of keypoints (T, K, 3) at 30 Hz, with the camera's rotation."""
    camera = scoring_camera(points_world[None, :, :2].mean(2), rng, shake=shake)
    noisy = scoring_noise(to_camera(points_world[None], camera), rng)[0]
    rotation = camera.rotation[0]
    return KeypointTrack(source="simulated", fps=FPS, points=noisy, camera_rotation=rotation[0].T @ rotation), camera


def score_takes(
    takes: list[Take], body: Body, run: Estimator, title: str, brief: bool = False, shake: float = 1.0
) -> Scores:
    """`brief` leaves out the runs on clean input, and with less or more known of the camera."""
    scores = Scores(title)
    for index, take in enumerate(tqdm(takes, desc=title, leave=False, disable=None)):
        joints = pose_joints(body.rest_joints(take.betas), take.rotations, take.pelvis)[1].double()
        points = given_keypoints(take, body)
        track, camera = film_keypoints(points, np.random.default_rng(index), shake)
        motion = run(track, None)
        scores.add("Frames with a result (%)", 100 * motion.present.mean())
        motion = _bridged(motion)
        _score_pose(scores, motion, track, torch.from_numpy(to_camera(joints[None].numpy(), camera)[0][:, _LIMBS]))
        _score_world(scores, motion, joints, camera)
        _score_physics(scores, motion, take, joints)
        if brief:
            continue
        travel = measured_travel(camera, np.random.default_rng(index))[0]
        for told, suffix in (
            ({"camera_rotation": None}, "rotation unknown"),
            ({"camera_position": travel}, "travel known"),
        ):
            _score_world(scores, _bridged(run(replace(track, **told), None)), joints, camera, f", {suffix}")
        clean = _bridged(run(KeypointTrack(source=take.name, fps=FPS, frame="world", points=points), None))
        moved = metrics.mean_distance(torch.from_numpy(clean.joints_world[:, _LIMBS]), joints[:, _LIMBS])
        scores.add("Clean input's distance from itself (mm)", 1000 * moved)
        scores.add("Clean input's force error against the labels (%)", _force_error(clean, take))
    return scores


def forces_in_body_weights(motion: Motion) -> torch.Tensor:
    """The force on each foot, (T, 2, 3), in body weights."""
    return torch.from_numpy(foot_forces(motion) / (motion.mass * GRAVITY))


def _bridged(motion: Motion) -> Motion:
    """Rows without a result are filled in and scored, so that losing the person is no way to a good score."""
    scored = ("joints_world", "joints_camera", "camera_rotation", "contact", "contact_points", "grf", "residual")
    return replace(motion, **{name: bridge(getattr(motion, name)) for name in scored})  # type: ignore[arg-type]


def _score_pose(scores: Scores, motion: Motion, track: KeypointTrack, truth: torch.Tensor) -> None:
    measures = {
        "MPJPE (mm)": lambda joints: 1000 * metrics.mpjpe(joints, truth, HIPS),
        "PA-MPJPE (mm)": lambda joints: 1000 * metrics.pa_mpjpe(joints, truth),
        "ACCEL (mm/frame²)": lambda joints: 1000 * metrics.accel(joints, truth, HIPS),
    }
    for name, score in measures.items():
        scores.add(name, score(torch.from_numpy(motion.joints_camera[:, _LIMBS])))
        scores.add_baselines(name, track.points[:, : len(_LIMBS)], score)


def _score_world(scores: Scores, motion: Motion, joints: torch.Tensor, camera: CameraPath, suffix: str = "") -> None:
    ours, truth = torch.from_numpy(motion.joints_world[:, _LIMBS]), joints[:, _LIMBS]
    up, true_up = torch.from_numpy(motion.camera_rotation[:, 2]), torch.from_numpy(camera.rotation[0, :, 2])
    scores.add(f"W-MPJPE100{suffix} (mm)", 1000 * metrics.w_mpjpe(ours, truth))
    scores.add(f"WA-MPJPE100{suffix} (mm)", 1000 * metrics.wa_mpjpe(ours, truth))
    scores.add(f"Root trajectory error{suffix} (%)", metrics.rte(ours[:, :2].mean(1), truth[:, :2].mean(1)))
    scores.add(f"Gravity direction{suffix} (°)", metrics.gravity_error(up, true_up))


def _score_physics(scores: Scores, motion: Motion, take: Take, joints: torch.Tensor) -> None:
    soles = torch.from_numpy(motion.contact_points[:, :4])
    scores.add(
        "Foot sliding (mm/frame)",
        1000 * metrics.sliding(torch.from_numpy(motion.joints_world[:, _FEET]), joints[:, _FEET]),
    )
    scores.add("The truth's own sliding (mm/frame)", 1000 * metrics.sliding(joints[:, _FEET], joints[:, _FEET]))
    scores.add("Penetration (mm)", 1000 * metrics.penetration(soles))
    scores.add("Floating (mm)", 1000 * metrics.floating(soles, take.contact))
    scores.add("Contact F1", metrics.contact_f1(torch.from_numpy(motion.contact), take.contact))
    residual = np.linalg.norm(motion.residual[:, :3], axis=-1).mean()
    scores.add("Residual force (% of weight)", 100 * residual / (motion.mass * GRAVITY))
    scores.add("Residual moment (N·m)", np.linalg.norm(motion.residual[:, 3:], axis=-1).mean())
    scores.add("Force error against the labels (%)", _force_error(motion, take))
    scores.add("Frames marked reliable (%)", 100 * motion.reliable.mean())


def _force_error(motion: Motion, take: Take) -> torch.Tensor:
    return metrics.force_error(forces_in_body_weights(motion), take.force.unflatten(1, (2, 2)).sum(2).double())

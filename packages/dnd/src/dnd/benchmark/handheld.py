"""Real clips from a camera that is carried, against a reconstruction of each by another program."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import roma
import torch
from scipy.spatial.transform import Rotation

from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.videos import Reader
from dnd.video.camera_motion import watch_camera
from dnd.video.footage import open_footage
from dnd_data.motion import Motion
from dnd_data.records import Recording

Reference = Mapping[str, np.ndarray]
"""For the listed `frame`s, the camera's `rotation` and `position`; its `focal`; with a person, `down` and `speed`."""

_WITHOUT_PEOPLE = "street_"


def score_handheld(folder: Path, read: Reader, run: Estimator) -> Scores:
    """With default settings, every clip in `folder`. A figure that could not be measured is left out."""
    scores = Scores("Real hand-held video")
    for video in sorted(folder.glob("*.mp4")):
        reference = _reference(video)
        if video.stem.startswith(_WITHOUT_PEOPLE):
            score_camera(scores, video.stem, watch_camera(open_footage(video)), reference)
            continue
        track = read(video)
        score_camera(scores, video.stem, track, reference)
        _score_person(scores, video.stem, run(track, None), reference)
    return scores


def score_camera(scores: Scores, clip: str, camera: Recording, reference: Reference) -> None:
    """What the background alone gave."""
    if not reference or camera.camera_rotation is None or camera.intrinsics is None:
        return
    frames = reference["frame"]
    is_known = np.isfinite(camera.camera_rotation[frames[0] : frames[-1] + 1, 0, 0])
    scores.add(f"{clip}: frames with the camera's rotation (%)", 100 * is_known.mean())
    if is_known[0] and is_known[-1]:
        error = degrees_apart(camera.camera_rotation[frames[[0, -1]]], reference["rotation"][[0, -1]])[-1]
        scores.add(f"{clip}: rotation error at the end (°)", error)
    scores.add(f"{clip}: focal length error (%)", 100 * abs(camera.intrinsics[0, 0] / reference["focal"] - 1))
    if camera.camera_position is not None:
        error = path_error(camera.camera_position[frames], reference["position"])
        scores.add(f"{clip}: camera path error (% of its length)", 100 * error)


def degrees_apart(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(T,), for rotations (T, 3, 3) into any two fixed frames, both counted from the first."""
    return np.degrees(Rotation.from_matrix((truth[0].T @ truth).mT @ estimate[0].T @ estimate).magnitude())


def path_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The root mean square distance of two paths (T, 3) after a similarity fit, as a share of the true length.

    Only the rows that `estimate` has count, for the length too.
    """
    known = np.isfinite(estimate[:, 0])
    if known.sum() < 3:
        return np.nan
    ours, theirs = (torch.from_numpy(path[known]).double() for path in (estimate, truth))
    rotation, shift, scale = roma.rigid_points_registration(ours, theirs, compute_scaling=True)
    left = theirs - (scale * ours @ rotation.mT + shift)
    return float(left.square().sum(1).mean().sqrt() / theirs.diff(dim=0).norm(dim=1).sum())


def _score_person(scores: Scores, clip: str, motion: Motion, reference: Reference) -> None:
    scores.add(f"{clip}: frames with a result (%)", 100 * motion.present.mean())
    scores.add(f"{clip}: reliable frames (%)", 100 * motion.reliable.mean())
    if not reference:
        return
    rows = np.arange(reference["frame"][0], reference["frame"][-1] + 1)
    rows = rows[motion.present[rows]]
    if len(rows) < 2:
        return
    height = motion.camera_position[rows, 2]
    scores.add(f"{clip}: camera's height, farthest from its mean (m)", np.abs(height - height.mean()).max())
    if np.isfinite(reference["speed"]):
        speed = np.linalg.norm(np.polyfit(motion.time[rows], motion.com[rows, :2], 1)[0])
        scores.add(f"{clip}: speed, of {float(reference['speed']):.2f} (m/s)", speed)
        scores.add("Speed error, mean (%)", 100 * abs(speed / reference["speed"] - 1))


def _reference(video: Path) -> Reference:
    path = video.with_name(f"{video.stem}_reference.npz")
    if not path.exists():
        return {}
    with np.load(path) as stored:
        return dict(stored)

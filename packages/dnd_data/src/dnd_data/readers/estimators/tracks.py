"""From an estimator's SMPL parameters to tracks of the body in use."""

from pathlib import Path

import numpy as np
import torch

from dnd_data import limits
from dnd_data.body import RETARGETED_NOTICE, Body, from_smpl, pose_joints
from dnd_data.body.loading import FREE_BODY_NAME
from dnd_data.body.smpl_poses import AVERAGE_SMPL_JOINTS
from dnd_data.errors import InputError
from dnd_data.names import LIMB_JOINTS
from dnd_data.readers import keypoints
from dnd_data.readers.estimators.result import Person, Result
from dnd_data.readers.world import z_up_from
from dnd_data.records import PoseTrack

MAX_PEOPLE = 20
_FASTEST_M_S = 50.0
_BYTES_PER_ROW = 8 * (24 * 9 + 3)


def make_tracks(path: Path, result: Result, fps: float | None, body: Body) -> list[PoseTrack]:
    """The longest first. All have a row for each frame of the recording."""
    people = sorted(result.people, key=lambda person: -_seen(person).sum())
    people = [person for person in people if _seen(person).sum() >= keypoints.MIN_FRAMES]
    if not people:
        cause = f"{result.estimator} saw nobody for {keypoints.MIN_FRAMES} frames or more"
        raise InputError(path, cause, "Film the whole body, for a second or more")
    fps = fps or result.fps
    if fps is None:
        raise InputError(path, f"this {result.estimator} result has no frame rate", "Give the recording's with --fps")
    rows = max(result.frame_count, *(int(person.frames.max()) + 1 for person in people))
    limits.check_clock(path, rows, fps)
    limits.check_size(path, _BYTES_PER_ROW * rows * min(len(people), MAX_PEOPLE))
    notices = [f"Read as a result of {result.estimator}.", *result.notices]
    if len(people) > MAX_PEOPLE:
        notices.append(f"Of {len(people)} people, only the {MAX_PEOPLE} who are seen longest are listed.")
    return [_track(path, result, person, body, fps, rows, list(notices)) for person in people[:MAX_PEOPLE]]


def _seen(person: Person) -> np.ndarray:
    seen = np.isfinite(person.rotations).all((1, 2, 3)) & np.isfinite(person.transl).all(1)
    return seen if person.world_from_frame is None else seen & np.isfinite(person.world_from_frame).all((1, 2))


def _track(
    path: Path, result: Result, person: Person, body: Body, fps: float, rows: int, notices: list[str]
) -> PoseTrack:
    seen = _seen(person)
    frames, transl = person.frames[seen], person.transl[seen]
    if np.median(np.linalg.norm(np.diff(transl, axis=0), axis=1) * fps / np.abs(np.diff(frames))) > _FASTEST_M_S:
        raise InputError(path, "the person moves too fast for it to be in metres", "Convert the translation to metres")
    betas = _shape(person, result.gender, body, notices)
    if person.transl_places == "mid_hip":
        transl = transl - person.rotations[seen, 0] @ _mid_hip_from_pelvis(body, betas)
    rotations, pelvis, betas = from_smpl(
        body, person.rotations[seen], transl, betas, transl_is_pelvis=person.transl_places != "origin"
    )
    if person.world_from_frame is not None:
        turn, shift = person.world_from_frame[seen, :, :3], person.world_from_frame[seen, :, 3]
        rotations[:, 0], pelvis = turn @ rotations[:, 0], (turn @ pelvis[..., None])[..., 0] + shift

    rest = body.rest_joints(torch.from_numpy(betas))
    limbs = pose_joints(rest, torch.from_numpy(rotations), torch.from_numpy(pelvis))[1].numpy()[:, LIMB_JOINTS]
    if result.up is None:
        keypoints.check_in_front_of_camera(path, limbs)
    else:
        turn = z_up_from(_up_axis(path, result, limbs, transl, notices))
        rotations[:, 0], pelvis = turn @ rotations[:, 0], pelvis @ turn.T

    all_rotations, all_pelvis = np.full((rows, 24, 3, 3), np.nan), np.full((rows, 3), np.nan)
    all_rotations[frames], all_pelvis[frames] = rotations, pelvis
    return PoseTrack(
        source=str(path),
        fps=fps,
        frame="camera" if result.up is None else "world",
        world_drifts=result.up is not None,
        cuts=result.cuts,
        intrinsics=result.intrinsics,
        notices=tuple(notices),
        rotations=all_rotations,
        pelvis=all_pelvis,
        betas=betas,
    )


def _mid_hip_from_pelvis(body: Body, betas: np.ndarray | None) -> np.ndarray:
    """(3,), in the root's frame, on the SMPL skeleton that `from_smpl` poses."""
    rest = AVERAGE_SMPL_JOINTS
    if body.name != FREE_BODY_NAME:
        rest = body.rest_joints(torch.from_numpy(np.zeros(10) if betas is None else betas)).numpy()
    return rest[1:3].mean(0) - rest[0]


def _shape(person: Person, gender: str, body: Body, notices: list[str]) -> np.ndarray | None:
    """One shape for the whole track, if `body` can take it."""
    if body.name == FREE_BODY_NAME:
        notices.append(RETARGETED_NOTICE)
        return None
    if person.betas is None or body.name != f"smpl-{gender}" or np.isnan(person.betas).all(0).any():
        notices.append("The file has no betas for this SMPL model, so the mean shape is used; --height scales it.")
        return None
    return np.nanmedian(person.betas, axis=0)


def _up_axis(path: Path, result: Result, limbs: np.ndarray, transl: np.ndarray, notices: list[str]) -> str:
    assert result.up is not None
    if result.up_is_certain:
        return result.up
    if not transl.any():
        raise InputError(path, "its translation is zero throughout, so the body's path is lost", "Export it with one")
    up = keypoints.up_axis(limbs, {result.up: 0.8})
    if up not in ("+y", "+z"):
        remedy = 'Turn it so that z is up, or for the camera frame save an input .npz with frame="camera"'
        raise InputError(path, f"the person stands along {up}, but {result.estimator} has z up", remedy)
    if up != result.up:
        notices.append(f"The person stands along {up}, so that was taken to be up.")
    return up

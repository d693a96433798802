"""The unbroken stretches of a track, each on the model's clock and in the form that the model reads."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from dnd_data.geometry.observation import fill_gaps, stack_observation
from dnd_data.geometry.signals import bridge, interpolate, orthonormalize, resample, resample_rotations, runs
from dnd_data.names import LIMB_NAMES
from dnd_data.records import KeypointTrack, PoseTrack, Track
from dnd_data.simulate.cameras import escort_camera
from dnd_models.records import Camera, InitialMotion, Keypoints

LONGEST_BRIDGE_S = 0.5
SHORTEST_STRETCH_S = 0.3
FEWEST_LIMB_JOINTS = 4
CLOCK_TOLERANCE = 0.04


@dataclass(frozen=True)
class Stretch:
    rows: slice
    """Of the input."""
    fps: float
    """Of the model's clock, which starts at the first of the rows."""
    given: Keypoints | InitialMotion
    camera: Camera
    at: np.ndarray
    """(T,), the input's row, with its fraction, of each of the model's frames."""

    def __len__(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def frames_of_rows(self) -> np.ndarray:
        """The model's frame, with its fraction, of each of the rows."""
        return np.arange(len(self)) / (self.at[1] - self.at[0])

    def on_rows(self, values: np.ndarray) -> np.ndarray:
        """For each of the rows, the nearest frame's of `values` (T, ...)."""
        return values[np.rint(self.frames_of_rows).astype(int).clip(max=len(values) - 1)]


def seen_points(track: KeypointTrack) -> np.ndarray:
    """Which keypoints are really there, (T, K). A detector guesses at those outside the image."""
    seen = np.isfinite(track.points).all(-1)
    if track.visibility is not None:
        seen[:, 2:] &= track.visibility[:, 2:] > 0  # Even guessed hips place the person.
    return seen


def never_seen(track: Track) -> list[str]:
    """The kinds of limb joint, such as "wrists", of which one or both are missing throughout."""
    if isinstance(track, PoseTrack):
        return []
    missing = ~seen_points(track)[:, : len(LIMB_NAMES)].any(0)
    return list(dict.fromkeys(f"{name.partition('_')[2]}s" for name in np.array(LIMB_NAMES)[missing]))


def observed_rows(track: Track) -> np.ndarray:
    """(T,), where the person was seen."""
    if isinstance(track, PoseTrack):
        return np.isfinite(track.pelvis).all(-1) & np.isfinite(track.rotations).all((1, 2, 3))
    return seen_points(track)[:, : len(LIMB_NAMES)].sum(-1) >= FEWEST_LIMB_JOINTS


def find_stretches(track: Track) -> list[slice]:
    """Rows between cuts and long absences."""
    placed = observed_rows(track)
    if isinstance(track, KeypointTrack):
        placed &= seen_points(track)[:, :2].all(-1)
    found = []
    for first, last in pairwise(sorted({0, *track.cuts, len(track)})):
        present = placed[first:last].copy()
        for start, stop in runs(~present):
            present[start:stop] = start > 0 and stop < len(present) and stop - start <= LONGEST_BRIDGE_S * track.fps
        found += [slice(first + start, first + stop) for start, stop in runs(present)]
    return [rows for rows in found if (rows.stop - rows.start - 1) / track.fps >= SHORTEST_STRETCH_S - 1e-6]


def model_clock(input_fps: float, model_fps: float) -> float:
    """The model's rate, or one close to it that divides the input's, which spares an interpolation."""
    divided = input_fps / max(1, round(input_fps / model_fps))
    return divided if abs(divided / model_fps - 1) < CLOCK_TOLERANCE else model_fps


def prepare(track: Track, rows: slice, model_fps: float) -> Stretch:
    fps = model_clock(track.fps, model_fps)
    frames = int(np.ceil((rows.stop - rows.start - 1) * fps / track.fps - 0.26)) + 1
    at = np.arange(frames) * track.fps / fps
    if isinstance(track, PoseTrack):
        hidden = np.where(observed_rows(track)[rows], 0.0, np.nan)
        pelvis = resample(bridge(track.pelvis[rows] + hidden[:, None]), track.fps, fps, frames)
        rotations = resample_rotations(
            bridge(track.rotations[rows] + hidden[:, None, None, None]), track.fps, fps, frames
        )
        camera = _camera(track, rows, at, pelvis)
        if camera.in_world:
            rotation, position = camera.rotation[0, 0].numpy(), camera.position[0].numpy()
            rotations[:, 0], pelvis = rotation.T @ rotations[:, 0], (pelvis - position) @ rotation
        poses = InitialMotion(_batch(rotations), _batch(pelvis), _batch(track.betas))
        return Stretch(rows, fps, poses, camera, rows.start + at)

    rays = None if track.rays is None else track.rays[rows]
    points = np.where(seen_points(track)[rows, :, None], track.points[rows], np.nan)
    filled, seen = fill_gaps(stack_observation(points, rays))
    filled, seen = resample(filled, track.fps, fps, frames), interpolate(seen.astype(float), at) >= 0.5
    camera = _camera(track, rows, at, filled[:, :2, :3].mean(1))
    if camera.in_world:
        filled = stack_observation(
            (filled[..., :3] - camera.position[0, :, None].numpy()) @ camera.rotation[0, 0].numpy()
        )
    given = Keypoints(_batch(filled[..., :3]), _batch(filled[..., 3:]), _batch(seen), torch.tensor([rays is not None]))
    return Stretch(rows, fps, given, camera, rows.start + at)


def _camera(track: Track, rows: slice, at: np.ndarray, hips: np.ndarray) -> Camera:
    frames = len(at)
    rotation, known, position = np.tile(np.eye(3), (frames, 1, 1)), np.ones(frames, bool), np.zeros((frames, 3))
    in_world = track.frame == "world"
    if in_world:
        escort = escort_camera(hips[None], np.zeros(1))
        rotation, position = escort.rotation[0], escort.position[0]
    elif track.camera_rotation is not None and not track.camera_is_still:
        measured = track.camera_rotation[rows]
        found = np.isfinite(measured).all((1, 2))
        known = interpolate(found.astype(float), at) > 0.99
        # Shake is kept as it is, unfiltered, at the nearest rows that have it.
        rotation[known] = orthonormalize(interpolate(np.nan_to_num(measured), at[known]))
    elif not track.camera_is_still:
        known[:] = False
    anchored = torch.tensor([in_world or track.camera_is_still or (track.camera_stays_put and bool(known.all()))])
    return Camera(_batch(rotation), torch.from_numpy(known)[None], anchored, _batch(position), in_world)


def _batch(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.array(values, dtype=np.float64))[None]

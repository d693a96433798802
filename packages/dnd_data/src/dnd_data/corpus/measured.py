"""Trials on force plates as takes."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from dnd_data.body import Body
from dnd_data.body.points import turn_root
from dnd_data.corpus.marker_poses import Pairs, fit_poses, with_upper_body
from dnd_data.errors import InputError
from dnd_data.geometry.directions import dot
from dnd_data.geometry.signals import bridge, interpolate, resample
from dnd_data.labels.contacts import fit_floor
from dnd_data.labels.record import Take
from dnd_data.labels.takes import labelled, sole_points, unlabelled
from dnd_data.names import GRAVITY, KEYPOINT_NAMES

_LEG_PARTS, _ARM_PARTS = ("hip", "knee", "ankle", "heel", "foot_index"), ("shoulder", "elbow", "wrist")
_LOADED, _SCORED_LOAD = 0.04, 0.05  # Body weights.
_LAYOUT = "See docs/body.md for the layout of force-plate trials"


@dataclass(frozen=True)
class PlateTrial:
    """In a z-up world that moves with the belt, if there is one. Pairs are left, then right."""

    name: str
    fps: float
    points: Pairs
    force: np.ndarray
    """(T, 2, 3), in body weights."""
    pressure: np.ndarray
    """(T, 2, 3), the centres of pressure; NaN where unknown."""
    scored: np.ndarray
    """(T,), bool: the plates caught all of the force."""

    def scaled(self, size: float) -> "PlateTrial":
        """As a person `size` times as large would move. With times scaled by its root, body weights stay the same."""
        points = {part: size * pair for part, pair in self.points.items()}
        return replace(self, fps=self.fps / np.sqrt(size), points=points, pressure=size * self.pressure)


def read_plate_trials(folder: Path, split: str) -> list[PlateTrial]:
    """A split's trials on level ground. No other trial's file is opened."""
    index = folder / "index.csv"
    try:
        with index.open(newline="", encoding="utf-8-sig") as file:
            rows = [row for row in csv.DictReader(file) if row["split"] == split]
        level = [row for row in rows if row["surface"] in ("floor", "treadmill")]
        return [_read_trial(folder, row["trial"], row["surface"] == "treadmill") for row in level]
    except (OSError, KeyError, ValueError) as error:
        raise InputError(index, f"its trials cannot be read ({error})", _LAYOUT) from error


def measured_take(trial: PlateTrial, body: Body, fps: float, rng: np.random.Generator) -> Take:
    """The body fitted to a trial, with the plates' forces where they are scored. `rng` makes up a missing trunk."""
    points = {part: resample(pair, trial.fps, fps) for part, pair in trial.points.items()}
    legs_only = "shoulder" not in points
    take = unlabelled(fit_poses(trial.name, with_upper_body(points, fps, rng) if legs_only else points, body, fps), fps)
    soles = sole_points(body.skeleton(take.betas), take.rotations, take.pelvis)
    force, known = _forces_on_soles(trial, soles, fps)

    tilt, shift = (torch.from_numpy(values).float() for values in fit_floor(soles, fps))
    take = replace(take, rotations=turn_root(take.rotations, tilt), pelvis=take.pelvis @ tilt.T + shift)
    take = labelled(take, body, fps)
    foot_down = (force[..., 2].unflatten(1, (2, 2)).sum(-1) > _LOADED).repeat_interleave(2, dim=1)
    contact = foot_down & (take.contact.bool() | (force[..., 2] > _LOADED / 2))
    return replace(
        take,
        contact=torch.where(known[:, None], contact.float(), take.contact),
        force=torch.where(known[:, None, None], (force * contact[..., None]) @ tilt.T, take.force),
        force_known=known,
        measured=True,
        legs_only=legs_only,
        kind="plates",
        markers=_as_keypoints(points) @ tilt.T + shift,
    )


def label_errors(measured: list[Take], made: list[Take]) -> dict[str, float]:
    """Mean errors of `made` labels, over the feet that either loads with 5% of body weight, in percent of it.

    They are of each foot's vertical and horizontal force, and of the vertical force on its toe. That of `contact` is
    the percentage of all feet and frames in which it disagrees with the plates.
    """
    known = torch.cat([take.force_known for take in measured])
    truth, force = (torch.cat([t.force for t in takes])[known].unflatten(1, (2, 2)) for takes in (measured, made))
    down = torch.cat([take.contact for take in made])[known].unflatten(1, (2, 2)).any(-1)
    truly_down = truth[..., 2].sum(-1) > _SCORED_LOAD
    error = (force - truth)[truly_down | (force[..., 2].sum(-1) > _SCORED_LOAD)]
    errors = {"vertical": error[..., 2].sum(1).abs(), "horizontal": error[..., :2].sum(1).norm(dim=-1)}
    errors |= {"toe": error[:, 1, 2].abs(), "contact": (down != truly_down).float()}
    return {name: 100 * float(values.mean()) for name, values in errors.items()}


def _as_keypoints(points: Pairs) -> torch.Tensor:
    """(T, K, 3). What laboratories call the toe lies nearer to the ball of the foot or to its tip, as it happens."""
    keypoints = np.full((len(points["hip"]), len(KEYPOINT_NAMES), 3), np.nan)
    for part, pair in points.items():
        keypoints[:, [KEYPOINT_NAMES.index(f"{side}_{part}") for side in ("left", "right")]] = pair
    return torch.from_numpy(keypoints).float()


def _read_trial(folder: Path, name: str, on_treadmill: bool) -> PlateTrial:
    with np.load(folder / f"{name}_keypoints.npz", allow_pickle=False) as stored:
        fps, names, keypoints = float(stored["fps"]), stored["keypoint_names"].tolist(), stored["keypoints"]
    with np.load(folder / f"{name}_truth.npz", allow_pickle=False) as truth:
        force, pressure = truth["force"] / (float(truth["mass"]) * GRAVITY), truth["cop"].astype(float)
        scored = truth["scored"].astype(bool)
    parts = _LEG_PARTS + _ARM_PARTS * ("left_wrist" in names)
    columns = {part: [names.index(f"{side}_{part}") for side in ("left", "right")] for part in parts}
    points = {part: bridge(keypoints[:, pair].astype(float)) for part, pair in columns.items()}
    if on_treadmill:
        travel = np.arange(len(force))[:, None, None] * _belt_step(points["foot_index"], force[..., 2])
        points, pressure = {part: pair - travel for part, pair in points.items()}, pressure - travel
    return PlateTrial(name.replace("/", "_"), fps, points, force.astype(float), pressure, scored)


def _belt_step(toes: np.ndarray, load: np.ndarray) -> np.ndarray:
    """(3,): the belt's travel in a frame, which is that of the toes (T, 2, 3) under a heavy `load` (T, 2)."""
    heavy = load > 0.7 * np.nanpercentile(load, 98)
    return np.median(np.gradient(toes, axis=0)[heavy], axis=0) * [1, 1, 0]


def _forces_on_soles(trial: PlateTrial, soles: np.ndarray, fps: float) -> tuple[torch.Tensor, torch.Tensor]:
    """The plates' forces (T, 4, 3) at the rate of `soles` (T, 4, 3), split by the lever rule, and where they hold."""
    fine = resample(soles, fps, trial.fps, len(trial.force)) * [1, 1, 0]
    heels, lengthwise = fine[:, ::2], fine[:, 1::2] - fine[:, ::2]
    on_toe = bridge(dot(trial.pressure - heels, lengthwise) / dot(lengthwise, lengthwise).clip(1e-4)).clip(0, 1)
    # Held beyond the scored frames, so that the filter does not spread the plates' edges into them.
    force = bridge(np.where(trial.scored[:, None, None], trial.force, np.nan))
    split = np.stack([(1 - on_toe) * force, on_toe * force], axis=2).reshape(-1, 4, 3)
    coarse = resample(split, trial.fps, fps, len(soles))
    known = interpolate(trial.scored.astype(float), np.arange(len(soles)) * trial.fps / fps) > 0.99
    return torch.from_numpy(coarse * (coarse[..., 2:] > 0)).float(), torch.from_numpy(known)

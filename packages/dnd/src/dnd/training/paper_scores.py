"""The paper's protocol: a model and its backbone, scored on whole clips of a test set."""

import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import roma
import torch
from scipy.ndimage import median_filter
from torch import Tensor

from dnd.estimate.stretches import LONGEST_BRIDGE_S
from dnd_data.body import Body, load_body, pose_joints
from dnd_data.body.points import rotate, turn_root
from dnd_data.datasets import Mix
from dnd_data.datasets.clips import Clip
from dnd_data.datasets.regressor import HIPS_OF_14, SCORED_14, load_regressor
from dnd_data.geometry.signals import runs
from dnd_data.records import Batch
from dnd_models.inference import Model, model_input
from dnd_models.training import metrics

SHORTEST_STRETCH = 4  # Frames: jitter is a third difference.
TIMED_WINDOW = 16
OPEN_LOOP_S = 10
FLOOR_SMOOTHING_S = 1.0
FOOT_VERTICES = [3216, 3387, 6617, 6787]
ANKLES = [7, 8]
_SKINNED_AT_ONCE = 64

Measures = dict[str, list[tuple[float, int]]]
"""For each measure, its values on parts of a clip, each with the number of frames behind it."""


@dataclass(frozen=True)
class PosedBody:
    """A person in some z-up world."""

    joints: Tensor
    """(T, 24, 3)"""
    scored: Tensor
    """(T, J, 3), the joints of the dataset's protocol."""
    vertices: Tensor | None
    """(T, V, 3)"""
    camera_rotation: Tensor
    """(T, 3, 3), world from camera."""
    floor: Tensor
    """(T,), its height under the person."""

    def __getitem__(self, rows: slice | Tensor) -> "PosedBody":
        vertices = None if self.vertices is None else self.vertices[rows]
        return PosedBody(self.joints[rows], self.scored[rows], vertices, self.camera_rotation[rows], self.floor[rows])


class Scorer:
    """Scores the clips of a data module's test set, on the CPU."""

    def __init__(self, model: Model, data: Mix) -> None:
        self.model, self.data, self.body = model, data, load_body(data.smpl_dir)
        self.on_14_joints = data.test_on in ("3dpw", "h36m")
        self.hips = HIPS_OF_14 if self.on_14_joints else metrics.SMPL_HIPS

    @torch.no_grad()
    def score(self, clip: Clip) -> dict[str, Measures]:
        """The measures of the `backbone` and of the `model`, on the valid frames."""
        rows: dict[str, Measures] = {"backbone": defaultdict(list), "model": defaultdict(list)}
        for stretch in stretches(clip):
            truth = self._truth(stretch)
            for row, figure in (("backbone", self._backbone(stretch, truth)), ("model", self._estimate(stretch))):
                for name, value, frames in self.compare(figure, truth, stretch):
                    rows[row][name].append((float(value), frames))
        return rows

    def compare(self, ours: PosedBody, truth: PosedBody, clip: Clip) -> Iterator[tuple[str, Tensor, int]]:
        """Names, values and numbers of frames. Differences in time never reach across an invalid frame."""
        valid = torch.from_numpy(np.array(clip.valid))
        pair = ours[valid], truth[valid]
        whole = _pose_errors(*pair, self.hips) | _world_errors(*pair, clip)
        whole |= self._global_errors(*pair, clip.fps) if clip.has_floor else {}
        yield from ((name, value, len(pair[0].joints)) for name, value in whole.items())
        for start, stop in runs(clip.valid):
            if stop - start >= SHORTEST_STRETCH:
                errors = _motion_errors(ours[start:stop], truth[start:stop], self.hips, clip)
                yield from ((name, value, stop - start) for name, value in errors.items())

    @torch.no_grad()
    def window_times_ms(self, clip: Clip) -> dict[str, float]:
        """What a window of 16 frames takes the backbone, and the model after it."""
        window = clip[np.resize(np.flatnonzero(clip.valid), TIMED_WINDOW)]
        given = model_input(self._batch(window))
        times = {"model": _median_ms(lambda: self.model(*given, self.body))}
        if self.data.backbone is not None and window.boxes is not None and window.intrinsics is not None:
            backbone, boxes, lens = self.data.backbone.loaded, window.boxes, window.intrinsics
            images = [np.zeros((256, 256, 3), np.uint8)] * TIMED_WINDOW  # The time does not depend on the content.
            times["backbone"] = _median_ms(lambda: backbone.estimate(images, boxes, lens))
        return times

    @cached_property
    def _regressor(self) -> Tensor:
        return load_regressor(Path(self.data.smpl_dir))[SCORED_14]

    def _batch(self, clip: Clip, *, real_camera: bool = False) -> Batch:
        windows = self.data.sampling("test")
        return (replace(windows, follow_boxes=False) if real_camera else windows).batch(clip, np.random.default_rng(0))

    def _truth(self, clip: Clip) -> PosedBody:
        joints, camera_rotation = clip.tensor("joints"), self._batch(clip)["camera_rotation"][0]
        truth = PosedBody(joints, joints, None, camera_rotation, torch.zeros(len(clip)))
        if clip.rotations is not None:
            body = load_body(self.data.smpl_dir, clip.gender)
            pose = clip.tensor("gendered_betas"), clip.tensor("rotations"), joints[:, 0]
            truth = self._figure(body, *pose, camera_rotation, truth.floor)
        if clip.h36m_joints is not None:
            return replace(truth, scored=clip.tensor("h36m_joints")[:, SCORED_14])
        if not clip.has_floor and truth.vertices is not None:
            lowest, span = truth.vertices[..., 2].amin(-1).numpy(), round(FLOOR_SMOOTHING_S * clip.fps)
            return replace(truth, floor=torch.from_numpy(median_filter(lowest, span, mode="reflect")))
        return truth

    def _backbone(self, clip: Clip, truth: PosedBody) -> PosedBody:
        """It knows no world, so it is lent the true camera and floor."""
        batch = self._batch(clip, real_camera=True)
        turn = batch["camera_rotation"][0]
        rotations = turn_root(batch["initial_rotations"][0], turn)
        pelvis = rotate(turn, batch["initial_pelvis"][0]) + batch["camera_position"][0]
        return self._figure(self.body, batch["initial_betas"][0], rotations, pelvis, turn, truth.floor)

    def _estimate(self, clip: Clip) -> PosedBody:
        prediction = self.model(*model_input(self._batch(clip)), self.body, find_levels=not clip.has_floor)
        plan, (rotations, pelvis) = prediction.plan, prediction.in_world()
        pose = plan.initial.betas[0], rotations[0], pelvis[0]
        return self._figure(self.body, *pose, plan.camera_rotation[0], plan.path.floor[0])

    def _figure(
        self, body: Body, betas: Tensor, rotations: Tensor, pelvis: Tensor, camera_rotation: Tensor, floor: Tensor
    ) -> PosedBody:
        parts = zip(rotations.split(_SKINNED_AT_ONCE), pelvis.split(_SKINNED_AT_ONCE), strict=True)
        vertices = torch.cat([body.vertices(betas, *part) for part in parts])
        joints = pose_joints(body.rest_joints(betas), rotations, pelvis)[1]
        scored = self._regressor @ vertices if self.on_14_joints else joints
        return PosedBody(joints, scored, vertices, camera_rotation, floor)

    def _global_errors(self, ours: PosedBody, truth: PosedBody, fps: float) -> dict[str, Tensor]:
        # Human3.6M's official labels have no rotations, so the pelvis's comes from the joints that it carries.
        girdle = self.body.rest_joints(torch.zeros(10))[:4].expand(len(ours.joints), -1, -1)
        roots = [(roma.rigid_points_registration(girdle, f.joints[:, :4])[0], f.joints[:, 0]) for f in (ours, truth)]
        errors = {}
        for suffix, window in (("", None), (" 10 s", round(OPEN_LOOP_S * fps))):
            errors[f"G-MPJPE{suffix}"] = metrics.g_mpjpe(ours.scored, truth.scored, roots[0], roots[1], window)
            if ours.vertices is not None and truth.vertices is not None:
                errors[f"G-PVE{suffix}"] = metrics.g_mpjpe(ours.vertices, truth.vertices, roots[0], roots[1], window)
        return _in_mm(errors)


def stretches(clip: Clip) -> list[Clip]:
    """The parts that the model runs on. Short gaps are bridged, as `dnd run` bridges them."""
    present = np.array(clip.valid)
    for start, stop in runs(~present):
        present[start:stop] = start > 0 and stop < len(clip) and stop - start <= LONGEST_BRIDGE_S * clip.fps
    return [clip[start:stop] for start, stop in runs(present) if stop - start >= SHORTEST_STRETCH]


def _pose_errors(ours: PosedBody, truth: PosedBody, hips: tuple[int, ...]) -> dict[str, Tensor]:
    joints = [figure.scored @ figure.camera_rotation for figure in (ours, truth)]
    errors = {"MPJPE": metrics.mpjpe(joints[0], joints[1], hips), "PA-MPJPE": metrics.pa_mpjpe(*joints)}
    if ours.vertices is not None and truth.vertices is not None:
        meshes = ours.vertices @ ours.camera_rotation, truth.vertices @ truth.camera_rotation
        errors["PVE"] = metrics.pve(*meshes, *(metrics.mid_hip(each, hips) for each in joints))
    return _in_mm(errors)


def _world_errors(ours: PosedBody, truth: PosedBody, clip: Clip) -> dict[str, Tensor]:
    joints = [figure.joints[:, clip.has_joint] for figure in (ours, truth)]
    errors = {
        "W-MPJPE100": metrics.w_mpjpe(joints[0], joints[1]),
        "WA-MPJPE100": metrics.wa_mpjpe(joints[0], joints[1]),
    }
    return _in_mm(errors) | {"RTE": metrics.rte(ours.joints[:, 0], truth.joints[:, 0])}


def _motion_errors(ours: PosedBody, truth: PosedBody, hips: tuple[int, ...], clip: Clip) -> dict[str, Tensor]:
    assert ours.vertices is not None
    errors = {"ACCEL": metrics.accel(ours.scored @ ours.camera_rotation, truth.scored @ truth.camera_rotation, hips)}
    if truth.vertices is not None:
        errors["Sliding"] = metrics.sliding(ours.vertices[:, FOOT_VERTICES], truth.vertices[:, FOOT_VERTICES])
    if not clip.has_stairs:
        over_floor = ours.vertices - ours.floor[:, None, None] * torch.tensor([0.0, 0.0, 1.0])
        planted = truth.joints[:, ANKLES].diff(dim=0).norm(dim=-1) < metrics.PLANTED_TRAVEL
        errors["FS"], errors["GP"] = metrics.foot_skate(over_floor), metrics.ground_penetration(over_floor)
        errors["Floating"] = metrics.floating(over_floor[1:], planted.float())
    return _in_mm(errors) | {"Jitter": metrics.jitter(ours.joints, clip.fps)}


def _in_mm(errors_m: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: 1000 * value for name, value in errors_m.items()}


def _median_ms(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times)

"""Rendered walks, filmed by a camera that is carried along, through the real detector and the real scene code."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.simulated import FPS
from dnd.benchmark.videos import Reader
from dnd.video.h264 import H264Writer
from dnd_data.body import Body, pose_joints
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.labels.takes import Take, make_take
from dnd_data.motion import Motion
from dnd_data.names import LIMB_JOINTS
from dnd_data.readers.mocap_folder import list_mocap
from dnd_data.render import Lens, render_frames
from dnd_data.render.sensor import soft_and_grainy
from dnd_data.render.yard import Yard
from dnd_data.simulate.carried import WAYS, Way, carried_camera
from dnd_models.training import metrics

TAKES = 20
_LONGEST_S, _SHORTEST_S = 5.0, 2.8
_LEAST_TRAVEL_M, _LEAST_STRAIGHTNESS = 3.0, 0.85
_SIZES = ((540, 960), (960, 720))
_FOCAL_PER_LONG_SIDE = (0.68, 0.92)  # Phones' main cameras, with and without the crop for stabilising.
_LOOSE_SHARE, _EXPOSURE = 0.3, 0.3


@dataclass(frozen=True)
class RenderedWalk:
    """A video, and the truth about it in a z-up world."""

    video: Path
    way: str
    joints: np.ndarray
    """(T, 24, 3)"""
    camera_rotation: np.ndarray
    """(T, 3, 3), from the camera to the world."""
    camera_position: np.ndarray
    """(T, 3)"""
    focal_px: float
    height_m: float

    @classmethod
    def load(cls, video: Path) -> "RenderedWalk":
        with np.load(video.with_suffix(".npz"), allow_pickle=False) as stored:
            return cls(video, **{name: array if array.ndim else array.item() for name, array in stored.items()})

    def save(self) -> None:
        truth = {name: value for name, value in vars(self).items() if name != "video"}
        with atomic_write(self.video.with_suffix(".npz")) as scratch, scratch.open("wb") as file:
            np.savez(file, **truth)


def render_walks(mocap: Path, folder: Path, body: Body, split: str = "test", count: int = TAKES) -> list[RenderedWalk]:
    """`count` walks, filmed in each of `WAYS` in turn. Those that `folder` holds already are not rendered again."""
    videos = [folder / f"{split}_{index:02d}_{WAYS[index % len(WAYS)]}.mp4" for index in range(count)]
    missing = [index for index, video in enumerate(videos) if not video.with_suffix(".npz").is_file()]
    takes = list(islice(_walks(mocap, split, body), count)) if missing else []
    if missing and len(takes) < count:
        problem = f"its {split} split has {len(takes)} walks of {_LEAST_TRAVEL_M:g} m, and {count} are needed"
        raise InputError(mocap, problem, "Add takes")
    folder.mkdir(parents=True, exist_ok=True)
    for index in tqdm(missing, desc="Rendering", leave=False, disable=None):
        way, size = WAYS[index % len(WAYS)], _SIZES[index // len(WAYS) % len(_SIZES)]
        film_walk(takes[index], body, way, size, videos[index], np.random.default_rng(index)).save()
    return [RenderedWalk.load(video) for video in videos]


def score_walks(walks: list[RenderedWalk], read: Reader, run: Estimator) -> Scores:
    """With default settings, and again with the person's height, without which one camera can only guess the scale."""
    scores = Scores("Rendered walks, from a camera that is carried")
    for walk in tqdm(walks, desc=scores.title, leave=False, disable=None):
        track = read(walk.video)
        _score(scores, run(track, None), walk, walk.way)
        _score(scores, run(replace(track, height=walk.height_m), None), walk, f"{walk.way}, height given")
    return scores


def _score(scores: Scores, motion: Motion, walk: RenderedWalk, label: str) -> None:
    """Rows without a result count as standing still, so that losing the person is no way to a good score."""
    present = np.flatnonzero(motion.present)
    held = present[np.searchsorted(present, np.arange(len(motion))).clip(max=len(present) - 1)]
    ours, truth = (torch.from_numpy(joints[:, LIMB_JOINTS]) for joints in (motion.joints_world[held], walk.joints))
    our_root, true_root = ours[:, :2].mean(1), truth[:, :2].mean(1)
    our_distance, true_distance = ((root[-1] - root[0])[:2].norm() for root in (our_root, true_root))
    scores.add(f"Distance error, {label} (%)", 100 * abs(our_distance / true_distance - 1))
    scores.add(f"Root trajectory error, {label} (%)", metrics.rte(our_root, true_root))
    if label == walk.way:
        scores.add(f"PA-MPJPE, {label} (mm)", 1000 * metrics.pa_mpjpe(ours, truth))
        scores.add(f"Reliable frames, {label} (%)", 100 * motion.reliable.mean())


def _walks(mocap: Path, split: str, body: Body) -> Iterator[Take]:
    """Of each take, in a fixed random order, the stretch that gets furthest, if that is a fairly straight walk."""
    files = [file for file in list_mocap(mocap) if file.split == split]
    for index in np.random.default_rng(0).permutation(len(files)):
        take = make_take(files[index].read(body), body, FPS)
        frames, path = min(len(take), round(_LONGEST_S * FPS)), take.pelvis[:, :2]
        travel = (path[frames - 1 :] - path[: len(take) - frames + 1]).norm(dim=-1)
        rows = slice(int(travel.argmax()), int(travel.argmax()) + frames)
        far_enough = max(_LEAST_TRAVEL_M, _LEAST_STRAIGHTNESS * float(path[rows].diff(dim=0).norm(dim=-1).sum()))
        never_airborne = take.contact[rows].amax(-1).mean() > 0.97
        if frames >= _SHORTEST_S * FPS and travel.max() >= far_enough and never_airborne:
            yield replace(take, rotations=take.rotations[rows], pelvis=take.pelvis[rows])


def film_walk(
    take: Take, body: Body, way: Way, size: tuple[int, int], video: Path, rng: np.random.Generator
) -> RenderedWalk:
    """Writes `video`, compressed and with nothing in it about its lens."""
    pelvis = take.pelvis.numpy()
    camera = carried_camera(pelvis, way, rng, FPS)
    turn, eye = camera.rotation[0], camera.position[0]
    lens = Lens(max(size) * rng.uniform(*_FOCAL_PER_LONG_SIDE), *size)
    lines_of_sight = np.linspace(eye, pelvis, 8).reshape(-1, 3)
    images = render_frames(
        body, take.betas, take.rotations, take.pelvis, turn, eye, lens, rng,
        surroundings=Yard(lines_of_sight, rng), loose_clothes=rng.random() < _LOOSE_SHARE, exposure=_EXPOSURE,
    )  # fmt: skip
    quality = {"crf": "20", "preset": "superfast", "threads": "1"}
    with atomic_write(video) as scratch, H264Writer(scratch, FPS, size, max(size), quality) as writer:
        for image in soft_and_grainy(images, rng):
            writer.add(image)
    joints = pose_joints(body.rest_joints(take.betas), take.rotations, take.pelvis)[1].double().numpy()
    return RenderedWalk(video, way, joints, turn, eye, lens.focal_px, float(body.height(take.betas)))

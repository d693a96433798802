"""Every take of a split."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from dnd_data import procedural
from dnd_data.body import Body
from dnd_data.corpus.measured import measured_take, read_plate_trials
from dnd_data.corpus.terrain import Terrain, is_walk, warp_walk
from dnd_data.labels.record import Take
from dnd_data.labels.takes import (
    doubted_where_uncarried,
    labelled,
    levelled,
    make_supported_take,
    make_take,
    reshaped,
    unlabelled,
    vary,
)
from dnd_data.procedural.performance import Performance
from dnd_data.readers.mocap_folder import MocapFile, list_mocap
from dnd_data.records import PoseTrack

SHORTEST_TAKE = 16

_Recipe = tuple[Callable[..., PoseTrack], str, float]
"""A procedural motion, its kind, and its length in seconds."""
_ON_THE_FLOOR: list[_Recipe] = [
    (make, "synthetic", 8.0)
    for make in (procedural.stand, procedural.squat, procedural.squat, procedural.jump, procedural.jump)
]
_ON_OTHER_SUPPORTS: list[_Recipe] = [
    *[(procedural.sit, "seat", 8.0)] * 5,
    *[(procedural.hang, "hang", 8.0)] * 2,
    *[(procedural.hold_pose, "synthetic", 8.0), (procedural.drop_jump, "drop", 4.5)] * 2,
    (procedural.kneel, "kneel", 8.0),
]
_SUPPORTED_PER_SYNTHETIC = 1.6
_TERRAINS: tuple[Terrain, ...] = ("stairs up", "stairs down", "box", "stairs up", "stairs down", "ramp up", "ramp down")
_HELD_OUT_SHARE = 0.1  # Of the procedural takes that training gets.


def gather_takes(
    mocap: Path | None,
    split: str,
    body: Body,
    fps: float,
    *,
    plates: Path | None = None,
    variations: int = 5,
    synthetic_takes: int = 300,
    other_supports: bool = True,
) -> Iterator[Take]:
    """A split's takes, the same ones each time.

    Args:
        mocap: A folder of BVH files, or None for no motion capture.
        plates: A folder of trials on force plates. Its test split is never read.
        variations: Copies of each training take at other speeds and on other bodies.
        synthetic_takes: Procedural training takes on the floor. Other supports add 1.6 times as many.
        other_supports: Include steps, ramps, seats, bars and kneeling.
    """
    training = split == "train"
    files = [file for file in list_mocap(mocap, other_supports) if file.split == split] if mocap else []
    copies = variations * training
    # Without other supports, held-out motion capture is scored alone.
    count = synthetic_takes if training else round(_HELD_OUT_SHARE * synthetic_takes) * (other_supports or not mocap)
    captured, floor, supported, measured = map(
        np.random.default_rng, np.random.SeedSequence([*split.encode()]).spawn(4)
    )
    takes = chain(
        _captured(files, body, fps, captured, copies, other_supports),
        _procedural(_ON_THE_FLOOR, count, body, fps, floor),
        _procedural(_ON_OTHER_SUPPORTS, round(_SUPPORTED_PER_SYNTHETIC * count) * other_supports, body, fps, supported),
        _measured(plates, split, body, fps, measured, copies) if plates and split != "test" else (),
    )
    return (
        take for take in tqdm(takes, f"Preparing {split}", unit=" takes", disable=None) if len(take) >= SHORTEST_TAKE
    )


def performed_take(track: PoseTrack, body: Body, kind: str = "synthetic") -> Take:
    """A procedural motion, labelled with the supports that its script names."""
    if not isinstance(track, Performance):
        raise TypeError(f"{track.source} is not from `dnd_data.procedural`. Label it with `make_take`.")
    take = replace(unlabelled(track, track.fps), kind=kind)
    take = labelled(take, body, track.fps, track.floor[:, None].repeat(4, 1), track.support)
    return doubted_where_uncarried(take, body, track.fps)


def supported_take(file: MocapFile, track: PoseTrack, body: Body, fps: float) -> Take:
    """A take that the index puts on other supports. The weight of a carried box is unknown, and so are its forces."""
    words = file.description.lower()
    if "box" in words:
        take = make_take(track, body, fps)
        return replace(take, force_known=torch.zeros_like(take.force_known), kind="other")
    take = make_supported_take(track, body, fps, sits="sit on" in words or "sitting" in words)
    seat, *hands = take.support.mean(0)[:3].tolist()
    shown = {"other": take.force_known.float().mean() < 0.6, "hang": max(hands) > 0.1, "seat": seat > 0.1}
    shown["steps"] = take.ground.max() > 0.1
    return replace(take, kind=next((kind for kind, holds in shown.items() if holds), "other"))


def _captured(
    files: list[MocapFile], body: Body, fps: float, rng: np.random.Generator, copies: int, on_terrain: bool
) -> Iterator[Take]:
    for file in files:
        track = file.read(body)
        if len(track) / track.fps * fps < SHORTEST_TAKE:
            continue
        if not file.on_flat_ground:
            yield (take := supported_take(file, track, body, fps))
            for _ in range(min(copies, 2) * (take.kind != "other")):
                yield supported_take(file, _resized(track, body, rng), body, fps)
            continue
        yield (take := make_take(track, body, fps))
        yield from (vary(track, body, fps, rng) for _ in range(copies))
        if on_terrain and (take.contact.amax(-1) > 0).float().mean() > 0.98 and is_walk(take, body):
            yield from _on_terrain(track, body, fps, rng, count=2 + copies, varied=copies > 0)


def _resized(track: PoseTrack, body: Body, rng: np.random.Generator) -> PoseTrack:
    """A larger or smaller person among furniture to match, a little slower or faster."""
    size, betas = rng.uniform(0.88, 1.12), torch.from_numpy(track.betas)
    betas = body.with_height(betas, size * body.height(betas))
    fps = track.fps / np.sqrt(size) * rng.uniform(0.94, 1.06)
    return replace(track, betas=betas.numpy(), pelvis=size * track.pelvis, fps=fps)


def _on_terrain(
    track: PoseTrack, body: Body, fps: float, rng: np.random.Generator, count: int, varied: bool
) -> Iterator[Take]:
    first = rng.integers(len(_TERRAINS))
    for index in range(first, first + count):
        walk = levelled(replace(track, fps=track.fps * rng.uniform(0.75, 1.1)), body, fps)
        walk = reshaped(walk, body, rng) if varied else walk
        if is_walk(walk, body):
            yield warp_walk(walk, body, fps, _TERRAINS[index % len(_TERRAINS)], rng)


def _procedural(recipes: list[_Recipe], count: int, body: Body, fps: float, rng: np.random.Generator) -> Iterator[Take]:
    for index in range(count):
        make, kind, seconds = recipes[index % len(recipes)]
        yield performed_take(make(body, rng.standard_normal(10), rng, seconds=seconds, fps=fps), body, kind)


def _measured(
    folder: Path, split: str, body: Body, fps: float, rng: np.random.Generator, copies: int
) -> Iterator[Take]:
    """Whole bodies are rare and brief, so they get all the copies; legs alone get one."""
    for trial in read_plate_trials(folder, split):
        yield (take := measured_take(trial, body, fps, rng))
        height = float(body.height(take.betas))
        for _ in range(min(copies, 1) if take.legs_only else copies):
            size = np.clip(rng.normal(1.7, 0.13) / height, 0.85, 1.25)
            yield measured_take(trial.scaled(size), body, fps, rng)

"""The estimate, from start to end."""

from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from dnd.estimate.assemble import assemble
from dnd.estimate.clock import Rows, on_input_clock, rows_of
from dnd.estimate.reliability import judged
from dnd.estimate.shape import measure_shape, to_stature
from dnd.estimate.stretches import SHORTEST_STRETCH_S, find_stretches, prepare
from dnd.estimate.world import place_in_one_world
from dnd_data.body import Body
from dnd_data.errors import InputError
from dnd_data.motion import Motion
from dnd_data.records import PoseTrack, Track
from dnd_models.inference import Model
from dnd_models.weights import load_model


@torch.inference_mode()
def estimate(
    track: Track,
    *,
    body: Body,
    mass: float | None = None,
    height: float | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
) -> Motion:
    """World motion, contacts, ground forces and joint torques, one row to each frame of the track."""
    model = inference_model(checkpoint)
    found = find_stretches(track)
    if not found:
        cause = f"the person, with both hips, is never seen for {SHORTEST_STRETCH_S} s on end"
        raise InputError(track.source, cause, "Give a longer recording that shows the whole body")
    track = to_stature(track, body, height)
    stretches = [prepare(track, rows, model.fps) for rows in found]
    if isinstance(track, PoseTrack):
        betas = torch.from_numpy(track.betas).double()
    elif model.network.lifter is None:
        raise InputError(checkpoint or "", "this model has no lifter for keypoints", "Use it with --backbone hybrik")
    else:
        betas = measure_shape(stretches, model.network.lifter, body)

    results: list[Rows] = []
    total = sum(stretch.camera.known.shape[1] for stretch in stretches)
    with tqdm(total=total, desc="Simulating", unit="frame", disable=None if progress else True, leave=False) as bar:
        for stretch in stretches:
            prediction = model(
                stretch.given,
                stretch.camera,
                body,
                fps=stretch.fps,
                betas=betas[None],
                find_levels=True,
                on_step=bar.update,
            )
            rows = rows_of(prediction.plan, prediction.motion)
            del prediction
            results.append(on_input_clock(rows, stretch.fps, track.fps, stretch.rows.stop - stretch.rows.start))

    placed = list(zip(found, place_in_one_world(results, track), strict=True))
    motion = assemble(placed, len(track), track.fps, body, betas, mass, model.method.extra_contacts)
    floor = np.zeros(len(track))
    for span, rows in placed:
        floor[span] = rows.floor
    motion = judged(motion, track, floor)
    notices = [*track.notices, *motion.notices]
    if mass is None:
        notices.append(f"Assumed a mass of {motion.mass:.0f} kg; forces scale with --mass.")
    if len(found) > 1:
        notices.append(f"Cuts or absences split the motion into {len(found)} stretches, with no forces between them.")
    return replace(motion, intrinsics=track.intrinsics, notices=tuple(notices))


def inference_model(checkpoint: str | PathLike[str] | None) -> Model:
    """A file's model in double precision, read once for as long as the file stays the same."""
    path = None if checkpoint is None else Path(checkpoint)
    return _load(path, path is not None and path.is_file() and path.stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _load(path: Path | None, _modified: int) -> Model:
    return load_model(path).in_double_precision()

"""`dnd run --backbone hybrik`: the paper's backbone in place of the lifter."""

from dataclasses import fields
from functools import lru_cache
from itertools import compress, pairwise
from os import PathLike
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dnd.video import frames
from dnd_data.body import RETARGETED_NOTICE, Body, from_smpl
from dnd_data.body.loading import FREE_BODY_NAME
from dnd_data.datasets.backbone_cache import Backbone
from dnd_data.datasets.images import boxes_around
from dnd_data.errors import InputError
from dnd_data.records import KeypointTrack, PoseTrack, Recording
from dnd_models.hybrik import HybrIKBackbone
from dnd_models.hybrik.loading import REMEDY


def load_backbone(weights: str | PathLike[str] | None) -> Backbone:
    """HybrIK from a checkpoint, read once for as long as the file stays the same."""
    if weights is None:
        raise InputError("--backbone-weights", "HybrIK's weights are licensed and do not come with D&D", REMEDY)
    path = Path(weights)
    if not path.is_file():
        raise InputError(path, "there is no such file", REMEDY)
    return _load(path.absolute(), path.stat().st_mtime_ns)


def backbone_track(
    track: KeypointTrack,
    video: str | PathLike[str],
    backbone: Backbone,
    *,
    body: Body,
    fps: float | None = None,
    progress: bool = False,
) -> PoseTrack:
    """The backbone's poses of the person whom the detector followed. `fps` is as it was given to `read_video`."""
    assert track.intrinsics is not None
    points = track.points
    if track.rays is not None:  # They are better than the detector's points.
        points = np.concatenate([track.rays * points[..., 2:], points[..., 2:]], axis=-1)
    seen = np.isfinite(points).all(-1).any(-1)
    if not seen.any():
        raise InputError(video, "the person is never seen", "Choose another with --person")
    shots = pairwise(sorted({0, *track.cuts, len(track)}))
    boxes = np.concatenate([boxes_around(points[start:stop], track.intrinsics, track.fps) for start, stop in shots])

    rotations, pelvis = np.full((len(track), 24, 3, 3), np.nan), np.full((len(track), 3), np.nan)
    images = compress(frames(video, fps), seen)
    with tqdm(images, "Running HybrIK", int(seen.sum()), leave=False, unit="frame", disable=not progress) as counted:
        rotations[seen], pelvis[seen], shapes = backbone.estimate(counted, boxes[seen], track.intrinsics)
    rotations, pelvis, betas = from_smpl(body, rotations, pelvis, np.median(shapes, axis=0), transl_is_pelvis=True)
    recording = {field.name: getattr(track, field.name) for field in fields(Recording)}
    recording["notices"] += (RETARGETED_NOTICE,) if body.name == FREE_BODY_NAME else ()
    return PoseTrack(rotations=rotations, pelvis=pelvis, betas=betas, **recording)


@lru_cache(maxsize=1)
def _load(path: Path, _modified: int) -> Backbone:
    return HybrIKBackbone(path)

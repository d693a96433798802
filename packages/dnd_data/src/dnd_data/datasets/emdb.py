"""EMDB: hand-held video with accurate world trajectories. For evaluation only."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dnd_data.datasets.clips import Clip
from dnd_data.datasets.images import Images
from dnd_data.datasets.sources import Download, Settings, Source, Split, filmed, smpl_clip
from dnd_data.errors import InputError
from dnd_data.files import safe_pickle
from dnd_data.readers.estimators.amass import read_gender
from dnd_data.readers.estimators.fields import pose_matrices

DOWNLOAD = Download("EMDB", ("emdb",), "https://eth-ait.github.io/emdb")
FPS = 30.0


def sources(settings: Settings, split: Split) -> list[Source]:
    """One for each sequence. Those outside the chosen subset hold no clip."""
    if split != "test":
        raise InputError(DOWNLOAD.folder(settings.root), "EMDB is for evaluation only", "Name it in test_on alone")
    files = DOWNLOAD.search(settings.root, "P[0-9]/*/*_data.pkl")
    if not files:
        raise DOWNLOAD.missing(settings.root, "P0/<sequence>/*_data.pkl")
    return [Source(file.stem, (file,), partial(_read, file, settings)) for file in files]


def _read(file: Path, settings: Settings) -> Iterator[Clip]:
    data = safe_pickle.load(file)
    if not data[f"emdb{settings.emdb_subset}"]:
        return
    name, smpl, camera = file.stem.removesuffix("_data"), data["smpl"], data["camera"]
    parameters = pose_matrices(np.hstack([smpl["poses_root"], smpl["poses_body"]])), smpl["trans"], smpl["betas"]
    clip = smpl_clip(name, FPS, parameters, read_gender(data["gender"]), settings.smpl_dir, y_up=True)
    images = Images(str(file.parent / "images"), "%05d.jpg")
    clip = filmed(clip, camera["extrinsics"], camera["intrinsics"], images, data["good_frames_mask"], y_up=True)
    yield replace(clip, has_stairs="stair" in name.lower())

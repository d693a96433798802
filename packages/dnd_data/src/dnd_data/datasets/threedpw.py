"""3DPW: hand-held video of one or two people, with gendered SMPL in a y-up world."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dnd_data.datasets.clips import Clip
from dnd_data.datasets.images import Images
from dnd_data.datasets.sources import Download, Settings, Source, Split, filmed, smpl_clip
from dnd_data.files import safe_pickle
from dnd_data.readers.estimators.amass import read_gender
from dnd_data.readers.estimators.fields import pose_matrices

DOWNLOAD = Download("3DPW", ("3dpw", "pw3d"), "https://virtualhumans.mpi-inf.mpg.de/3DPW")
FPS = 30.0


def sources(settings: Settings, split: Split) -> list[Source]:
    """One for each sequence."""
    files = DOWNLOAD.search(settings.root, f"sequenceFiles/{split}/*.pkl")
    if not files:
        raise DOWNLOAD.missing(settings.root, f"sequenceFiles/{split}/*.pkl")
    folders = {folder.name: folder for folder in DOWNLOAD.search(settings.root, "imageFiles/*_[0-9][0-9]")}
    for file in files:
        if file.stem not in folders:
            raise DOWNLOAD.missing(settings.root, f"imageFiles/{file.stem}")
    return [Source(file.stem, (file,), partial(_read, file, folders[file.stem], settings)) for file in files]


def _read(file: Path, image_folder: Path, settings: Settings) -> Iterator[Clip]:
    data = safe_pickle.load(file)
    images = Images(str(image_folder), "image_%05d.jpg")
    for actor, gender in enumerate(data["genders"] if "genders" in data else data["gender"]):
        parameters = pose_matrices(data["poses"][actor]), data["trans"][actor], data["betas"][actor]
        clip = smpl_clip(f"{file.stem}_{actor}", FPS, parameters, read_gender(gender), settings.smpl_dir, y_up=True)
        # The official evaluation's rule.
        valid = np.asarray(data["campose_valid"][actor]).astype(bool) & np.any(data["poses2d"][actor], axis=(1, 2))
        clip = filmed(clip, np.asarray(data["cam_poses"]), data["cam_intrinsics"], images, valid, y_up=True)
        yield replace(clip, has_stairs="stair" in file.stem.lower())

"""AMASS: motion capture as SMPL+H or SMPL-X, without a camera. It supplies the contact and force labels."""

from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np

from dnd_data.body import load_body, pose_joints
from dnd_data.datasets.clips import Clip
from dnd_data.datasets.sources import Download, Settings, Source, Split, smpl_clip
from dnd_data.errors import InputError
from dnd_data.geometry.signals import runs
from dnd_data.labels.takes import make_take
from dnd_data.readers.estimators import amass as amass_file
from dnd_data.records import PoseTrack

DOWNLOAD = Download("AMASS", ("amass",), "https://amass.is.tue.mpg.de")
# The usual split by subset, under the names of both releases. All other subsets train.
HELD_OUT: dict[Split, set[str]] = {
    "validation": {"humaneva", "mpi_hdm05", "hdm05", "sfu", "mpi_mosh", "mosh"},
    "test": {"transitions_mocap", "transitions", "ssm_synced", "ssm"},
}
SHORTEST_S = 0.5
LONGEST_FLIGHT_S = 1.0


def sources(settings: Settings, split: Split) -> list[Source]:
    """One for each `.npz` file. Those that give only a shape hold no clip."""
    folder = DOWNLOAD.folder(settings.root)
    # Only a folder of its own tells AMASS from other archives. A recursive search would not follow links to subsets.
    depths = (2, 3, 4) if folder.name.lower() in DOWNLOAD.folder_names else ()
    files = sorted(file for depth in depths for file in folder.glob("*/" * depth + "[!.]*.npz"))
    names = {file: file.relative_to(folder).as_posix() for file in files}
    chosen = {file: name for file, name in names.items() if _split_of(name) == split}
    if not chosen:
        subset = f"<{' or '.join(sorted(HELD_OUT[split]))}>" if split in HELD_OUT else "<subset>"
        raise DOWNLOAD.missing(settings.root, f"{subset}/<subject>/*.npz")
    return [Source(name, (file,), partial(_read, file, name, settings)) for file, name in chosen.items()]


def _split_of(name: str) -> Split:
    folders = set(name.lower().split("/"))
    return next((split for split, subsets in HELD_OUT.items() if folders & subsets), "train")


def _read(file: Path, name: str, settings: Settings) -> Iterator[Clip]:
    arrays = amass_file.load_arrays(file)
    if not amass_file.matches(arrays):
        return
    result = amass_file.parse(file, arrays)
    fps = next((rate for pattern, rate in settings.amass_rates.items() if fnmatch(name, pattern)), result.fps)
    if fps is None or not fps > 0:
        raise InputError(file, "it has no frame rate", "Give one in the data's amass_rates")
    (person,) = result.people
    betas = np.zeros(10) if person.betas is None else person.betas
    clip = smpl_clip(name, fps, (person.rotations, person.transl, betas), result.gender, settings.smpl_dir)
    for start, stop in runs(clip.valid):
        if stop - start >= SHORTEST_S * fps:
            yield _labelled(clip[start:stop], settings)


def _labelled(clip: Clip, settings: Settings) -> Clip:
    """At the experiment's rate, on a level floor, and labelled unless something else than that floor holds it up."""
    assert clip.rotations is not None
    body = load_body(settings.smpl_dir)
    track = PoseTrack(
        source=clip.name,
        fps=clip.fps,
        frame="world",
        rotations=clip.rotations,
        pelvis=clip.joints[:, 0],
        betas=clip.betas,
    )
    take = make_take(track, body, settings.fps)
    contact = take.contact.numpy()
    # Stairs, platforms and treadmills all look like flights that last too long.
    flights = [stop - start for start, stop in runs(contact.sum(-1) == 0)]
    has_floor = bool(contact.any()) and max(flights, default=0) <= LONGEST_FLIGHT_S * settings.fps
    return replace(
        clip,
        fps=settings.fps,
        valid=np.ones(len(take), bool),
        rotations=take.rotations.numpy(),
        joints=pose_joints(body.rest_joints(take.betas), take.rotations, take.pelvis)[1].numpy(),
        has_floor=has_floor,
        contact=contact * has_floor,
        force=take.force.numpy() * has_floor,
    )

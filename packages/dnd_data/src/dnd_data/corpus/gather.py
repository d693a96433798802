"""Every take of a split."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dnd_data import procedural
from dnd_data.body import Body
from dnd_data.labels.takes import Take, make_take, vary
from dnd_data.readers.mocap_folder import list_mocap

SHORTEST_TAKE = 16
_SYNTHETIC = (procedural.stand, procedural.squat, procedural.squat, procedural.jump, procedural.jump)


def gather_takes(
    mocap: Path | None,
    split: str,
    body: Body,
    fps: float,
    *,
    plates: Path | None = None,
    variations: int = 5,
    synthetic_takes: int = 300,
) -> Iterator[Take]:
    """A split's takes, the same ones each time. Without `mocap`, only procedural ones."""
    rng = np.random.default_rng(0)
    training = split == "train"
    files = [file for file in list_mocap(mocap) if file.split == split] if mocap else []
    for file in tqdm(files, desc=f"Preparing {split} takes"):
        track = file.read(body)
        if len(track) / track.fps * fps >= SHORTEST_TAKE:
            yield make_take(track, body, fps)
            yield from (vary(track, body, fps, rng) for _ in range(variations * training))
    for index in range(synthetic_takes if training else synthetic_takes // 10):
        track = _SYNTHETIC[index % len(_SYNTHETIC)](body, rng.standard_normal(10), rng, seconds=8.0, fps=fps)
        yield make_take(track, body, fps)

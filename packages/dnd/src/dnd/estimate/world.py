"""Stretches are simulated one by one, each in a world of its own. This puts them into one."""

from dataclasses import replace

import numpy as np
import torch

from dnd.estimate.clock import Rows
from dnd_data.records import Track
from dnd_data.simulate.cameras import ESCORT_OFFSET, look_at
from dnd_models.networks.rotations import about_vertical, heading

_HORIZONTAL = np.array([1.0, 1.0, 0.0])


def place_in_one_world(stretches: list[Rows], track: Track) -> list[Rows]:
    """The person's first second is centred on the origin, and the camera is taken to stay put between stretches."""
    if track.frame == "world":
        return _with_still_camera(stretches)
    # The first frames are the least sure, and an origin under them would pass their error on to all others.
    placed = [moved(stretches[0], np.eye(3), -stretches[0].com[: round(track.fps)].mean(0) * _HORIZONTAL)]
    for rows in stretches[1:]:
        last = placed[-1]
        turn = about_vertical(heading(torch.from_numpy(last.camera_rotation[-1] @ rows.camera_rotation[0].T))).numpy()
        placed.append(moved(rows, turn, (last.camera_position[-1] - turn @ rows.camera_position[0]) * _HORIZONTAL))
    return placed


def moved(rows: Rows, turn: np.ndarray, shift: np.ndarray) -> Rows:
    """A stretch after a turn (3, 3) about the vertical, and then a shift (3,)."""
    rotations = rows.rotations.copy()
    rotations[:, 0] = turn @ rotations[:, 0]
    return replace(
        rows,
        rotations=rotations,
        com=rows.com @ turn.T + shift,
        force=rows.force @ turn.T,
        camera_rotation=turn @ rows.camera_rotation,
        camera_position=rows.camera_position @ turn.T + shift,
    )


def _with_still_camera(stretches: list[Rows]) -> list[Rows]:
    """World-frame input keeps its axes, and gets one camera that stands back far enough to see all of it."""
    com = np.concatenate([rows.com for rows in stretches])
    centre = 0.5 * (com.min(0) + com.max(0))
    position = centre + ESCORT_OFFSET * (1 + np.linalg.norm(com - centre, axis=-1).max() / 3)
    rotation = look_at(position, centre)
    return [
        replace(
            rows,
            camera_rotation=np.tile(rotation, (len(rows.com), 1, 1)),
            camera_position=np.tile(position, (len(rows.com), 1)),
        )
        for rows in stretches
    ]

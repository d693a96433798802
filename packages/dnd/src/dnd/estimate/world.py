"""One world for everybody in a recording.

Each stretch is planned in a world of its own. They are taken in turn, the most prominent person first: whoever is seen
first in a frame settles the camera's pose there, and everybody after them is placed by it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from dnd.estimate.camera_travel import CameraTravel, relative_motion
from dnd.estimate.rows import Rows
from dnd.estimate.stretches import Stretch
from dnd_data.geometry.directions import turned
from dnd_data.geometry.signals import bridge, interpolate, orthonormalize
from dnd_data.records import Track
from dnd_data.simulate.cameras import ESCORT_OFFSET, look_at
from dnd_models.networks.rotations import about_vertical, heading
from dnd_models.planning.course import Course

# Two floors are one if their heights differ by less than this, and this share of the distance to the camera.
SAME_FLOOR_M, SAME_FLOOR_PER_M = 0.15, 0.06
MOST_SCENE_POINTS = 20_000
_HORIZONTAL = np.array([1.0, 1.0, 0.0])


class Placement(NamedTuple):
    """A turn (3, 3) about the vertical, and then a shift (3,)."""

    turn: np.ndarray
    shift: np.ndarray


class World:
    """The camera's pose in each row of a recording, (T, ...), NaN until somebody is seen there."""

    def __init__(self, recording: Track) -> None:
        self._recording, frames = recording, len(recording)
        self.camera_rotation, self.camera_position = np.full((frames, 3, 3), np.nan), np.full((frames, 3), np.nan)
        self._metres_per_unit, self._measured = np.full(frames, np.nan), np.zeros(frames, bool)
        self._floors = [0.0]

    @property
    def settled(self) -> np.ndarray:
        return np.isfinite(self.camera_position[:, 0])

    @property
    def lowest_floor(self) -> float:
        return min(self._floors)

    def shares(self, stretch: Stretch) -> np.ndarray:
        """The stretch's frames (T,), on the model's clock, in which the camera is already settled."""
        return interpolate(self.settled.astype(float), stretch.at) > 0.99

    def imposed_on(self, own: CameraTravel, stretch: Stretch) -> CameraTravel:
        """A stretch's own, with the camera as it is already settled."""
        shared = self.shares(stretch)
        if not shared.any():
            return own
        rotation = orthonormalize(interpolate(bridge(self.camera_rotation), stretch.at))
        turns, steps = relative_motion(rotation, interpolate(bridge(self.camera_position), stretch.at))
        both = shared[1:] & shared[:-1]
        if self._recording.camera_is_still or self._recording.camera_stays_put:
            steps = own.steps  # The settled path may be that of somebody else's treadmill.
        # The vertical must not jump where the settled frames end.
        correction = bridge(np.where(shared[:, None], rotation[:, 2] - own.up, np.nan))
        return replace(
            own,
            up=(own.up + correction) / np.linalg.norm(own.up + correction, axis=1, keepdims=True),
            turns=np.where(both[:, None, None], turns, own.turns),
            steps=np.where(both[:, None], steps, own.steps),
            measured=np.where(shared, interpolate(self._measured.astype(float), stretch.at) > 0.5, own.measured),
            doubts={why: rows & ~shared for why, rows in own.doubts.items()},
        )

    def camera_height(self, stretch: Stretch) -> float:
        """The settled camera's mean height during a stretch, or NaN."""
        heights = self.camera_position[stretch.rows, 2]
        return float(np.nanmean(heights)) if np.isfinite(heights).any() else np.nan

    def place(self, course: Course, stretch: Stretch, found: CameraTravel) -> Placement:
        """Where a course on the input's clock belongs. This settles the camera in its rows."""
        rows = np.arange(len(self.settled))[stretch.rows]
        rotation, position, com = (x[0].numpy() for x in (course.camera_rotation, course.camera_position, course.com))
        if self.settled.any():
            placement = self._by_camera(rows, rotation, position, com)
        else:  # The first frames are the least sure, and an origin under them would pass their error on to all others.
            placement = Placement(np.eye(3), -com[: round(course.fps)].mean(0) * _HORIZONTAL)
        fresh = ~self.settled[rows]
        self.camera_rotation[rows[fresh]] = placement.turn @ rotation[fresh]
        self.camera_position[rows[fresh]] = position[fresh] @ placement.turn.T + placement.shift
        self._metres_per_unit[rows[fresh]] = stretch.on_rows(found.metres_per_unit)[fresh]
        self._measured[rows[fresh]] = stretch.on_rows(found.measured)[fresh]
        return placement

    def scene_points(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The scene's surest points (P, 3) and their colours, each placed by a camera that saw it."""
        recording, sized = self._recording, np.flatnonzero(np.isfinite(self._metres_per_unit))
        scene = recording.scene
        if scene is None or recording.camera_rotation is None or recording.camera_position is None or not len(sized):
            return None
        rows = sized[np.searchsorted(sized, scene.rows.mean(1)).clip(max=len(sized) - 1)]
        from_camera = turned(recording.camera_rotation[rows].mT, scene.points - recording.camera_position[rows])
        from_camera = turned(self.camera_rotation[rows], from_camera * self._metres_per_unit[rows, None])
        usable = (scene.piece[rows] == scene.piece[scene.rows[:, 1]]) & (np.linalg.norm(from_camera, axis=1) < 60)
        kept = np.flatnonzero(usable)[np.argsort(scene.depth_deviation[usable])[:MOST_SCENE_POINTS]]
        return (from_camera + self.camera_position[rows])[kept], scene.colours[kept]

    def _by_camera(self, rows: np.ndarray, rotation: np.ndarray, position: np.ndarray, com: np.ndarray) -> Placement:
        settled = np.flatnonzero(self.settled)
        nearest = settled[np.abs(settled - rows.mean()).argmin()]
        own = int(np.clip(nearest, rows[0], rows[-1]) - rows[0])
        true_rotation, true_position, is_measured = self._carried(nearest, rows[own])
        turn = about_vertical(heading(torch.from_numpy(true_rotation @ rotation[own].T))).numpy()
        shift = true_position - turn @ position[own]
        floor = min(self._floors, key=lambda height: abs(height - shift[2]))
        tolerance = SAME_FLOOR_M + SAME_FLOOR_PER_M * np.linalg.norm(com - position, axis=1).mean()
        if is_measured and abs(shift[2] - floor) > tolerance:
            self._floors.append(shift[2])
        else:
            shift[2] = floor if is_measured else 0.0
        return Placement(turn, shift)

    def _carried(self, settled: int, row: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """The camera's pose in `row`, carried over from a settled one; and whether its height there is measured."""
        recording, rotation, position = self._recording, self.camera_rotation[settled], self.camera_position[settled]
        between = slice(min(settled, row), max(settled, row) + 1)
        if settled == row or recording.camera_is_still:
            return rotation, position, not any(between.start < cut < between.stop for cut in recording.cuts)
        is_cut = any(between.start < cut < between.stop for cut in recording.cuts)
        if is_cut or recording.camera_rotation is None or np.isnan(recording.camera_rotation[between]).any():
            return rotation, position, False
        world_from_fixed = rotation @ recording.camera_rotation[settled].T
        rotation = world_from_fixed @ recording.camera_rotation[row]
        if recording.camera_position is None or (recording.scene and np.ptp(recording.scene.piece[between]) > 0):
            return rotation, position, recording.camera_stays_put
        travel = (recording.camera_position[row] - recording.camera_position[settled]) * self._metres_per_unit[settled]
        return rotation, position + world_from_fixed @ np.nan_to_num(travel), bool(np.isfinite(travel).all())


def with_still_camera(stretches: list[Rows]) -> list[Rows]:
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

"""A simulated stretch as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from dnd_models.planning.course import Course
from dnd_models.records import WorldMotion


@dataclass(frozen=True)
class Rows:
    """A stretch in the world, one row to an input frame."""

    rotations: np.ndarray
    com: np.ndarray
    force: np.ndarray
    """(T, C, 3), in body weights."""
    points: np.ndarray
    contact: np.ndarray
    camera_rotation: np.ndarray
    camera_position: np.ndarray
    ground: np.ndarray

    @classmethod
    def of(cls, course: Course, motion: WorldMotion, start: int = 0) -> "Rows":
        """The first sample of a batch. The motion begins at the course's frame `start`."""
        planned = (course.contact, course.camera_rotation, course.camera_position, course.ground)
        return cls(
            *(values[0].numpy() for values in (motion.rotations, motion.com, motion.force, motion.points)),
            *(values[0, start : start + motion.com.shape[1]].numpy() for values in planned),
        )

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(**{name: values[rows] for name, values in vars(self).items()})

    def followed_by(self, other: "Rows") -> "Rows":
        return Rows(**{name: np.concatenate([values, getattr(other, name)]) for name, values in vars(self).items()})

    def moved(self, turn: np.ndarray, shift: np.ndarray) -> "Rows":
        """After a turn (3, 3) about the vertical, and then a shift (3,)."""
        rotations = self.rotations.copy()
        rotations[:, 0] = turn @ rotations[:, 0]
        return replace(
            self,
            rotations=rotations,
            com=self.com @ turn.T + shift,
            force=self.force @ turn.T,
            points=self.points @ turn.T + shift,
            camera_rotation=turn @ self.camera_rotation,
            camera_position=self.camera_position @ turn.T + shift,
            ground=self.ground + shift[2],
        )

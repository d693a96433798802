"""The curves that every kind of event is found in and measured on, each computed once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnd.analysis.anatomy import LEG_ANGLES, SIDES, joint_coordinates, midpoint, trunk_lean
from dnd.analysis.gait import Stance, find_stances, foot_loads, loaded_feet
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, JOINT_NAMES

HIP, KNEE, ANKLE = range(3)


def is_carried(contact_name: str) -> bool:
    """Whether this column holds the force of a carried load, which is no support."""
    return contact_name.endswith("_load")


@dataclass(frozen=True, eq=False)
class Curves:
    """Pairs are left, then right. Rows hold NaN where the person is absent."""

    motion: Motion

    @property
    def fps(self) -> float:
        return self.motion.fps

    @cached_property
    def present(self) -> np.ndarray:
        return self.motion.present

    @cached_property
    def loads(self) -> np.ndarray:
        """(T, 2), each foot's vertical force in body weights."""
        return np.where(self.present[:, None], foot_loads(self.motion), np.nan)

    @cached_property
    def loaded(self) -> np.ndarray:
        """(T, 2)"""
        return loaded_feet(self.motion)

    @cached_property
    def on_feet(self) -> np.ndarray:
        """(T,), at least one foot is loaded."""
        return self.loaded[:, 0] | self.loaded[:, 1]

    @cached_property
    def stances(self) -> list[Stance]:
        return find_stances(self.loads, self.fps)

    @cached_property
    def trusted(self) -> np.ndarray:
        """(T,)"""
        return self.motion.reliable & np.isfinite(self.loads).all(1)

    @cached_property
    def angles(self) -> np.ndarray:
        """(T, 2, 3), hip flexion, knee flexion and ankle dorsiflexion, in degrees."""
        return np.degrees(self._legs[0])

    @cached_property
    def moments(self) -> np.ndarray:
        """(T, 2, 3), in N·m/kg: hip extension, knee extension and ankle plantarflexion, which hold a person up."""
        return -self._legs[1] / self.motion.mass

    @cached_property
    def lean(self) -> np.ndarray:
        """(T,), of the trunk, in degrees."""
        return np.degrees(trunk_lean(self.motion))

    @cached_property
    def hip_height(self) -> np.ndarray:
        """(T,), of the point between the hip joints, in the world."""
        return midpoint(self.motion, "hip")[:, 2]

    @cached_property
    def com_velocity(self) -> np.ndarray:
        """(T, 3)"""
        com = self.motion.com
        return np.gradient(com, axis=0) * self.fps if len(com) > 1 else np.zeros_like(com)

    @cached_property
    def leg_length(self) -> float:
        """From the hip to the ankle, in metres."""
        leg = self.motion.rest_joints[[JOINT_NAMES.index(f"left_{part}") for part in ("hip", "knee", "ankle")]]
        return float(np.linalg.norm(np.diff(leg, axis=0), axis=1).sum())

    def support(self, *parts: str) -> np.ndarray:
        """(T,), the force on the supports whose names end in one of `parts`, in body weights. Zero without any."""
        columns = [index for index, name in enumerate(self.motion.contact_names) if name.endswith(parts)]
        return np.linalg.norm(self.motion.grf[:, columns], axis=-1).sum(1) / (self.motion.mass * GRAVITY)

    def frames(self, seconds: float) -> int:
        return max(1, round(seconds * self.fps))

    def is_trusted(self, start: int, stop: int) -> bool:
        return bool(self.trusted[max(start, 0) : stop].all())

    @cached_property
    def _legs(self) -> np.ndarray:
        """(2, T, 2, 3): angles, then moments."""
        joints = tuple(f"{side}_{name.partition('_')[0]}" for side in SIDES for name in LEG_ANGLES)
        coordinates = joint_coordinates(self.motion, joints)
        legs = np.array([[coordinates[f"{side}_{name}"] for name in LEG_ANGLES] for side in SIDES])
        return legs.transpose(2, 3, 0, 1)

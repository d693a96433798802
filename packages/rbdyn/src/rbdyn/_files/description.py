"""What a robot's file says, whatever its format. Poses are (4, 4), and named target first."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rbdyn._tree import Point, Sphere

MOST_BODIES = 5000


class Mass(NamedTuple):
    """Moments are about a frame's origin, so that they add."""

    mass: float = 0.0
    first_moment: np.ndarray = np.zeros(3)
    inertia: np.ndarray = np.zeros((3, 3))

    @classmethod
    def at(cls, pose: np.ndarray, mass: float, central_inertia: np.ndarray) -> "Mass":
        rotation, com = pose[:3, :3], pose[:3, 3]
        return cls(mass, mass * com, rotation @ central_inertia @ rotation.T + _point_inertia(mass, com))

    def plus(self, other: "Mass") -> "Mass":
        return Mass(self.mass + other.mass, self.first_moment + other.first_moment, self.inertia + other.inertia)

    @property
    def com(self) -> np.ndarray:
        return self.first_moment / self.mass if self.mass else np.zeros(3)

    @property
    def central_inertia(self) -> np.ndarray:
        return self.inertia - _point_inertia(self.mass, self.com)


class JointProperties(NamedTuple):
    """One number of each for all of a joint's entries of v."""

    armature: float = 0.0
    damping: float = 0.0
    lower_limits: float = -math.inf
    upper_limits: float = math.inf
    effort_limits: float = math.inf
    velocity_limits: float = math.inf

    def with_follower(self, other: "JointProperties", factor: float, shift: float) -> "JointProperties":
        """A leader moves its follower's rotor and damper too, and stops where that does."""
        if factor == 0:
            return self
        lower, upper = sorted((limit - shift) / factor for limit in (other.lower_limits, other.upper_limits))
        if max(self.lower_limits, lower) >= min(self.upper_limits, upper):
            lower, upper = -math.inf, math.inf  # Such a follower's limits were never meant to act.
        return self._replace(
            armature=self.armature + factor**2 * other.armature,
            damping=self.damping + factor**2 * other.damping,
            lower_limits=max(self.lower_limits, lower),
            upper_limits=min(self.upper_limits, upper),
        )


@dataclass
class Body:
    """A link with all the links that are fixed to it."""

    name: str
    parent: int
    joint_name: str
    joint_type: str
    parent_from_body: np.ndarray  # At rest.
    axis: np.ndarray
    mass: Mass = field(default_factory=Mass)


@dataclass
class Description:
    bodies: list[Body] = field(default_factory=list)
    points: list[tuple[Point, np.ndarray]] = field(default_factory=list)
    spheres: list[Sphere] = field(default_factory=list)
    touches_ground: bool = False
    joints: dict[str, JointProperties] = field(default_factory=dict)
    followers: dict[str, tuple[str, float, float]] = field(default_factory=dict)  # Leader, factor and shift.
    keyframes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # Each joint's part of q.
    left_out: dict[str, None] = field(default_factory=dict)  # What is not modelled, in order and once each.

    def add_body(self, body: Body) -> int:
        if len(self.bodies) == MOST_BODIES:
            raise ValueError(f"it has over {MOST_BODIES:,} joints. Give the file of one robot.")
        self.bodies.append(body)
        return len(self.bodies) - 1

    def add_point(self, name: str, body: int, body_from_point: np.ndarray) -> None:
        self.points.append((Point(name, body, body_from_point[:3, :3]), body_from_point[:3, 3]))

    def add_shape(self, name: str, body: int, body_from_shape: np.ndarray, kind: str, size: np.ndarray) -> None:
        """The spheres that touch a plane just as this shape does. `size` holds radii and half lengths."""
        if kind == "box":
            centres, radius = size[:3] * list(itertools.product((-1, 1), repeat=3)), 0.0
        elif kind in ("sphere", "capsule"):
            centres, radius = (
                np.zeros((1, 3)) if kind == "sphere" else size[1] * np.array([[0, 0, 1], [0, 0, -1]]),
                size[0],
            )
        else:
            self.leave_out(f"contact of {kind} shapes (add points with `with_point`)")
            return
        for index, centre in enumerate(centres @ body_from_shape[:3, :3].T + body_from_shape[:3, 3]):
            point = Point(name if kind == "sphere" else f"{name}/{index}", body, body_from_shape[:3, :3], float(radius))
            self.spheres.append(Sphere(point, tuple(centre.tolist())))

    def outer_spheres(self) -> tuple[str, ...]:
        """Of spheres that share a centre in every pose, as capsules' ends do at a joint, the largest or else the last.

        It holds the others off the ground, so they would only slow the solver.
        """
        pivots: list[tuple[int, tuple[float, ...]]] = []  # Each body's origin, on the first body to which it is fixed.

        def place(body: int, offset: Any) -> tuple[int, tuple[float, ...]]:
            rounded = tuple(round(float(x), 9) for x in offset)
            return pivots[body] if body >= 0 and not any(rounded) else (body, rounded)

        for index, body in enumerate(self.bodies):
            slides = body.joint_type in ("floating", "prismatic")
            pivots.append((index, ()) if slides else place(body.parent, body.parent_from_body[:3, 3]))
        by_radius = sorted(self.spheres, key=lambda sphere: sphere.point.radius)
        outer = set({place(point.body, offset): point.name for point, offset in by_radius}.values())
        return tuple(point.name for point, _ in self.spheres if point.name in outer)

    def leave_out(self, what: str) -> None:
        self.left_out[what] = None

    def arrays(self) -> dict[str, Any]:
        """Arguments for `Model.from_arrays`."""
        return {
            "parents": [body.parent for body in self.bodies],
            "joint_types": [body.joint_type for body in self.bodies],
            "names": [body.name for body in self.bodies],
            "joint_names": [body.joint_name for body in self.bodies],
            "axes": [body.axis for body in self.bodies],
            "rotations": [body.parent_from_body[:3, :3] for body in self.bodies],
            "offsets": [body.parent_from_body[:3, 3] for body in self.bodies],
            "masses": [body.mass.mass for body in self.bodies],
            "coms": [body.mass.com for body in self.bodies],
            "inertias": [body.mass.central_inertia for body in self.bodies],
        }


class Names:
    """Hands out names that differ from each other, and from those that are reserved."""

    def __init__(self, reserved: Collection[str]) -> None:
        self._taken, self._repeats = set(reserved), itertools.count(2)

    def fresh(self, wish: str, suffix: str = "") -> str:
        name = wish + suffix if wish in self._taken else wish
        while name in self._taken:
            name = f"{wish}{suffix}_{next(self._repeats)}"
        self._taken.add(name)
        return name


def pose_of(rotation: np.ndarray | None = None, position: np.ndarray | None = None) -> np.ndarray:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = np.eye(3) if rotation is None else rotation, 0.0 if position is None else position
    return pose


def turn_about(axis: np.ndarray, angle: float) -> np.ndarray:
    """The rotation matrix. The axis has unit length."""
    along = np.outer(axis, axis)
    return along + math.cos(angle) * (np.eye(3) - along) + math.sin(angle) * np.cross(np.eye(3), axis)


def _point_inertia(mass: float, position: np.ndarray) -> np.ndarray:
    return mass * (position @ position * np.eye(3) - np.outer(position, position))

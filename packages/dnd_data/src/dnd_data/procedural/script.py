"""What a person sets out to do. Axes are those of the rest pose: x to the left, y up, z forward."""

import numpy as np

from dnd_data.geometry.directions import Y, Z, about, turned
from dnd_data.procedural.curve import Curve
from dnd_data.procedural.figure import Figure

RATE = 120  # Ticks per second, at which forces are scripted.
OUTWARD = np.array([1.0, -1.0])

# Shoulder flexion, abduction and inward twist, then elbow flexion.
ARM_POSES = {
    name: np.radians(angles)
    for name, angles in {
        "hanging": (0, 9, 15, 15), "crossed": (30, 8, 72, 108), "on_hips": (-15, 45, 65, 85),
        "forward": (85, 4, 20, 10), "overhead": (160, 15, 20, 15), "at_chest": (22, 10, 32, 115),
        "out": (5, 75, 0, 15), "ready": (25, 15, 15, 65), "at_ears": (105, 50, 0, 135), "back": (-45, 14, 10, 15),
        "on_thighs": (12, 8, 25, 55), "on_armrests": (-20, 20, 5, 85), "pulled_up": (25, 35, -10, 135),
        "dipped": (-50, 18, 15, 105), "propped": (5, 12, 15, 15),
    }.items()
}  # fmt: skip


class Script:
    """Curves over time, and the vertical force, written from the start to `now`. Pairs are left, then right.

    It begins with a random person at ease. `variety` scales how unusual their stance and posture may be.
    """

    def __init__(self, figure: Figure, rng: np.random.Generator, *, width: float, variety: float = 1.0) -> None:
        self.figure, self.rng, self.variety = figure, rng, variety
        self.force: list[float] = []
        """Vertical, in body weights, at each tick. It is bent as little as needed to meet the anchors."""
        self.anchors: list[int] = []
        """Ticks at which `knee` and `crouch` set the body's height."""
        self.flights: list[tuple[int, int]] = []
        self.supports: list[tuple[str, float, float]] = []
        """The seat or a knee, by its name in `SUPPORT_JOINTS`, and the times between which it rests on something."""
        self.floor = Curve(0.0)
        """The height of the surface under the feet."""
        self.grip, self.handholds = Curve(0.0), np.zeros((2, 3))
        """From 0 to 1, how far the palms have gone from where the arms' pose puts them to their handholds."""
        self.aloft, self.pelvis_height = Curve(0.0), Curve(0.0)
        """From 0 to 1, how far the body's height follows `pelvis_height` instead of the legs."""

        self.toe_out = OUTWARD * (0.12 + 0.35 * max(width - 0.2, 0) + self._spread(0.1) + self._spread(0.04, 2))
        self.knee_out = self.toe_out + OUTWARD * self._spread(0.08)
        ankles = np.column_stack([OUTWARD * width / 2, [0, 0], OUTWARD * self._spread(rng.choice([0.01, 0.02, 0.08]))])
        self._sole = turned(about(Y, self.toe_out), (figure.ball - figure.heel) * [1, 0, 1])
        self.feet = [Curve(ball) for ball in ankles + turned(about(Y, self.toe_out), figure.ball * [1, 0, 1])]
        """The point under the ball of each foot, were the foot level."""
        self.pitch = [Curve(0.0), Curve(0.0)]
        """Of each foot: positive raises the heel, negative the toes."""
        self.pressure = Curve(self.under_feet())
        """The centre of pressure."""
        self.knee = Curve(rng.uniform(0.05, 0.22))
        """Flexion of the straighter knee, before crouching."""
        self.crouch = Curve(0.0)
        """How far the hips are lowered from there, in metres."""

        self.upright = float(0.02 + self._spread(0.04))
        self.lean = Curve(self.upright)
        self.curl = rng.uniform(0.25, 0.6)
        """The spine's share of the lean. The rest is the pelvis's."""
        self.pelvis, self.spine, self.head = (Curve(self._spread(size, 3)) for size in (0.025, 0.03, 0.07))
        """Further turns about x, y and z."""
        self.arms = Curve(self.arm_pose("hanging"))
        self.wrists = Curve(self._spread(0.2, (2, 3)))

        liveliness = variety * rng.uniform(0.1, 1.3)
        self.pressure.wander(rng, liveliness * np.array([0.006, 0, 0.008]), fastest_hz=0.9)
        for curve, size in ((self.lean, 0.015), (self.pelvis, 0.012), (self.spine, 0.03), (self.arms, 0.03)):
            curve.wander(rng, liveliness * size)
        self.head.wander(rng, liveliness * np.array([0.1, 0.25, 0.04]))

    @property
    def now(self) -> float:
        return len(self.force) / RATE

    def under_feet(self, left_share: float = 0.5, towards_ball: float = 0.45) -> np.ndarray:
        """(3,): a point between the feet, as they were last placed."""
        soles = np.array([foot.value for foot in self.feet]) - (1 - towards_ball) * self._sole
        return np.array([left_share, 1 - left_share]) @ soles * [1, 0, 1]

    def arm_pose(self, left: str, right: str | None = None) -> np.ndarray:
        """(2, 4): one person's way of taking poses from `ARM_POSES`."""
        angles = np.array([ARM_POSES[left], ARM_POSES[right or left]])
        return angles + (self._spread(0.08, 4) + self._spread(0.04, (2, 4))) * [1, 0.4, 1, 1]

    def carry_feet(self, forward: float, leftward: float, start: float, stop: float) -> None:
        """Move both feet over the floor."""
        for foot in self.feet:
            foot.move(foot.value + forward * np.eye(3)[Z] + [leftward, 0, 0], start, stop)

    def hold(self, seconds: float) -> None:
        """Let time pass while the legs follow `knee` and `crouch`."""
        ticks = max(round(seconds * RATE), 1)
        marks = np.linspace(0, ticks, round(seconds / 0.1) + 1, endpoint=False)
        self.anchors += [len(self.force) + int(mark) for mark in marks]
        self.force += [1.0] * ticks

    def anchor(self) -> None:
        """Fix the body's height at this instant."""
        self.anchors.append(len(self.force))

    def _spread(self, deviation: float, shape: int | tuple[int, ...] = ()) -> np.ndarray:
        return self.variety * deviation * self.rng.standard_normal(shape).clip(-2, 2)

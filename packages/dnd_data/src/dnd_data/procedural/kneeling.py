"""Going down on one knee or on both, and getting up."""

import numpy as np

from dnd_data.body import Body
from dnd_data.geometry.directions import X, Y, Z
from dnd_data.procedural.curve import Curve
from dnd_data.procedural.figure import Figure
from dnd_data.procedural.resting import perform_resting
from dnd_data.procedural.script import OUTWARD, Script
from dnd_data.records import PoseTrack

_UP = np.eye(3)[Y]
_KNEES = ("left_knee", "right_knee")
_ON_TOES = 1.3  # The pitch of a kneeling leg's foot.
_KNEE_HEIGHT = 0.14  # Of the thigh's length, from the floor to the centre of a knee that rests on it.


def kneel(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """A step back and down on to that knee, at times then on to the other too, and the same way up."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.18, 0.26), variety=0.6)
    script.knee_out = 0.3 * script.knee_out
    script.arms.move(script.arm_pose(rng.choice(["hanging", "hanging", "on_hips", "ready", "crossed"])), -2, -1)
    kneeler, start = _Kneeler(script), rng.uniform(0.5, 2.5)
    script.hold(1.0)
    while script.now < start + seconds + 2:
        kneeler.kneel(int(rng.integers(2)), rng.uniform(0.9, 1.3), on_both=rng.random() < 0.45)
        script.hold(rng.uniform(0.3, 1.0))
    hips = script.figure.hips.mean(0)
    return perform_resting(script, kneeler.place, hips, "kneel", seconds=seconds, fps=fps, start=start)


class _Kneeler:
    """`place` is the path of the middle of the hips."""

    def __init__(self, script: Script) -> None:
        self._script, figure = script, script.figure
        hips = figure.pelvis_height(float(script.knee.value)) + figure.hips[0, Y]
        self._standing = np.array([0.0, hips, 0.03])
        self._kneeling = np.array([0.0, (1 + _KNEE_HEIGHT) * figure.thigh, -0.55 * figure.thigh])
        self._lunging = np.array([0.0, 0.66 * hips, -0.35 * figure.thigh])
        self.place = Curve(self._standing)
        self._homes = [foot.value for foot in script.feet]
        self._toes_behind = self._kneeling[Z] - 1.03 * figure.shank

    def kneel(self, side: int, pace: float, on_both: bool) -> None:
        script, rng = self._script, self._script.rng
        on_front_foot = script.under_feet(side, 0.2)
        script.pressure.move(on_front_foot, script.now, script.now + 0.4)
        script.hold(0.4)
        self._step(side, 0.9 * pace, back=True)
        self._go(self._lunging, 0.6, script.now - 0.1 * pace, 1.1 * pace)
        script.hold(0.9 * pace)
        between = 0.75 * on_front_foot + 0.25 * script.feet[side].value
        script.pressure.move(between, script.now, script.now + 0.6 * pace)
        self._go(self._kneeling, 0.15, script.now - 0.2 * pace, 1.1 * pace)
        script.hold(0.75 * pace)

        down = script.now
        script.lean.move(rng.uniform(0, 0.3), down + 0.2, down + 1.0)
        script.hold(0.4 if on_both else rng.uniform(0.6, 3.0))
        if on_both:
            self._on_both_knees(1 - side, pace)
        self._go(self._lunging, 0.6, script.now, 1.1 * pace)
        script.supports.append((_KNEES[side], down, script.now + 0.15 * pace))
        script.pressure.move(on_front_foot, script.now + 0.3 * pace, script.now + 0.9 * pace)
        script.hold(0.9 * pace)
        self._step(side, 0.9 * pace, back=False)
        self._go(self._standing, script.upright, script.now, 1.1 * pace)
        script.hold(0.9 * pace)
        script.pressure.move(script.under_feet(), script.now, script.now + 0.4)
        script.hold(0.4)

    def _on_both_knees(self, side: int, pace: float) -> None:
        """Bring this side's foot back beside the other one, stay, and bring it forward again."""
        script = self._script
        over_other_knee = self._kneeling - 0.06 * OUTWARD[side] * np.eye(3)[X]
        starts = []
        for back in (True, False):
            self._go(over_other_knee, 0.05, script.now, 0.5 * pace)
            script.hold(0.4 * pace)
            starts.append(script.now)
            self._step(side, pace, back)
            self._go(self._kneeling, 0.0 if back else 0.15, script.now + 0.8 * pace, 0.5 * pace)
            script.hold(pace + (script.rng.uniform(0.6, 2.5) if back else 0.3))
        script.supports.append((_KNEES[side], starts[0] + 0.85 * pace, starts[1] + 0.15 * pace))

    def _step(self, side: int, seconds: float, back: bool) -> None:
        script, home = self._script, self._homes[side]
        foot, start, lift = script.feet[side], script.now, 0.06 * _UP
        target = np.array([script.figure.hips[side, X], 0, self._toes_behind]) if back else home
        foot.move(foot.value + lift, start, start + 0.3 * seconds)
        foot.move(target + lift, start + 0.05 * seconds, start + 0.95 * seconds)
        foot.move(target, start + 0.7 * seconds, start + seconds)
        script.pitch[side].move(_ON_TOES * back, start, start + seconds)

    def _go(self, place: np.ndarray, lean: float, start: float, seconds: float) -> None:
        self.place.move(place, start, start + seconds)
        self._script.lean.move(lean, start, start + seconds)

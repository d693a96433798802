"""Sitting down, sitting, and rising."""

import numpy as np

from dnd_data.body import Body
from dnd_data.geometry.directions import X, Y, Z
from dnd_data.procedural.curve import Curve
from dnd_data.procedural.figure import Figure
from dnd_data.procedural.resting import perform_resting
from dnd_data.procedural.script import OUTWARD, Script
from dnd_data.records import PoseTrack

_UP, _FORWARD = np.eye(3)[Y], np.eye(3)[Z]
_TOUCH = 0.14  # A seat is soft: it carries for this share of the time of a rise or a descent.
_HIGHEST_SEAT = 0.86  # Of the leg's length.


def sit(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """Rises from a seat of 35 to 80 cm, from five in a hurry to a slow one, and sitting in between.

    The arms are crossed, free, on the thighs, or push on armrests. The feet may be stretched out, lifted or dangle.
    """
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.15, 0.36))
    sitter = _Sitter(script)
    hurries = rng.random() < 0.45
    pace = rng.uniform(0.58, 1.0) if hurries else rng.uniform(1.0, 2.0)
    start = rng.uniform(0.5, 4.0)
    script.hold(1.2)
    while script.now < start + seconds + 2:
        sitter.sit_down(pace * rng.uniform(1.0, 1.25))
        if hurries:
            sitter.touch_seat(rng.triangular(0, 0, 0.6))
        else:
            sitter.stay(rng.choice([1.0, 2.5, 6.0]) * rng.uniform(0.7, 1.3))
        sitter.rise(pace * rng.uniform(0.92, 1.08))
        script.hold(rng.uniform(0, 0.3) if hurries else rng.uniform(0.3, 1.5))
    return perform_resting(script, sitter.place, script.figure.seat, "sit", seconds=seconds, fps=fps, start=start)


class _Sitter:
    """One person's way with one chair, which stands behind their feet. `place` is the path of their seat."""

    def __init__(self, script: Script) -> None:
        self._script, self._rng = script, script.rng
        figure, rng = script.figure, script.rng
        height = rng.uniform(0.4, 0.5) if rng.random() < 0.55 else rng.uniform(0.35, 0.8)
        height = min(height, _HIGHEST_SEAT * figure.leg_length)
        self._hips_above_ankles = height + (figure.hips[:, Y] - figure.seat[Y] + figure.heel[:, Y]).mean()
        self._farthest = np.sqrt((0.96 * figure.leg_length) ** 2 - self._hips_above_ankles**2)
        self._behind = min(figure.leg_length * rng.uniform(0.25, 0.4), 0.7 * self._farthest)
        self._chair = np.array([0.0, height, figure.seat[Z] - self._behind - 0.02])
        self._standing = figure.seat + figure.pelvis_height(float(script.knee.value)) * _UP + 0.02 * _FORWARD
        self.place = Curve(self._standing)
        self._feet = [foot.value for foot in script.feet]
        self._bow = rng.uniform(0.75, 1.15) * 2.3 * self._behind
        self._slouch, self._recline = rng.uniform(0, 0.35), rng.uniform(-0.3, 0.1)
        self._pelvis, self._spine = script.pelvis.value, script.spine.value
        self._sat_at = self._unbending_s = 0.0

        self._arms = rng.choice(["crossed", "crossed", "free", "on_thighs", "on_armrests"])
        self._pushes = self._arms == "on_armrests"
        if self._pushes:
            rest = self._chair + np.array([0, rng.uniform(0.18, 0.25), rng.uniform(0.14, 0.24)])
            script.handholds = rest + OUTWARD[:, None] * np.eye(3)[X] * (figure.shoulders[0, X] + 0.09)
            self._bow *= 0.8
        self._move_arms(self._arms if self._arms == "crossed" else "hanging", -2, -1)

    def sit_down(self, seconds: float) -> None:
        script, start = self._script, self._script.now
        stop = start + seconds
        self.place.move(self._chair, start, stop)
        script.lean.move(self._bow, start - 0.05 * seconds, start + 0.8 * seconds)
        script.pressure.move(self._pressure_by_seat(), start + 0.3 * seconds, start + 0.85 * seconds)
        if self._arms != "crossed":
            self._move_arms("ready" if self._arms == "free" else self._arms, start, stop)
        if self._pushes:
            script.grip.move(1, start + 0.1 * seconds, start + 0.55 * seconds)
        self._sat_at, self._unbending_s = stop - _TOUCH * seconds, 0.1 + 0.5 * seconds
        script.hold(seconds * (1 - _TOUCH))

    def touch_seat(self, seconds: float) -> None:
        """Rock back and come forward again. If there is time, the feet may leave the floor."""
        script, start = self._script, self._script.now
        self._settle(self._recline)
        if seconds > 0.2 and self._recline < -0.12:
            self._move_feet(0.07 * _UP, 0, start + 0.6 * self._unbending_s, 0.25)
            self._move_feet(0 * _UP, 0, start + 0.6 * self._unbending_s + seconds, 0.25)
        script.hold(0.7 * self._unbending_s + seconds)

    def stay(self, seconds: float) -> None:
        """Sit for about so long, with a change of lean and perhaps of the feet and the arms."""
        script, rng = self._script, self._rng
        self._settle(self._recline)
        script.hold(self._unbending_s)
        start = script.now
        if seconds > 1.6:
            script.lean.move(rng.uniform(-0.4, 0.45), start + 0.3, start + 0.3 + min(0.6 * seconds, 1.5))
            if rng.random() < 0.7:
                self._shift_feet(start, seconds)
            if not self._pushes:
                self._move_arms(rng.choice(["crossed", "on_thighs", "on_thighs", "ready", "at_ears"]), start, start + 1)
        script.hold(seconds)

    def rise(self, seconds: float) -> None:
        script, start = self._script, self._script.now
        off = start + 0.05 + 0.42 * seconds
        stop = off + seconds
        script.lean.move(self._bow, start, off + 0.25 * seconds)
        script.lean.move(script.upright, off + 0.2 * seconds, stop + 0.05 * seconds)
        script.pelvis.move(self._pelvis, start, off + 0.2 * seconds)
        script.spine.move(self._spine, start, off + 0.2 * seconds)
        self.place.move(self._standing, off, stop)
        script.pressure.move(script.under_feet(), off + 0.15 * seconds, off + 0.6 * seconds)
        self._move_arms("ready" if self._arms == "free" else self._arms, start, off + 0.2 * seconds)
        if self._arms != "crossed":
            self._move_arms("hanging", off + 0.3 * seconds, stop + 0.2)
        if self._pushes:
            script.grip.move(0, off + 0.45 * seconds, off + 0.9 * seconds)
        script.supports.append(("seat", self._sat_at, off + _TOUCH * seconds))
        script.hold(stop - start)

    def _pressure_by_seat(self) -> np.ndarray:
        """Near the heels; behind them if the hands help."""
        return self._script.under_feet(self._rng.normal(0.5, 0.02), 0.2) - 0.07 * self._pushes * _FORWARD

    def _settle(self, lean: float) -> None:
        script = self._script
        span = (script.now - 0.1 * self._unbending_s, script.now + self._unbending_s)
        script.lean.move(lean, *span)
        script.pelvis.move(self._pelvis - self._slouch * np.eye(3)[X], *span)
        script.spine.move(self._spine + self._slouch * np.eye(3)[X], *span)
        if self._arms == "free":
            self._move_arms("on_thighs", *span)

    def _shift_feet(self, start: float, seconds: float) -> None:
        """Let them dangle if the seat is high enough, or else stretch them out, and bring them back."""
        figure, rng = self._script.figure, self._rng
        hanging_height = self._hips_above_ankles - figure.shank - 0.15 * figure.thigh
        if hanging_height > 0.09:
            move, pitch = (hanging_height - 0.03) * _UP + (0.9 * figure.thigh - self._behind) * _FORWARD, 0.3
            self._move_feet(move, pitch, start, 0.6)
        else:
            move = rng.uniform(0.3, 0.95) * (self._farthest - self._behind) * _FORWARD
            self._move_feet(move, -0.35 * (move[Z] > 0.25), start, 0.6, lift=0.05)
        self._move_feet(0 * _UP, 0, start + seconds - 0.6, 0.6, lift=0.05 * (move[Y] == 0))

    def _move_feet(self, move: np.ndarray, pitch: float, start: float, seconds: float, lift: float = 0.0) -> None:
        for foot, turn, home in zip(self._script.feet, self._script.pitch, self._feet, strict=True):
            first = start + self._rng.uniform(0, 0.2) * seconds
            foot.move(foot.value + lift * _UP, first - 0.1 * seconds, first + 0.3 * seconds)
            foot.move(home + move + lift * _UP, first, first + seconds)
            foot.move(home + move, first + 0.7 * seconds, first + 1.1 * seconds)
            turn.move(pitch, first, first + seconds)

    def _move_arms(self, pose: str, start: float, stop: float) -> None:
        self._script.arms.move(self._script.arm_pose(pose), start, stop)

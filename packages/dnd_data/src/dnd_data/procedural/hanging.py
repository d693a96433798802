"""Hanging from a bar, pull-ups, muscle-ups and dips. The centre of mass stays under or over the hands."""

from dataclasses import dataclass

import numpy as np

from dnd_data.body import Body
from dnd_data.geometry.directions import X, Y, Z
from dnd_data.names import GRAVITY
from dnd_data.procedural.figure import Figure
from dnd_data.procedural.jumping import Jumper
from dnd_data.procedural.performance import perform
from dnd_data.procedural.script import OUTWARD, RATE, Script
from dnd_data.records import PoseTrack

_UP, _FORWARD = np.eye(3)[Y], np.eye(3)[Z]
_SHOULDERS_OFF_BAR_M = 0.1


@dataclass(frozen=True)
class _Station:
    """A pose on the way."""

    shoulders: float
    """Their height over the hands, as a share of the arms' reach."""
    arms: str
    lean: float
    legs_ahead: float
    """The feet's distance before their usual place, in leg's lengths."""


_HANGING = _Station(-0.94, "overhead", 0.0, 0.0)
_CHIN_UP = _Station(-0.17, "pulled_up", -0.3, 0.3)
_OVER_THE_BAR = _Station(0.42, "dipped", 0.5, 0.3)
_ON_THE_BAR = _Station(0.88, "propped", 0.3, 0.22)
_DIPPED, _PROPPED = _Station(0.55, "dipped", 0.4, 0.0), _Station(0.92, "propped", 0.12, 0.0)


def hang(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """One set of an exercise on a high bar or on parallel bars, with a step or a jump on and off."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.13, 0.26), variety=0.6)
    exercise = rng.choice(["hang", "pull-up", "muscle-up", "dip"], p=[0.15, 0.4, 0.25, 0.2])
    gymnast = _Gymnast(script, jumps=exercise != "dip" and rng.random() < 0.6, dips=exercise == "dip")
    script.hold(0.8)
    gymnast.mount()
    enough, pace = script.now + rng.uniform(1.0, 5.0), rng.uniform(0.75, 1.4)
    while script.now < enough:
        if exercise == "hang":
            gymnast.move(_Station(_HANGING.shoulders, "overhead", 0.0, rng.uniform(-0.15, 0.5)), 1.3 * pace)
        elif exercise == "muscle-up":
            gymnast.pass_through([_CHIN_UP, _OVER_THE_BAR, _ON_THE_BAR], 0.75 * pace)
            script.hold(rng.uniform(0, 0.8))
            gymnast.pass_through([_OVER_THE_BAR, _CHIN_UP, _HANGING], 0.7 * pace)
        else:
            for station in (_DIPPED, _PROPPED) if exercise == "dip" else (_CHIN_UP, _HANGING):
                gymnast.move(station, pace * rng.uniform(0.9, 1.2))
        script.hold(rng.uniform(0.05, 0.6))
    gymnast.dismount()
    start = rng.uniform(0, max(script.now - seconds, 0))
    return perform(script, "hang", seconds=seconds, fps=fps, start=start)


class _Gymnast:
    """Someone under a bar that they must jump to or can just reach, or between parallel bars."""

    def __init__(self, script: Script, jumps: bool, dips: bool) -> None:
        self._script, self._jumps, figure, rng = script, jumps, script.figure, script.rng
        self._jumper = Jumper(script, "hanging")
        self._first = _Station(0.58, "dipped", 0.15, 0.0) if dips else _HANGING
        self._dips = dips
        self._standing = figure.pelvis_height(float(script.knee.value))
        self._homes = [foot.value for foot in script.feet]
        self._knees_bent = rng.uniform(0.5, 1.5) if not jumps or rng.random() < 0.4 else rng.uniform(0.3, 0.5)
        self._half_grip = figure.shoulders[0, X] + (rng.uniform(0.07, 0.12) if dips else rng.uniform(0.05, 0.17))
        aside = self._half_grip - figure.shoulders[0, X]
        self._reach = np.sqrt(figure.arm_length**2 - aside**2 - _SHOULDERS_OFF_BAR_M**2)
        self._first_height = self._standing - 0.02
        """Of the pelvis, when the hands take hold."""

    def mount(self) -> None:
        script = self._script
        under_bar = script.under_feet()
        if self._jumps:
            self._jump_up()
        else:
            self._step_up()
        shoulders = self._first_height + self._shoulders_over_pelvis(self._first)
        middle = under_bar + (shoulders - self._first.shoulders * self._reach) * _UP
        script.handholds = middle + self._half_grip * OUTWARD[:, None] * np.eye(3)[X]
        if self._dips:
            self.move(_PROPPED, 0.9)

    def move(self, station: _Station, seconds: float) -> None:
        self._schedule(station, self._script.now, seconds)
        self._script.hold(seconds)

    def pass_through(self, stations: list[_Station], seconds: float) -> None:
        """Each move begins while the one before is under way."""
        for station in stations:
            self._schedule(station, self._script.now, seconds)
            self._script.hold(0.55 * seconds)
        self._script.hold(0.45 * seconds)

    def dismount(self) -> None:
        script = self._script
        self.move(self._first, 0.8 if self._dips else 0.3)
        if self._jumps:
            self._drop_off()
            return
        start = script.now
        self._feet_to_floor(start, 0.7, stagger=0.25)
        script.aloft.move(0, start + 0.9, start + 1.4)
        script.grip.move(0, start + 1.2, start + 1.7)
        script.arms.move(script.arm_pose("hanging"), start + 1.2, start + 2.2)
        script.lean.move(script.upright, start + 1.0, start + 2.0)
        script.hold(2.3)

    def _step_up(self) -> None:
        script, start = self._script, self._script.now
        script.arms.move(script.arm_pose(self._first.arms), start, start + 0.9)
        script.lean.move(self._first.lean, start, start + 0.9)
        script.grip.move(1, start + 0.5, start + 1.0)
        script.pelvis_height.move(self._first_height, -2, -1)
        script.aloft.move(1, start + 0.8, start + 1.4)
        script.hold(1.2 + script.rng.uniform(0, 0.6))
        self._knees_bent = max(self._knees_bent, 1.35)
        self._place_feet(self._first, self._first_height, script.now, 0.7, stagger=0.25)
        script.hold(1.0)

    def _jump_up(self) -> None:
        """The hands close near the top of the flight."""
        script = self._script
        speed = self._jumper.take_off(script.rng.uniform(0.1, 0.25))
        start, seconds = script.now, speed / GRAVITY
        script.anchor()
        script.force += [0.0] * round(0.85 * seconds * RATE)
        script.force += list(np.linspace(0, 1, round(0.3 * seconds * RATE))) + [1.0] * round(0.2 * RATE)
        self._first_height = self._standing + 0.04 + speed**2 / (2 * GRAVITY)
        script.pelvis_height.move(self._first_height, -2, -1)
        script.aloft.move(1, start + 0.01, start + seconds)
        script.arms.move(script.arm_pose("overhead"), start - 0.4, start + 0.7 * seconds)
        script.grip.move(1, start + 0.85 * seconds - 0.2, start + 0.85 * seconds)
        script.pressure.move(script.under_feet(), start, start + seconds)
        script.lean.move(0.0, start, script.now)
        lift = (self._first_height - self._standing - 0.04) * _UP
        for foot in script.feet:
            foot.move(foot.value + lift, start - 0.03, start + 0.8 * seconds)
        self._place_feet(_HANGING, self._first_height, start + 0.5 * seconds, 0.8)
        script.hold(0.6)

    def _drop_off(self) -> None:
        script = self._script
        fall = self._first_height - self._standing - 0.03
        for foot, pitch, home in zip(script.feet, script.pitch, self._homes, strict=True):
            foot.move(home + fall * _UP, script.now - 0.2, script.now + 0.4)
            pitch.move(0.45, script.now - 0.2, script.now + 0.4)
        script.knee.move(0.4, script.now, script.now + 0.4)
        script.hold(0.4)
        script.anchor()
        off, start, seconds = len(script.force), script.now, np.sqrt(2 * fall / GRAVITY)
        script.force += [0.0] * round(seconds * RATE)
        script.anchor()
        script.flights.append((off, len(script.force)))
        for foot, home in zip(script.feet, self._homes, strict=True):
            foot.move(home, start, script.now)
        script.aloft.move(0, start + 0.01, script.now - 0.01)
        script.grip.move(0, start - 0.02, start + 0.1)
        self._jumper.land(GRAVITY * seconds)
        script.hold(0.5)

    def _schedule(self, station: _Station, start: float, seconds: float) -> None:
        script = self._script
        rise = (station.shoulders - self._first.shoulders) * self._reach
        height = self._first_height + rise + self._shoulders_over_pelvis(self._first)
        height -= self._shoulders_over_pelvis(station)
        script.pelvis_height.move(height, start, start + seconds)
        script.arms.move(script.arm_pose(station.arms), start, start + seconds)
        script.lean.move(station.lean, start, start + seconds)
        self._place_feet(station, height, start, seconds)

    def _shoulders_over_pelvis(self, station: _Station) -> float:
        shrug = 0.04 * (station.arms == "overhead")
        return float(self._script.figure.shoulders[0, Y] * np.cos(station.lean) + shrug)

    def _place_feet(self, station: _Station, pelvis: float, start: float, seconds: float, stagger: float = 0.0) -> None:
        """Where bent knees put them, under a pelvis at that height."""
        script, leg = self._script, self._script.figure.leg_length
        span = leg * np.cos(self._knees_bent / 2)
        ahead = leg * station.legs_ahead - 0.25 * leg * np.sin(self._knees_bent) - 0.06
        pitch = 0.45 + 0.6 * self._knees_bent - station.legs_ahead
        lift = pelvis - self._standing + leg - np.sqrt(span**2 - ahead**2) - 0.1 * np.sin(pitch)
        for side, (foot, turn, home) in enumerate(zip(script.feet, script.pitch, self._homes, strict=True)):
            first = start + stagger * side
            foot.move(home + lift * _UP + ahead * _FORWARD, first, first + seconds)
            turn.move(pitch, first, first + seconds)

    def _feet_to_floor(self, start: float, seconds: float, stagger: float) -> None:
        for side, (foot, turn, home) in enumerate(zip(self._script.feet, self._script.pitch, self._homes, strict=True)):
            foot.move(home, start + stagger * side, start + stagger * side + seconds)
            turn.move(0, start + stagger * side, start + stagger * side + seconds)

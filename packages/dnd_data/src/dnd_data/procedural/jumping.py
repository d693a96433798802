"""Jumps, scripted by the force on the floor. Forces are in body weights, and depths are the centre of mass's."""

from dataclasses import dataclass

import numpy as np

from dnd_data.body import Body
from dnd_data.geometry.directions import Y, Z, ramp
from dnd_data.names import GRAVITY
from dnd_data.procedural.figure import Figure
from dnd_data.procedural.performance import perform
from dnd_data.procedural.script import RATE, Script
from dnd_data.records import PoseTrack

_TIPTOE_M = 0.06  # How much higher the body is when it leaves or meets the floor than when it stands.
_DEEPEST = 0.5  # Of the leg's length.
_HARDEST_LANDING = 4.4
_GIVING_WAY_S = 0.09
_SHARES = (np.arange(60) + 0.5) / 60


@dataclass(frozen=True)
class Bottom:
    """The lowest point of a stance."""

    depth: float
    """Below the height of take-off and touch-down, in metres."""
    force: float


def jump(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """Countermovement jumps, forward jumps, repeated hops and rebounds. A take may begin in mid-air."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.17, 0.38))
    jumper = Jumper(script, rng.choice(["swing", "swing", "swing", "ready", "ready", "on_hips", "crossed", "hanging"]))
    script.hold(rng.uniform(0.5, 1.2))
    start = 0.0
    while script.now < start + seconds - 1 or not script.flights:
        kind = rng.choice(["up", "forward", "hops", "rebound"], p=[0.25, 0.2, 0.15, 0.4])
        is_first = not script.flights
        if kind == "hops":
            jumper.hop(int(rng.integers(3, 9)))
        elif kind == "rebound":
            jumper.rebound(fall=rng.uniform(0.2, 0.5), contact_s=rng.uniform(0.25, 0.7))
            if is_first and rng.random() < 0.5:
                start = sum(script.flights[0]) / 2 / RATE
        else:
            jumper.jump(rng.uniform(0.1, 0.4), forward=rng.uniform(0.3, 1.0) if kind == "forward" else 0.0)
        script.hold(rng.uniform(0.2, 1.0))
    return perform(script, "jump", seconds=seconds, fps=fps, start=start)


def drop_jump(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """A step or a hop off a box of 15 to 60 cm, into a stiff or soft landing or a rebound. Some first jump on."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.17, 0.36))
    jumper = Jumper(script, rng.choice(["swing", "swing", "ready", "ready", "on_hips", "hanging"]))
    script.hold(rng.uniform(0.6, 1.2))
    if rng.random() < 0.25:
        jumper.jump_on_to(rng.uniform(0.15, 0.35))
        script.hold(rng.uniform(0.3, 0.6))
    else:
        height = rng.triangular(0.15, 0.3, 0.6)
        script.floor.move(height, -2, -1)
        for foot in script.feet:
            foot.move(foot.value + height * np.eye(3)[Y], -2, -1)
    jumper.drop(steps_off=rng.random() < 0.5, contact_s=rng.uniform(0.22, 0.65) if rng.random() < 0.6 else None)
    return perform(script, "drop_jump", seconds=seconds, fps=fps)


class Jumper:
    """Adds jumps to a script, each from standing to standing. `arms` is "swing", or a pose that they keep."""

    def __init__(self, script: Script, arms: str) -> None:
        self._script, self._rng = script, script.rng
        self._swings = arms == "swing"
        self._arms = script.arm_pose("hanging" if self._swings else arms)
        script.arms.move(self._arms, script.now - 0.6, script.now)
        self._standing_knee = script.knee.value
        self._lean_per_metre = self._rng.uniform(1.4, 2.3)
        self._deepest = _DEEPEST * script.figure.leg_length

    def jump(self, height: float, forward: float = 0.0) -> None:
        """One countermovement jump that rises `height` metres in the air and lands `forward` metres ahead."""
        speed = self.take_off(height)
        self._fly(speed, forward)
        self._recover(self._land(speed, seconds=self._rng.uniform(0.14, 0.34)))

    def rebound(self, fall: float, contact_s: float) -> None:
        """A jump that comes down from `fall` metres, and leaves the floor again after about `contact_s`."""
        speed = self.take_off(fall)
        self._fly(speed, forward=self._rng.uniform(0, 0.5))
        self._bounce(speed, contact_s)

    def jump_on_to(self, height: float) -> None:
        """A jump on to a box ahead, which is made lower if it would be out of reach."""
        speed = self.take_off(height + 0.1)
        speed = self._fly(speed, self._rng.uniform(0.4, 0.6), rise=min(height, 0.75 * speed**2 / (2 * GRAVITY)))
        self.land(speed)

    def drop(self, steps_off: bool, contact_s: float | None) -> None:
        """From the box down to the floor, and with a `contact_s` up again."""
        forward, height = self._rng.uniform(0.35, 0.6), float(self._script.floor.value)
        speed = self._step_off(forward, height) if steps_off else self._fly(self.take_off(0.02), forward, -height)
        if contact_s:
            self._bounce(speed, contact_s)
        else:
            self._recover(self._land(speed, seconds=self._rng.uniform(0.12, 0.38)))

    def land(self, speed: float) -> None:
        """From touch-down at `speed` to standing."""
        self._recover(self._land(speed, seconds=self._rng.uniform(0.14, 0.3)))

    def _step_off(self, forward: float, height: float) -> float:
        """Hold one foot out over the edge, and let the other leg give way. Returns the speed of the landing."""
        script, side = self._script, int(self._rng.integers(2))
        start, out = script.now, 0.28 * np.eye(3)[Z] + 0.07 * np.eye(3)[Y]
        leading = script.feet[side]
        script.pressure.move(script.under_feet(side, 0.6), start, start + 0.4)
        script.pressure.move(script.under_feet(side, 1), start + 0.6, start + 1.1)
        script.knee.move(0.5, start + 0.4, start + 1.2)
        leading.move(leading.value + out * [0, 1, 0], start + 0.4, start + 0.6)
        leading.move(leading.value + out * [0, 0, 1], start + 0.45, start + 1.1)
        script.hold(1.1)
        script.anchor()
        script.force += list(ramp(_ticks(_GIVING_WAY_S), 1, 0))
        gain, travel = _stroke(ramp(_SHARES, 1, 0))
        sunk, speed = travel * _GIVING_WAY_S**2, gain * _GIVING_WAY_S
        seconds = _flight_time(speed, min(0.5 * _TIPTOE_M - height - sunk, -0.1))
        script.pitch[1 - side].move(0.3, script.now - 0.2, script.now + 0.05)
        leading.move(leading.value - out, script.now, script.now + seconds)
        self._pass_through_air(seconds, speed, forward, -height)
        return GRAVITY * seconds - speed

    def _bounce(self, speed: float, contact_s: float) -> None:
        bottom = self._land(speed, seconds=0.47 * contact_s, rebounds=True)
        speed = self._push(bottom, late_force=min(bottom.force * self._rng.uniform(0.7, 1.0), 2.5))
        self._fly(speed)
        self._recover(self._land(speed, seconds=self._rng.uniform(0.16, 0.34)))

    def hop(self, count: int) -> None:
        """Low, springy jumps, one straight after another."""
        speed = self.take_off(self._rng.uniform(0.04, 0.14))
        seconds, forward = self._rng.uniform(0.12, 0.2), self._rng.choice([0, 0, 0.25])
        for _ in range(count - 1):
            self._fly(speed, forward)
            bottom = self._land(speed, seconds, rebounds=True, impact=0.75)
            speed = self._push(bottom, late_force=0.7 * bottom.force)
        self._fly(speed, forward)
        self._recover(self._land(speed, seconds=0.18))

    def take_off(self, height: float) -> float:
        """Dip and push. Returns the speed, which falls short of `height` if that needs too deep a dip."""
        script, peak = self._script, self._rng.uniform(2.0, 2.3) + 0.6 * height
        force = peak * self._rng.uniform(0.85, 1.0)
        gain, travel = _stroke(_push_force(force, peak, _SHARES))
        bottom = Bottom(float(np.clip(2 * GRAVITY * height * travel / gain**2, 0.13, self._deepest)), force)
        dip = bottom.depth - _TIPTOE_M
        seconds = np.sqrt(dip) * self._rng.uniform(1.05, 1.3)
        script.anchor()
        self._sink(bottom, script.now, script.now + seconds)
        script.force += list(_settling_force(bottom.force, dip, _ticks(seconds))[::-1])
        return self._push(bottom, peak)

    def _sink(self, bottom: Bottom, start: float, stop: float) -> None:
        script = self._script
        script.lean.move(self._lean_per_metre * max(bottom.depth - 0.08, 0.02), start, stop + 0.05)
        if self._swings:
            self._swing("back", bottom.depth / 0.35, start - 0.1, stop)

    def _swing(self, pose: str, extent: float, start: float, stop: float) -> None:
        script = self._script
        script.arms.move(self._arms + min(extent, 1) * (script.arm_pose(pose) - self._arms), start, stop)

    def _push(self, bottom: Bottom, late_force: float) -> float:
        script, start = self._script, self._script.now
        gain, travel = _stroke(_push_force(bottom.force, late_force, _SHARES))
        seconds = np.sqrt(bottom.depth / travel)
        script.force += list(_push_force(bottom.force, late_force, _ticks(seconds)))
        script.lean.move(script.upright + 0.06, start - 0.03, script.now + 0.08)
        script.knee.move(self._rng.uniform(0.3, 0.42), start, script.now)
        script.pressure.move(script.under_feet(self._rng.normal(0.5, 0.02), 1), start - 0.1, start + 0.6 * seconds)
        for pitch in script.pitch:
            pitch.move(min(0.45 + 0.2 * gain * seconds, 0.95), script.now - min(0.16, 0.8 * seconds), script.now + 0.07)
        if self._swings:
            pose = self._rng.choice(["overhead", "forward", "at_chest"] if seconds > 0.25 else ["at_chest", "ready"])
            self._swing(pose, bottom.depth / 0.35, start - 0.08, script.now + 0.12)
        return float(gain * seconds)

    def _fly(self, speed: float, forward: float = 0.0, rise: float = 0.0) -> float:
        """To a surface `rise` metres higher. Returns the speed of the landing."""
        seconds = _flight_time(speed, rise)
        self._script.anchor()
        self._pass_through_air(seconds, speed, forward, rise)
        return GRAVITY * seconds - speed

    def _pass_through_air(self, seconds: float, speed: float, forward: float, rise: float) -> None:
        script, rng = self._script, self._rng
        off, start, speed = len(script.force), script.now, abs(speed)
        script.force += [0.0] * round(seconds * RATE)
        script.anchor()
        script.flights.append((off, len(script.force)))
        stop, middle = script.now, (start + script.now) / 2

        tuck = (stop - start) ** 2 * (rng.uniform(0.02, 0.25) + 0.4 * forward) * np.eye(3)[Y]
        script.carry_feet(forward + rng.normal(0, 0.015 * speed), rng.normal(0, 0.01 * speed), start, stop)
        toes_down = rng.uniform(0.3, 0.55) * (1 - 0.6 * forward)
        for foot, pitch in zip(script.feet, script.pitch, strict=True):
            foot.move(foot.value + tuck, start, middle)
            foot.move(foot.value - tuck, middle, stop)
            foot.move(foot.value + rise * np.eye(3)[Y], start, stop)
            pitch.move(toes_down, start + 0.05, stop)
        script.floor.move(script.floor.value + rise, *((middle, stop) if rise > 0 else (start, middle)))
        script.knee.move(rng.uniform(0.35, 0.55), start, stop)
        script.pressure.move(script.under_feet(rng.normal(0.5, 0.025), 1), start, stop)
        if self._swings:
            self._swing("ready", speed / 2.2, start + 0.1, stop + 0.12)

    def _land(self, speed: float, seconds: float, *, rebounds: bool = False, impact: float | None = None) -> Bottom:
        """Stop the fall in about `seconds`. `impact` is the early peak of force over its value at the bottom."""
        script, start = self._script, self._script.now
        impact = impact or (self._rng.uniform(0.95, 1.6) if rebounds else self._rng.uniform(1.4, 2.3))
        while (bottom := _bottom_of_landing(speed, seconds, impact)).depth > self._deepest:
            seconds *= 0.95
        while bottom.force * max(impact, 1) > _HARDEST_LANDING and bottom.depth < self._deepest:
            impact, seconds = min(impact, 1 + 0.9 * (impact - 1)), 1.02 * seconds
            bottom = _bottom_of_landing(speed, seconds, impact)
        script.force += list(bottom.force * _landing_shape(impact, seconds, _ticks(seconds)))

        script.lean.move(0.85 * self._lean_per_metre * max(bottom.depth - 0.08, 0.02), start - 0.12, script.now + 0.05)
        stays_on_toes = rebounds and seconds < 0.15
        for pitch in script.pitch:
            pitch.move(0.12 * stays_on_toes, start - 0.02, start + min(0.2 / speed, 0.8 * seconds))
        if not stays_on_toes:
            script.pressure.move(script.under_feet(self._rng.normal(0.5, 0.02), 0.6), start + 0.04, script.now)
        if rebounds and self._swings:
            self._swing("back", bottom.depth / 0.8, start - 0.1, script.now)
        return bottom

    def _recover(self, bottom: Bottom) -> None:
        script, start = self._script, self._script.now
        rise = max(bottom.depth - _TIPTOE_M, 0.04)
        # Any slower, and the force at the bottom would carry the body past its standing height.
        slowest = np.sqrt(18 * rise / (GRAVITY * max(bottom.force - 1, 0.05)))
        seconds = min(np.sqrt(rise) * self._rng.uniform(1.3, 1.9), slowest)
        script.force += list(_settling_force(bottom.force, rise, _ticks(seconds)))
        script.lean.move(script.upright, start, script.now + 0.1)
        script.knee.move(self._standing_knee + 0.2, start, script.now)
        script.knee.move(self._standing_knee, script.now - 0.1, script.now + 0.4)
        script.pressure.move(script.under_feet(), start, script.now)
        script.arms.move(self._arms, start, script.now + 0.3)


def _flight_time(speed: float, rise: float) -> float:
    """Until a body thrown upward at `speed` comes down through a height `rise` above its start."""
    return float(speed + np.sqrt(speed**2 - 2 * GRAVITY * rise)) / GRAVITY


def _ticks(seconds: float) -> np.ndarray:
    """The share of a phase that has passed at each of its ticks."""
    count = round(seconds * RATE)
    return np.arange(count) / count


def _stroke(force: np.ndarray) -> tuple[float, float]:
    """The speed and distance gained from rest, were `force` at `_SHARES` to last a second."""
    acceleration = GRAVITY * (force - 1)
    return float(acceleration.mean()), float((acceleration * (1 - _SHARES)).mean())


def _push_force(first: float, late: float, share: np.ndarray) -> np.ndarray:
    return (first + (late - first) * ramp(share, 0, 0.7)) * np.cos(np.pi / 2 * ((share - 0.68) / 0.32).clip(0))


def _landing_shape(impact: float, seconds: float, share: np.ndarray) -> np.ndarray:
    """Rises to `impact` as the heels come down, and ends at one."""
    peak = min(0.065 / seconds, 0.55)
    return np.sin(np.pi / 2 * (share / peak).clip(max=1)) * (1 + (impact - 1) * ramp(share, min(2.6 * peak, 1), peak))


def _bottom_of_landing(speed: float, seconds: float, impact: float) -> Bottom:
    shape = _landing_shape(impact, seconds, _SHARES)
    force = (speed / (GRAVITY * seconds) + 1) / shape.mean()
    return Bottom(speed * seconds - _stroke(force * shape)[1] * seconds**2, force)


def _settling_force(first: float, rise: float, share: np.ndarray) -> np.ndarray:
    """The least jerky way from a bottom with the force `first` to standing still, `rise` metres higher."""
    lifting = rise * (RATE / len(share)) ** 2 / GRAVITY * 60 * share * (1 - share) * (1 - 2 * share)
    return 1 + lifting + (first - 1) * (1 - share) * (1 - 8 * share + 10 * share**2)

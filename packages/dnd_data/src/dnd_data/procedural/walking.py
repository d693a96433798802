"""A short walk, and a jump at its end."""

import numpy as np

from dnd_data.body import Body
from dnd_data.geometry.directions import Y, Z
from dnd_data.procedural.figure import Figure
from dnd_data.procedural.jumping import Jumper
from dnd_data.procedural.performance import perform
from dnd_data.procedural.script import OUTWARD, RATE, Script
from dnd_data.records import PoseTrack

_STANDING_AND_JUMPING_S = 3.3
_SWING = 0.84  # Of a step's time. Both feet are down for the rest.
_CLEARANCE = 0.035 * np.eye(3)[Y]


def walk_and_jump(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """Walk along +x, stop, and jump. There are as many steps as fit: three need 5 s, and six 6.7 s."""
    script = Script(Figure(body, betas), rng, width=0.15, variety=0.3)
    step_s, step_m = rng.uniform(0.54, 0.57), script.figure.leg_length * rng.uniform(0.66, 0.72)
    steps = max(int((seconds - _STANDING_AND_JUMPING_S) / step_s), 2)
    arms = script.arms.value
    script.hold(0.5)
    script.pressure.move(script.under_feet(0.65, 0.25), 0.05, 0.3)
    for step in range(steps):
        stride = step_m * (0.85 if step in (0, steps - 1) else 1.85 if step in (1, steps - 2) else 2)
        side = step % 2
        if step == steps - 1:
            stride = script.feet[1 - side].value[Z] - script.feet[side].value[Z]
        _step(script, side, stride, step_s, vigour=stride / (2 * step_m), arms=arms, is_last=step == steps - 1)
    script.hold(0.35)
    Jumper(script, "swing").jump(0.25, forward=0.3)
    return perform(script, "walk_and_jump", seconds=seconds, fps=fps, heading=0.0)


def _step(
    script: Script, side: int, stride: float, seconds: float, *, vigour: float, arms: np.ndarray, is_last: bool
) -> None:
    """From the other foot's heel strike to this one's."""
    start, foot, pitch = script.now, script.feet[side], script.pitch[side]
    off, strike = start + (1 - _SWING) * seconds, start + seconds
    middle = (off + strike) / 2
    script.pressure.move(script.under_feet(side, 0.15), start - 0.02, off + 0.02)
    script.pressure.move(script.under_feet(side, 0.6 if is_last else 1), off - 0.05, strike - 0.03)

    is_rolling = script.feet[1 - side].value[Z] > foot.value[Z] + 0.2
    pitch.move(0.3 * is_rolling, off - 0.42, off - 0.03)
    pitch.move(1.05 if is_rolling else 0.3, off - (0.2 if is_rolling else 0.06), off + 0.1)
    pitch.move(-0.08 if is_last else -0.32, off + 0.04, strike + 0.02)
    pitch.move(0, strike - 0.02, strike + 0.14)
    foot.move(foot.value + _CLEARANCE, off, off + 0.15)
    foot.move(foot.value + stride * np.eye(3)[Z], off, strike)
    foot.move(foot.value - _CLEARANCE, middle - 0.05, strike)

    # The swinging leg's hip comes forward, and the chest and arms turn against it.
    sign = 0.0 if is_last else OUTWARD[side] * (0.5 + 0.5 * vigour)
    span = (start - 0.08, strike + 0.08)
    script.pelvis.move([0, -0.08 * sign, 0], *span)
    script.spine.move([0, 0.13 * sign, 0], *span)
    forward = -sign * OUTWARD[:, None]
    script.arms.move(arms + forward * [0.3, 0, 0, 0.18] + abs(sign) * np.array([-0.06, 0, 0, 0.18]), *span)

    script.knee.move(0.32, start, middle)
    script.knee.move(0.14, middle, strike)
    for until in (middle - 0.02, strike):
        script.force += [1.0] * round((until - script.now) * RATE)
        script.anchor()
    if is_last:
        script.pressure.move(script.under_feet(), strike, strike + 0.25)

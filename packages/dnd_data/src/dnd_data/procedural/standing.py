"""Standing and squatting: motion on the spot, with both feet planted."""

import numpy as np
from numpy.typing import ArrayLike

from dnd_data.body import Body
from dnd_data.geometry.directions import Z
from dnd_data.procedural.curve import Curve
from dnd_data.procedural.figure import Figure
from dnd_data.procedural.performance import perform
from dnd_data.procedural.script import Script
from dnd_data.records import PoseTrack

_STANDING_ARMS = (*["hanging"] * 6, "crossed", "crossed", "on_hips", "on_hips", "at_chest", "ready", "forward", "out",
                  "overhead", "at_ears")  # fmt: skip
_REACHING_ARMS = ("overhead", "overhead", "overhead", "forward", "out", "pulled_up", "dipped", "propped")
_SQUATTING_ARMS = ("crossed", "on_hips", "forward", "at_chest", "overhead", "at_ears", "ready", "hanging")


def stand(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """Standing with sway, and now and then a shift of weight, another arm pose, a bow or a rise onto the toes."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.13, 0.42))
    script.arms.move(script.arm_pose(rng.choice(_STANDING_ARMS)), -2, -1)
    longest_rest = rng.choice([1.0, 3.0, 12.0])
    actions = (_shift_weight, _move_arms, _bow, _rise_on_toes)
    script.hold(rng.uniform(0.2, longest_rest))
    while script.now < seconds:
        actions[rng.choice(len(actions), p=[0.5, 0.3, 0.12, 0.08])](script, rng.uniform(0.8, 2.0))
        script.hold(rng.uniform(0.1, longest_rest))
    return perform(script, "stand", seconds=seconds, fps=fps)


def squat(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """Repeated squats in one person's style, from a quarter squat to a deep one."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.2, 0.52))
    high_arms = low_arms = script.arm_pose(rng.choice(_SQUATTING_ARMS))
    if rng.random() < 0.3:
        high_arms, low_arms = script.arm_pose("hanging"), script.arm_pose(rng.choice(["forward", "at_chest"]))
    script.arms.move(high_arms, -2, -1)
    usual_depth, tempo, lean = rng.uniform(0.2, 0.64), np.exp(rng.uniform(0, 0.9)), rng.uniform(0.65, 1.15)
    heel_rise = rng.uniform(0.2, 0.5) * (rng.random() < 0.15)
    left_share, rest = rng.normal(0.5, 0.03), rng.choice([0.1, 0.5, 1.5])

    script.hold(rng.uniform(0.3, 1.5))
    while script.now < seconds:
        depth = min(usual_depth * rng.uniform(0.88, 1.12), 0.64)  # Of the leg's length.
        down, up = tempo * (0.45 + 0.7 * depth) * rng.uniform(0.9, 1.15, 2)
        pause = rng.uniform(0, 1.2) if rng.random() < 0.2 else -0.15 * min(down, up)
        low_lean = lean * np.interp(depth, [0, 0.25, 0.5], [0, 0.6, 0.85]) * (1 - heel_rise)
        start, rise = script.now, script.now + down + pause
        moves: tuple[tuple[Curve, ArrayLike, ArrayLike], ...] = (
            (script.crouch, depth * script.figure.leg_length, 0.0),
            (script.lean, low_lean, script.upright),
            (script.arms, low_arms + np.array([0.7 * low_lean * (low_arms[0, 0] > 1), 0, 0, 0]), high_arms),
            *((pitch, heel_rise * depth / 0.64, 0.0) for pitch in script.pitch),
        )
        for curve, low, high in moves:
            curve.move(low, start, start + down)
            curve.move(high, rise, rise + up)
        low_pressure = script.under_feet(rng.normal(left_share, 0.02), 1.0 if heel_rise else rng.uniform(0.25, 0.65))
        script.pressure.move(low_pressure, start - 0.2, start + 0.3 * down)
        script.pressure.move(script.under_feet(left_share), rise + 0.7 * up, rise + up + 0.2)
        script.hold(down + pause + up + rest * rng.uniform(0.3, 1))
    return perform(script, "squat", seconds=seconds, fps=fps)


def hold_pose(body: Body, betas: np.ndarray, rng: np.random.Generator, *, seconds: float, fps: float) -> PoseTrack:
    """Poses that look as if they had a bar or a seat, and have none: still, raised hands, and squats at chair depth."""
    script = Script(Figure(body, betas), rng, width=rng.uniform(0.18, 0.45))
    squats = rng.random() < 0.55
    while script.now < seconds:
        start, change, still = script.now, rng.uniform(0.9, 1.8), rng.uniform(1.0, 4.0)
        if squats:
            depth = rng.uniform(0.25, 0.6)
            script.arms.move(script.arm_pose(rng.choice((*_SQUATTING_ARMS, "on_thighs"))), start, start + change)
            script.pressure.move(script.under_feet(0.5, rng.uniform(0.1, 0.55)), start, start + change)
            lows = ((script.crouch, depth * script.figure.leg_length), (script.lean, rng.uniform(0.45, 0.95)))
            for curve, low in lows:
                high = curve.value
                curve.move(low, start, start + change)
                curve.move(high, start + change + still, start + 2 * change + still)
            script.hold(2 * change + still + rng.uniform(0, 0.5))
        else:
            script.arms.move(script.arm_pose(rng.choice(_REACHING_ARMS)), start, start + change)
            script.hold(change + 0.5 * still)
            if rng.random() < 0.25:
                _rise_on_toes(script, still)
    return perform(script, "hold_pose", seconds=seconds, fps=fps)


def _shift_weight(script: Script, seconds: float) -> None:
    left_share, span = script.rng.uniform(0.12, 0.88), (script.now, script.now + seconds)
    script.pressure.move(script.under_feet(left_share, script.rng.uniform(0.25, 0.7)), *span)
    # The hip on the unloaded side drops, and the spine bends back to the upright.
    drop = (left_share - 0.5) * script.rng.uniform(0, 0.25) * np.eye(3)[Z]
    twist = script.rng.normal(0, [0, 0.1, 0])
    script.pelvis.move(drop + 0.5 * twist, *span)
    script.spine.move(twist - 1.2 * drop, *span)
    script.hold(seconds)


def _move_arms(script: Script, seconds: float) -> None:
    left, right = script.rng.choice(_STANDING_ARMS, 2)
    pose = script.arm_pose(left, right if script.rng.random() < 0.3 else left)
    script.arms.move(pose, script.now, script.now + seconds)
    script.hold(seconds)


def _bow(script: Script, seconds: float) -> None:
    start, seconds, lean = script.now, seconds + 0.4, script.rng.uniform(0.2, 1.1)
    for curve, low, high in ((script.lean, lean, script.upright), (script.crouch, 0.015 * lean, 0.0)):
        curve.move(low, start, start + seconds)
        curve.move(high, start + seconds, start + 2 * seconds)
    script.hold(2 * seconds)


def _rise_on_toes(script: Script, seconds: float) -> None:
    start, height = script.now, script.rng.uniform(0.3, 0.65)
    script.pressure.move(script.under_feet(towards_ball=1), start, start + 0.5)
    for pitch in script.pitch:
        pitch.move(height, start + 0.35, start + 1.0)
        pitch.move(0, start + 0.4 + seconds, start + 1.1 + seconds)
    script.pressure.move(script.under_feet(), start + 1.0 + seconds, start + 1.5 + seconds)
    script.hold(1.5 + seconds)

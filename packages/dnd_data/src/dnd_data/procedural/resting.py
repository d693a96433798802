"""Turning a script into poses where a seat or a knee at times fixes the pelvis.

The script gives the path of a point of the pelvis. Whenever the feet alone carry the body, that path is shifted until
the centre of pressure is where the script wants it. While the pelvis rests, the trunk leans instead.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from dnd_data.geometry.directions import X, Y, Z, ramp, turned
from dnd_data.names import GRAVITY
from dnd_data.procedural.curve import Curve
from dnd_data.procedural.performance import Performance, frame_times, in_world
from dnd_data.procedural.posture import PELVIS_PER_COM, Posture
from dnd_data.procedural.script import Script

_RATE = 30.0
_ROUNDS = 4
_LEAN_PER_COM = 4.0  # Radians for each metre.
_LEAN_LEVER = 1.5  # A lean turns the trunk too, and so moves the centre of pressure more than a shift does.
_RELEASE_S = 0.45
_PRESSURE_SLACK_M, _JOLT_SLACK_M_S2 = 0.015, 0.6
_RESTING_SLACK_M = {X: 0.001, Z: 0.04}
_STRAIGHTEST_KNEE = 0.08


def perform_resting(
    script: Script, place: Curve, offset: np.ndarray, name: str, *, seconds: float, fps: float, start: float = 0.0
) -> Performance:
    """The part of the script from `start` on, with the point at `offset` (3,) in the pelvis near its `place`."""
    grid = np.arange(0, start + seconds + 1.5, 1 / _RATE)
    distance = np.min([np.maximum(first - grid, grid - last) for _, first, last in script.supports], axis=0)
    free, settled = distance > 0, ramp(distance, _RELEASE_S, 0)
    moved = np.zeros((len(grid), 3))  # The centre of mass, so far.
    for _ in range(_ROUNDS):
        pressure, lever = _pressure(script, *_placed(script, place, offset, grid))
        lever *= 1 + (_LEAN_LEVER - 1) * settled
        error, change = script.pressure(grid) - pressure, np.zeros_like(moved)
        for axis, slack in _RESTING_SLACK_M.items():
            change[:, axis] = _correction(error[:, axis], moved[:, axis], lever, free, slack)
        moved += change
        place.corrections.append(CubicSpline(grid, PELVIS_PER_COM * (1 - settled[:, None]) * change))
        script.lean.corrections.append(CubicSpline(grid, _LEAN_PER_COM * settled * change[:, Z]))
    times = frame_times(start, seconds, fps)
    return in_world(script, name, fps, times, *_placed(script, place, offset, times))


def _placed(script: Script, place: Curve, offset: np.ndarray, times: np.ndarray) -> tuple[Posture, np.ndarray]:
    """The posture and its pelvis (T, 3), which is lowered where the legs would not reach."""
    posture = Posture(script, times)
    pelvis = place(times) - turned(posture.pelvis_frame, offset)
    excess = pelvis[:, Y] - posture.tallest(pelvis, script.figure.reach(np.full(len(times), _STRAIGHTEST_KNEE)))
    pelvis[:, Y] -= (excess + np.hypot(excess, 0.006)) / 2
    posture.reach_handholds(pelvis)
    return posture, pelvis


def _pressure(script: Script, posture: Posture, pelvis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The zero-moment point (N, 3) on the floor, and how far an acceleration of 1 m/s² moves it back, (N,)."""
    com = posture.solve(pelvis)[1]
    momentum = script.figure.angular_momentum(posture.rotations(pelvis), _RATE)
    moment = np.pad(np.diff(momentum, axis=0) * _RATE, ((1, 1), (0, 0)))
    force = np.pad(np.diff(com, 2, axis=0) * _RATE**2, ((1, 1), (0, 0))) + GRAVITY * np.eye(3)[Y]
    lift = force[:, [Y]].clip(0.3 * GRAVITY)
    return com + (np.cross(np.eye(3)[Y], moment) - com[:, [Y]] * force) / lift, com[:, Y] / lift[:, 0]


def _correction(error: np.ndarray, moved: np.ndarray, lever: np.ndarray, free: np.ndarray, slack: float) -> np.ndarray:
    """(N,): a smooth move of the centre of mass that removes the pressure's `error` where the body is `free`."""
    same = np.eye(len(error))
    acceleration = np.pad(np.diff(same, 2, axis=0), ((1, 1), (0, 0))) * _RATE**2
    balance = (same - lever[:, None] * acceleration)[free] / _PRESSURE_SLACK_M
    restraint = np.vstack([same[~free] / slack, acceleration / _JOLT_SLACK_M_S2])
    stiffness = restraint.T @ restraint
    return np.linalg.solve(
        balance.T @ balance + stiffness, balance.T @ error[free] / _PRESSURE_SLACK_M - stiffness @ moved
    )

"""Turning a script into poses."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from dnd_data.body.retarget import CHEST, COLLARS, ELBOWS, HEAD, NECK, PELVIS, SHOULDERS, SPINE1, SPINE2, WRISTS
from dnd_data.geometry.directions import X, Y, Z, about, ramp, turned
from dnd_data.names import GRAVITY, JOINT_NAMES, PARENTS
from dnd_data.procedural.balance import counter_lean, horizontal_path, vertical_path
from dnd_data.procedural.curve import minimum_jerk
from dnd_data.procedural.figure import LEG_JOINTS
from dnd_data.procedural.script import OUTWARD, RATE, Script
from dnd_data.records import PoseTrack

_WORLD_FROM_REST = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
_LEVEL = [X, Z]
_PELVIS_PER_COM = 1.22  # The legs lag behind the pelvis, so it must move further than the centre of mass.
_FOOT_LAG_S = 0.025
_BALANCING_ROUNDS = 3


def perform(
    script: Script, name: str, *, seconds: float, fps: float, start: float = 0.0, heading: float | None = None
) -> PoseTrack:
    """The part of the script from `start` on, facing `heading` radians from +x, or any way."""
    script.hold(max(start + seconds - script.now, 0) + 0.5)
    path = _balanced_path(script, rounds=_BALANCING_ROUNDS if script.flights else 0)
    rotations, pelvis = _poses(script, path, start + np.arange(max(round(seconds * fps), 1)) / fps)
    world = about(Z, script.rng.uniform(-np.pi, np.pi) if heading is None else heading) @ _WORLD_FROM_REST
    rotations[:, PELVIS] = world @ rotations[:, PELVIS]
    return PoseTrack(
        source=name, fps=fps, frame="world", rotations=rotations, pelvis=pelvis @ world.T, betas=script.figure.betas
    )


def _poses(script: Script, path: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local rotations (T, 24, 3, 3) and pelvis (T, 3) that put the centre of mass on its `path` (N, 3)."""
    com = CubicSpline(np.arange(len(path)) / RATE, path)(times)
    posture = _Posture(script, times, _carried_in_flight(script, path, times, com))
    pelvis = com - posture.upper_moment
    for _ in range(5):
        pelvis = pelvis + _PELVIS_PER_COM * (com - posture.solve(pelvis)[1])
    return posture.with_legs(posture.solve(pelvis)[0]), pelvis


def _balanced_path(script: Script, rounds: int) -> np.ndarray:
    """(N, 3): the centre of mass, once the moment that the swinging limbs need is accounted for.

    On the floor, the force tilts to give that moment. In the air nothing can, so the script's lean is corrected.
    """
    ticks = np.arange(len(script.force)) / RATE
    times, force = ticks[::2], np.array(script.force)[::2, None]
    pressure, up = script.pressure(ticks), np.eye(3)[Y]
    grip = gaussian_filter1d(ramp(force, 0.2, 0.7), 3, axis=0) / (GRAVITY * force.clip(0.5))
    path = _center_of_mass(script, pressure)
    for _ in range(rounds):
        momentum = script.figure.angular_momentum(_poses(script, path, times)[0], RATE / 2)
        moment = np.pad(np.diff(momentum, axis=0) * RATE / 2, ((1, 1), (0, 0)))
        # The force acts at the centre of pressure, but is aimed as if it came from `offset` beside it.
        offset = grip * np.cross(gaussian_filter1d(moment, 1.5, axis=0), up)
        unmet = moment + np.cross(offset, GRAVITY * force * up)
        script.lean.corrections.append(CubicSpline(times, counter_lean(unmet[:, X], force[:, 0], RATE / 2)))
        path = _center_of_mass(script, pressure + CubicSpline(times, offset)(ticks))
    return path


def _center_of_mass(script: Script, pressure: np.ndarray) -> np.ndarray:
    """(N, 3) at each tick. Its height limits how far it may lean and the reverse, so they are found in turn."""
    force, anchors = np.array(script.force), np.unique(script.anchors)
    posture = _Posture(script, anchors / RATE)
    reach, crouch = script.figure.reach(script.knee(anchors / RATE)), script.crouch(anchors / RATE)
    path, pelvis = pressure.copy(), pressure[anchors]
    for _ in range(6):
        pelvis[:, Y] = posture.tallest(pelvis, reach) - crouch
        com = posture.solve(pelvis)[1]
        path[:, Y] = vertical_path(force, anchors, com[:, Y], RATE)
        path[:, _LEVEL] = horizontal_path(path[:, Y], pressure[:, _LEVEL], RATE)
        pelvis += _PELVIS_PER_COM * (path[anchors] - com)
    return path


def _carried_in_flight(script: Script, path: np.ndarray, times: np.ndarray, com: np.ndarray) -> np.ndarray:
    """(T, 3): what the feet must add to their scripted move to travel with the body."""
    carried = np.zeros_like(com)
    for off, on in script.flights:
        inside = (times > off / RATE) & (times < on / RATE)
        since = times[inside, None] - off / RATE
        level = path[off] + minimum_jerk(since * RATE / (on - off)) * (path[on] - path[off])
        carried[inside] = (com[inside] - level) * -np.expm1(-since / _FOOT_LAG_S)
    carried[:, Y] = carried[:, Y].clip(0)
    return carried


class _Posture:
    """The upper body and the feet at some times, between which the pelvis remains to be placed."""

    def __init__(self, script: Script, times: np.ndarray, carried: np.ndarray | None = None) -> None:
        self._figure = figure = script.figure
        self._rotations = _upper_body(script, times)
        self.upper_moment = figure.upper_moment(self._rotations)
        self._hips = turned(self._rotations[:, [PELVIS]], figure.hips)
        self._knee_axes = about(Y, script.knee_out)[..., X]

        balls, pitch = (np.stack([curve(times) for curve in pair], 1) for pair in (script.feet, script.pitch))
        if carried is not None:
            balls += carried[:, None]
        level = about(Y, script.toe_out)
        self._feet = level @ about(X, pitch)
        self._toes = level @ about(X, np.where(pitch > 0, pitch * ramp(balls[..., Y], 0, 0.12), pitch))
        pivot = np.where(pitch[..., None] > 0, figure.ball_joint, figure.heel)
        self._ankles = balls + turned(level, pivot - figure.ball) - turned(self._feet, pivot)

    def tallest(self, pelvis: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """(T,): the height of the pelvis at which the tauter leg spans its `reach` (T, 2)."""
        lowest = self._ankles - self._hips
        aside = ((lowest - pelvis[:, None])[..., _LEVEL] ** 2).sum(-1)
        left, right = (lowest[..., Y] + np.sqrt((reach**2 - aside).clip(0.01))).T
        return (left + right - np.hypot(left - right, 0.002)) / 2  # A minimum without a kink.

    def solve(self, pelvis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The legs' global rotations and the centre of mass (T, 3), for a `pelvis` (T, 3)."""
        ankles = self._ankles - pelvis[:, None]
        legs, moment = self._figure.legs(self._hips, ankles, self._knee_axes, self._feet, self._toes)
        return legs, pelvis + self.upper_moment + moment

    def with_legs(self, legs: np.ndarray) -> np.ndarray:
        """(T, 24, 3, 3): every local rotation."""
        rotations = self._rotations.copy()
        rotations[:, LEG_JOINTS] = legs
        rotations[:, LEG_JOINTS] = rotations[:, [PARENTS[joint] for joint in LEG_JOINTS]].mT @ legs
        return rotations


def _upper_body(script: Script, times: np.ndarray) -> np.ndarray:
    """(T, 24, 3, 3): local rotations, with the legs at rest."""
    rotations = np.tile(np.eye(3), (len(times), len(JOINT_NAMES), 1, 1))
    lean = script.lean(times)[:, None] * np.eye(3)[X]
    rotations[:, PELVIS] = _turn(script.pelvis(times) + (1 - script.curl) * lean)
    rotations[:, [SPINE1, SPINE2, CHEST]] = _turn((script.spine(times) + script.curl * lean) / 3)[:, None]
    rotations[:, [NECK, HEAD]] = _turn((script.head(times) - 0.55 * lean) / 2)[:, None]

    flexion, abduction, twist, elbow = np.moveaxis(script.arms(times), -1, 0)
    shrug = about(Z, OUTWARD * 0.2 * (1 - np.cos(flexion) * np.cos(abduction)))
    arm = about(X, -flexion) @ about(Z, OUTWARD * (abduction - np.pi / 2)) @ about(X, twist)
    rotations[:, COLLARS], rotations[:, SHOULDERS] = shrug, shrug.mT @ arm
    rotations[:, ELBOWS] = about(Y, -OUTWARD * elbow)
    rotations[:, WRISTS] = _turn(script.wrists(times))
    return rotations


def _turn(angles: np.ndarray) -> np.ndarray:
    return about(Y, angles[..., Y]) @ about(Z, angles[..., Z]) @ about(X, angles[..., X])

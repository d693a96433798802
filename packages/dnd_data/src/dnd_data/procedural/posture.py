"""A script's pose at some instants, for any place of the pelvis."""

import numpy as np

from dnd_data.body.retarget import CHEST, COLLARS, ELBOWS, HEAD, NECK, PELVIS, SHOULDERS, SPINE1, SPINE2, WRISTS
from dnd_data.geometry.directions import X, Y, Z, about, ramp, turned
from dnd_data.names import JOINT_NAMES, PARENTS
from dnd_data.procedural.figure import LEG_JOINTS
from dnd_data.procedural.script import OUTWARD, Script

LEVEL = [X, Z]
PELVIS_PER_COM = 1.22  # The legs lag behind the pelvis, so it must move further than the centre of mass.
_HOLDING_M = 0.015


class Posture:
    """The upper body and the feet at some times, between which the pelvis remains to be placed."""

    def __init__(self, script: Script, times: np.ndarray, carried: np.ndarray | None = None) -> None:
        self._figure = figure = script.figure
        self._rotations = self._with_free_arms = _upper_body(script, times)
        self._grip, self._handholds = script.grip(times), script.handholds
        self.holds_on = np.zeros((len(times), 2), bool)
        """Whether each palm is on its handhold."""
        self.pelvis_frame = self._rotations[:, PELVIS]
        self.upper_moment = figure.upper_moment(self._rotations)
        self._hips = turned(self._rotations[:, [PELVIS]], figure.hips)
        self._knee_axes = about(Y, script.knee_out)[..., X]

        balls, pitch = (np.stack([curve(times) for curve in pair], 1) for pair in (script.feet, script.pitch))
        if carried is not None:
            balls += carried[:, None]
        level = about(Y, script.toe_out)
        self._feet = level @ about(X, pitch)
        clearance = balls[..., Y] - script.floor(times)[:, None]
        self._toes = level @ about(X, np.where(pitch > 0, pitch * ramp(clearance, 0, 0.12), pitch))
        pivot = np.where(pitch[..., None] > 0, figure.ball_joint, figure.heel)
        self._ankles = balls + turned(level, pivot - figure.ball) - turned(self._feet, pivot)

    def reach_handholds(self, pelvis: np.ndarray) -> None:
        """Bend the arms as far as the script's grip asks, for a `pelvis` (T, 3)."""
        if self._grip.any():
            handholds = self._handholds - pelvis[:, None]
            self._rotations, gaps = self._figure.holding(self._with_free_arms, handholds, self._grip)
            self.upper_moment, self.holds_on = self._figure.upper_moment(self._rotations), gaps < _HOLDING_M

    def tallest(self, pelvis: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """(T,): the height of the pelvis at which the tauter leg spans its `reach` (T, 2)."""
        lowest = self._ankles - self._hips
        aside = ((lowest - pelvis[:, None])[..., LEVEL] ** 2).sum(-1)
        left, right = (lowest[..., Y] + np.sqrt((reach**2 - aside).clip(0.01))).T
        return (left + right - np.hypot(left - right, 0.002)) / 2  # A minimum without a kink.

    def solve(self, pelvis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The legs' global rotations and the centre of mass (T, 3), for a `pelvis` (T, 3)."""
        ankles = self._ankles - pelvis[:, None]
        legs, moment = self._figure.legs(self._hips, ankles, self._knee_axes, self._feet, self._toes)
        return legs, pelvis + self.upper_moment + moment

    def rotations(self, pelvis: np.ndarray) -> np.ndarray:
        """(T, 24, 3, 3): every local rotation, for a `pelvis` (T, 3)."""
        rotations, legs = self._rotations.copy(), self.solve(pelvis)[0]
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

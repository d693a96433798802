"""One person's measures, and the inverse kinematics of their limbs."""

import numpy as np
import torch

from dnd_data.body import Body, pose_joints
from dnd_data.body.limbs import reach_for
from dnd_data.body.points import support_offsets
from dnd_data.body.retarget import ANKLES, BALLS, COLLARS, ELBOWS, HIPS, KNEES, PELVIS, SHOULDERS, WRISTS
from dnd_data.geometry.directions import X, Y, Z, frame_from, turned, unit

LEG_JOINTS = [*HIPS, *KNEES, *ANKLES, *BALLS]


class Figure:
    """Vectors are in the rest pose's axes, with a leading axis for left and right where there are two."""

    def __init__(self, body: Body, betas: np.ndarray) -> None:
        self.betas = np.array(betas, dtype=float)
        skeleton = body.skeleton(torch.from_numpy(self.betas), 1.0)
        self._rest, self._share, self._centre = (
            values.numpy() for values in (skeleton.rest_joints, skeleton.segment_mass, skeleton.segment_com)
        )
        self._inertia = skeleton.segment_inertia.numpy()
        self.hips = self._rest[HIPS] - self._rest[PELVIS]
        self.ball_joint = self._rest[BALLS] - self._rest[ANKLES]
        """From the ankle, as are the two contact points."""
        self.heel = skeleton.contact_offsets.numpy()[::2]
        self.ball = self.ball_joint + skeleton.contact_offsets.numpy()[1::2]
        bones = self._rest[KNEES + ANKLES] - self._rest[HIPS + KNEES]
        self._thigh, self._shank = np.linalg.norm(bones, axis=-1).reshape(2, 2, 1)
        self._bone_axes = frame_from(Y, -bones, X, np.eye(3)[X])
        self.leg_length = float((self._thigh + self._shank).mean())
        self.thigh, self.shank = float(self._thigh.mean()), float(self._shank.mean())
        supports = support_offsets(skeleton).numpy()
        self.seat, self._palms = supports[0], supports[1:3]
        self.shoulders = self._rest[SHOULDERS] - self._rest[PELVIS]
        self.arm_length = float(np.linalg.norm(self._rest[WRISTS] + self._palms - self._rest[SHOULDERS], axis=1).mean())

    def pelvis_height(self, knee_flexion: float) -> float:
        """Of someone who stands with the ankles under the hips."""
        return float((self.reach(np.array([knee_flexion]))[0] - self.heel[:, Y] - self.hips[:, Y]).mean())

    def holding(self, rotations: np.ndarray, handholds: np.ndarray, grip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`rotations` (T, 24, 3, 3) with the palms moved towards `handholds` (T, 2, 3), and how far off they stay.

        The handholds are from the pelvis, and `grip` (T,) is the share of the way.
        """
        frames, joints = self._posed(rotations)
        palms = joints[:, WRISTS] + turned(frames[:, WRISTS], self._palms)
        hinges = frames[:, SHOULDERS][..., Y] * [[-1], [1]]
        targets = palms + grip[:, None, None] * (handholds - palms)
        upper, lower = reach_for(joints[:, SHOULDERS], joints[:, ELBOWS], palms, hinges, targets)
        arms = upper @ frames[:, SHOULDERS]
        rotations = rotations.copy()
        rotations[:, SHOULDERS], rotations[:, ELBOWS] = (
            frames[:, COLLARS].mT @ arms,
            arms.mT @ lower @ frames[:, ELBOWS],
        )
        reached = turned(upper, joints[:, ELBOWS] - joints[:, SHOULDERS]) + turned(lower, palms - joints[:, ELBOWS])
        return rotations, np.linalg.norm(joints[:, SHOULDERS] + reached - handholds, axis=-1)

    def reach(self, knee_flexion: np.ndarray) -> np.ndarray:
        """(T, 2): the distance from hip to ankle at a flexion (T,)."""
        thigh, shank = self._thigh[:, 0], self._shank[:, 0]
        return np.sqrt(thigh**2 + shank**2 + 2 * thigh * shank * np.cos(knee_flexion)[:, None])

    def upper_moment(self, rotations: np.ndarray) -> np.ndarray:
        """(T, 3): what all but the legs add to the centre of mass, from the pelvis, for rotations (T, 24, 3, 3)."""
        share = self._share.copy()
        share[LEG_JOINTS] = 0
        return share @ self._segments(rotations)[1]

    def angular_momentum(self, rotations: np.ndarray, rate: float) -> np.ndarray:
        """(T - 1, 3): about the centre of mass and per kilogram, between poses (T, 24, 3, 3) that differ little."""
        frames, centres = self._segments(rotations)
        centres -= (self._share @ centres)[:, None]
        step = frames[:-1].mT @ frames[1:]
        turn = (step - step.mT)[..., [Z, X, Y], [Y, Z, X]] / 2
        spin = turned(frames[:-1], turned(self._inertia, turn)).sum(1)
        return rate * (self._share @ np.cross(centres[:-1], centres[1:]) + spin)

    def _segments(self, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Global rotations (T, 24, 3, 3), and centres of mass (T, 24, 3) from the pelvis."""
        frames, joints = self._posed(rotations)
        return frames, joints + turned(frames, self._centre)

    def _posed(self, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frames, joints = pose_joints(*map(torch.from_numpy, (self._rest, rotations, np.zeros(3))))
        return frames.numpy(), joints.numpy()

    def legs(
        self, hips: np.ndarray, ankles: np.ndarray, knee_axes: np.ndarray, feet: np.ndarray, toes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Global rotations (T, 8, 3, 3) of `LEG_JOINTS`, and what the legs add to the centre of mass, (T, 3).

        `hips` and `ankles` (T, 2, 3) are from the pelvis; `feet` and `toes` are rotations. A leg that is too short
        points at its ankle's place.
        """
        axes = frame_from(Y, hips - ankles, X, knee_axes)
        left, up, forward = axes[..., X], axes[..., Y], axes[..., Z]
        span = np.linalg.norm(hips - ankles, axis=-1, keepdims=True).clip(max=0.9999 * (self._thigh + self._shank))
        along = (span**2 + self._thigh**2 - self._shank**2) / (2 * span)
        knees = hips - along * up + np.sqrt(self._thigh**2 - along**2) * forward
        ankles = hips - span * up
        lengthwise = unit(np.concatenate([hips - knees, knees - ankles], 1))
        left = np.concatenate([left, left], 1)
        bones = np.stack([left, lengthwise, np.cross(left, lengthwise)], -1) @ self._bone_axes.mT
        frames = np.concatenate([bones, feet, toes], 1)
        joints = np.concatenate([hips, knees, ankles, ankles + turned(feet, self.ball_joint)], 1)
        return frames, self._share[LEG_JOINTS] @ (joints + turned(frames, self._centre[LEG_JOINTS]))

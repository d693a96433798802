"""The real detector's errors, learned from rendered video, so that training can add them to any motion.

A small network gives the part that depends on the pose: where the detector puts each landmark on the body, and how it
flattens depth. What is left over is replayed from a bank of real stretches that were seen from a like side.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from dnd_data.body import Body, pose_joints
from dnd_data.body.points import body_keypoints, view_frame
from dnd_data.files.atomic import atomic_write
from dnd_data.geometry.observation import body_size, fill_gaps, stack_observation
from dnd_data.names import JOINT_NAMES, KEYPOINT_NAMES, LIMB_JOINTS, mirror_order

SHIPPED = Path(__file__).with_name("detector_errors.npz")
FORMAT_VERSION = 2
BANK_CLIPS = 220
_TURNING_JOINTS = [0, 9, 15, *LIMB_JOINTS]
_BENDS = 256
_STEPS_PER_CLIP, _BATCH = 4, 256
_FEATURE_NOISE, _WEIGHT_DECAY = 0.1, 0.3  # The least error on clips left out of the fit.
_USUAL_ERROR_M = (0.04, 0.04, 0.1, 0.025, 0.025)
_PERSONAL_SPREAD = 0.15  # Of the pose's part: some people are flattened more than others.
_CANDIDATES = 6
_FLIP = np.array([-1, 1, 1], np.float32)


@dataclass(frozen=True)
class DetectorErrors:
    """Errors are (K, 5) in the view frame: three of the 3D point about the hips, and two of the image point."""

    coefficients: np.ndarray
    """(linear features + 256, K * 5)"""
    bends: np.ndarray
    """(linear features, 256), the hidden layer."""
    bank: np.ndarray
    """(clips, T, K, 5)"""
    bank_facing: np.ndarray
    """(clips, 3), which way the pelvis faced in each, in the view frame; mirrored so that x is never negative."""

    @classmethod
    def load(cls, path: Path = SHIPPED) -> "DetectorErrors":
        with np.load(path, allow_pickle=False) as stored:
            coefficients, bends, bank = (stored[name].astype(np.float32) for name in ("coefficients", "bends", "bank"))
            return cls(coefficients, bends, bank, stored.get("bank_facing", np.zeros((len(bank), 3))))

    def save(self, path: Path) -> None:
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                format_version=FORMAT_VERSION,
                coefficients=self.coefficients.astype(np.float32),
                bends=self.bends.astype(np.float16),
                bank=self.bank.astype(np.float16),
                bank_facing=self.bank_facing.astype(np.float32),
            )

    @classmethod
    def fit(cls, clips: dict[str, np.ndarray], body: Body) -> "DetectorErrors":
        """From the training clips of a file that `dnd.synthesize` wrote."""
        truth, orientations, errors = measured_errors(clips, "train", body)
        # Read plain and mirrored in turns, the detector errs alike on a pose and on its mirror image.
        mirrored_truth = truth[:, :, mirror_order(KEYPOINT_NAMES)] * _FLIP
        mirrored_orientations = orientations[:, :, mirror_order(JOINT_NAMES)] * _FLIP * _FLIP[:, None]
        linear = _linear_features(truth, orientations)
        both_sides = np.concatenate([linear, _linear_features(mirrored_truth, mirrored_orientations)])
        coefficients, bends = _learn(both_sides, np.concatenate([errors, _mirrored(errors)]))

        left_over = errors - (_bent(linear, bends) @ coefficients).reshape(errors.shape)
        kept = np.random.default_rng(0).permutation(len(errors))[:BANK_CLIPS]
        facing, faces_left = _facing(truth[kept], orientations[kept])
        return cls(coefficients, bends, np.where(faces_left, _mirrored(left_over[kept]), left_over[kept]), facing)

    def expected(self, points: np.ndarray, orientations: np.ndarray) -> np.ndarray:
        """The errors (B, T, K, 5) that the pose explains, for true keypoints (B, T, K, 3) in the camera frame."""
        errors = _bent(_linear_features(points, orientations), self.bends) @ self.coefficients
        return errors.reshape(*points.shape[:3], 5)

    def sample(
        self, points: np.ndarray, orientations: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Errors in space and in the image, each (B, T, K, 3) in the camera frame, for true keypoints (B, T, K, 3)."""
        each = (len(points), 1, 1, 1)
        errors = self.expected(points, orientations) * rng.normal(1, _PERSONAL_SPREAD, each)
        errors += self._replayed(points, orientations, rng) * rng.choice([-1, 1], each) * rng.uniform(0.6, 1.3, each)
        view_from_camera = _view(points).swapaxes(-1, -2)
        return errors[..., :3] @ view_from_camera, errors[..., 3:] @ view_from_camera[..., :2, :]

    def _replayed(self, points: np.ndarray, orientations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(B, T, K, 5): of a few random stretches of the bank the one from the most similar side, played to and fro."""
        (batch, frames), length = points.shape[:2], self.bank.shape[1]
        facing, faces_left = _facing(points, orientations)
        candidates = rng.integers(len(self.bank), size=(batch, _CANDIDATES))
        nearest = np.linalg.norm(self.bank_facing[candidates] - facing[:, None], axis=-1).argmin(1, keepdims=True)
        steps = np.arange(frames) + rng.integers(2 * length, size=(batch, 1))
        there_and_back = np.abs(steps % (2 * length - 2) - length + 1)
        replayed = self.bank[np.take_along_axis(candidates, nearest, 1), there_and_back]
        return np.where(faces_left, _mirrored(replayed), replayed)


def measured_errors(clips: dict[str, np.ndarray], split: str, body: Body) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """True keypoints (N, T, K, 3), joint orientations (N, T, 24, 3, 3) and errors (N, T, K, 5) of a split's clips."""
    found = np.isfinite(clips["points"][:, :, : len(LIMB_JOINTS)]).all((2, 3)).mean(1) > 0.9
    keep = found & (clips["split"] == split)
    rotations, pelvis, betas = (torch.from_numpy(clips[key][keep]).float() for key in ("rotations", "pelvis", "betas"))
    truth = body_keypoints(body, betas, rotations, pelvis).numpy()
    orientations = pose_joints(body.rest_joints(betas)[:, None], rotations, pelvis)[0].numpy()
    observed = stack_observation(clips["points"][keep], clips["rays"][keep])
    return truth, orientations, np.stack([_errors(seen, true) for seen, true in zip(observed, truth, strict=True)])


def _learn(linear: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and bends from features (N, T, F) to errors (N, T, K, 5). The loss leaves outliers to the bank."""
    usual = torch.tensor(_USUAL_ERROR_M).repeat(errors.shape[2])
    inputs = torch.from_numpy(linear).float().flatten(0, 1)
    targets = torch.from_numpy(errors).float().reshape(len(inputs), -1) / usual
    generator, width = torch.Generator().manual_seed(0), inputs.shape[1]
    bends = (torch.randn(width, _BENDS, generator=generator) / (3 * width) ** 0.5).requires_grad_()
    coefficients = torch.zeros(width + _BENDS, len(usual), requires_grad=True)
    steps = max(_STEPS_PER_CLIP * len(linear) // 2, 300)
    optimizer = torch.optim.AdamW([bends, coefficients], weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps)
    for _ in range(steps):
        rows = torch.randint(len(inputs), (_BATCH,), generator=generator)
        noisy = inputs[rows] + _FEATURE_NOISE * torch.randn(_BATCH, width, generator=generator)
        predicted = torch.cat([noisy, (noisy @ bends).abs()], dim=-1) @ coefficients
        optimizer.zero_grad()
        torch.nn.functional.smooth_l1_loss(predicted, targets[rows]).backward()
        optimizer.step()
        schedule.step()
    return (coefficients.detach() * usual).numpy(), bends.detach().half().numpy()


def _facing(points: np.ndarray, orientations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each clip's mean forward direction (B, 3) as in `bank_facing`, and (B, 1, 1, 1) whether it was mirrored."""
    forward = (orientations[:, :, 0, None, :, 2] @ _view(points))[:, :, 0].mean(1)
    faces_left = forward[:, :1] < 0
    return np.where(faces_left, forward * _FLIP, forward), faces_left[..., None, None]


def _mirrored(errors: np.ndarray) -> np.ndarray:
    return errors[:, :, mirror_order(KEYPOINT_NAMES)] * np.concatenate([_FLIP, _FLIP[:2]])


def _view(points: np.ndarray) -> np.ndarray:
    return view_frame(torch.from_numpy(points[..., :2, :].mean(-2))).numpy()


def _about_hips(points: np.ndarray) -> np.ndarray:
    return points - points[..., :2, :].mean(-2, keepdims=True)


def _linear_features(points: np.ndarray, orientations: np.ndarray) -> np.ndarray:
    view, leading = _view(points), points.shape[:2]
    turned = view.swapaxes(-1, -2)[:, :, None] @ orientations[:, :, _TURNING_JOINTS]
    parts = [2 * _about_hips(points) @ view, turned, np.full(leading, 3.0, np.float32)]
    return np.concatenate([part.reshape(*leading, -1) for part in parts], axis=-1)


def _bent(linear: np.ndarray, bends: np.ndarray) -> np.ndarray:
    return np.concatenate([linear, np.abs(linear @ bends.astype(np.float32))], axis=-1)


def _errors(observed: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """One clip's errors, (T, K, 5), once the detector's generic body is scaled to the true one."""
    observed, seen = fill_gaps(observed)
    view = _view(truth)
    scaled = _about_hips(observed[..., :3]) * body_size(truth) / body_size(observed[..., :3])
    in_image = np.concatenate([observed[..., 3:], np.ones_like(truth[..., :1])], axis=-1) @ view
    true_view = truth @ view
    lateral = in_image[..., :2] / in_image[..., 2:] * true_view[..., 2:] - true_view[..., :2]
    return np.concatenate([(scaled - _about_hips(truth)) @ view, lateral], axis=-1) * seen.max(0)[:, None]

"""The real detector's errors, learned from rendered video, so that training can add them to any motion.

A ridge regression gives the part that depends on the pose: where the detector puts each landmark on the body, and how
it misjudges depth. What is left over is replayed from a bank of real stretches.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from dnd_data.body import Body, pose_joints
from dnd_data.body.points import body_keypoints, view_frame
from dnd_data.files.atomic import atomic_write
from dnd_data.geometry.observation import body_size, fill_gaps, stack_observation
from dnd_data.names import LIMB_JOINTS

SHIPPED = Path(__file__).with_name("detector_errors.npz")
FORMAT_VERSION = 1
BANK_CLIPS = 120
RIDGE = 0.25  # The least error on clips left out of the fit.
_TURNING_JOINTS = [0, 9, 15, *LIMB_JOINTS]
_BENDS = 256


@dataclass(frozen=True)
class DetectorErrors:
    """Errors are (K, 5) in the view frame: three of the 3D point about the hips, and two of the image point."""

    coefficients: np.ndarray
    """(features, K * 5)"""
    bends: np.ndarray
    """(linear features, 256), a random layer that lets the regression bend."""
    bank: np.ndarray
    """(clips, T, K, 5)"""

    @classmethod
    def load(cls, path: Path = SHIPPED) -> "DetectorErrors":
        with np.load(path, allow_pickle=False) as stored:
            return cls(*(stored[name].astype(np.float32) for name in ("coefficients", "bends", "bank")))

    def save(self, path: Path) -> None:
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                format_version=FORMAT_VERSION,
                coefficients=self.coefficients.astype(np.float32),
                bends=self.bends.astype(np.float16),
                bank=self.bank.astype(np.float16),
            )

    @classmethod
    def fit(cls, clips: dict[str, np.ndarray], body: Body) -> "DetectorErrors":
        """From the training clips of a file that `dnd.synthesize` wrote."""
        found = np.isfinite(clips["points"][:, :, : len(LIMB_JOINTS)]).all((2, 3)).mean(1) > 0.9
        keep = found & (clips["split"] == "train")
        rotations, pelvis, betas = (
            torch.from_numpy(clips[key][keep]).float() for key in ("rotations", "pelvis", "betas")
        )
        truth = body_keypoints(body, betas, rotations, pelvis).numpy()
        orientations = pose_joints(body.rest_joints(betas)[:, None], rotations, pelvis)[0].numpy()
        observed = stack_observation(clips["points"][keep], clips["rays"][keep])
        errors = np.stack([_errors(seen, true) for seen, true in zip(observed, truth, strict=True)])

        rng = np.random.default_rng(0)
        linear = _linear_features(truth, orientations)
        bends = rng.normal(0, 1.5 / np.sqrt(linear.shape[-1]), (linear.shape[-1], _BENDS)).astype(np.float16)
        features = _bent(linear, bends).reshape(-1, linear.shape[-1] + _BENDS).astype(np.float64)
        # Clipping keeps the detector's rare confusions out of the mean; the bank replays them.
        targets = errors.reshape(len(features), -1).clip(-0.25, 0.25)
        normal = features.T @ features / len(features) + RIDGE * np.eye(features.shape[1])
        coefficients = np.linalg.solve(normal, features.T @ targets / len(features))
        left_over = errors - (features @ coefficients).reshape(errors.shape)
        return cls(coefficients, bends, left_over[rng.permutation(len(errors))[:BANK_CLIPS]])

    def sample(
        self, points: np.ndarray, orientations: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Errors in space and in the image, each (B, T, K, 3) in the camera frame, for true keypoints (B, T, K, 3)."""
        batch, frames = points.shape[:2]
        length = self.bank.shape[1]
        there_and_back = np.abs(
            (np.arange(frames) + rng.integers(2 * length, size=(batch, 1))) % (2 * length - 2) - length + 1
        )
        replayed = self.bank[rng.integers(len(self.bank), size=(batch, 1)), there_and_back]
        mean = _bent(_linear_features(points, orientations), self.bends) @ self.coefficients
        errors = mean.reshape(replayed.shape) + replayed * rng.uniform(-1, 1, (batch, 1, 1, 1))
        view_from_camera = _view(points).swapaxes(-1, -2)
        return errors[..., :3] @ view_from_camera, errors[..., 3:] @ view_from_camera[..., :2, :]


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

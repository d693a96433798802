"""The field's measures of error, each on one sequence.

Lengths go in and come out in metres. World frames have z up and the floor at z = 0. Each function returns a scalar
tensor, which is NaN when the sequence holds nothing to measure (too few frames, no planted foot).
"""

import roma
import torch
from torch import Tensor

SMPL_HIPS = (1, 2)
PLANTED_TRAVEL = 0.01  # Metres per frame, at 30 Hz.
LOADED_FOOT = 0.05  # Body weights.


def mean_distance(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean distance between matching points, (..., 3), with no alignment."""
    return (predicted - true).norm(dim=-1).mean()


def mid_hip(joints: Tensor, hips: tuple[int, ...] = SMPL_HIPS) -> Tensor:
    """The mean of the joints `hips`: (T, J, 3) -> (T, 1, 3)."""
    return joints[..., list(hips), :].mean(-2, keepdim=True)


def mpjpe(predicted: Tensor, true: Tensor, hips: tuple[int, ...] = SMPL_HIPS) -> Tensor:
    """Mean distance between joints, (T, J, 3), each body centred on the mean of its joints `hips`."""
    return mean_distance(predicted - mid_hip(predicted, hips), true - mid_hip(true, hips))


def pa_mpjpe(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean distance between joints, (T, J, 3), after a similarity fit in every frame."""
    return mean_distance(_aligned(predicted, predicted, true), true)


def pve(predicted: Tensor, true: Tensor, predicted_mid_hip: Tensor, true_mid_hip: Tensor) -> Tensor:
    """Mean distance between vertices, (T, V, 3), each body centred on its mid-hip, (T, 1, 3)."""
    return mean_distance(predicted - predicted_mid_hip, true - true_mid_hip)


def accel(predicted: Tensor, true: Tensor, hips: tuple[int, ...] = SMPL_HIPS) -> Tensor:
    """Mean error of the hip-centred joints' second difference, in metres per frame². Times fps² it is in m/s²."""
    error = (predicted - mid_hip(predicted, hips)) - (true - mid_hip(true, hips))
    return error.diff(n=2, dim=0).norm(dim=-1).mean()


def foot_skate(vertices: Tensor) -> Tensor:
    """FS: horizontal travel per frame of the vertices, (T, V, 3), that stay at or below the floor; 0 without any."""
    grounded = vertices[..., 2] <= 0
    grounded = grounded[1:] & grounded[:-1]
    travel = vertices[..., :2].diff(dim=0).norm(dim=-1)
    return ((travel * grounded).sum(-1) / grounded.sum(-1).clamp(min=1)).mean()


def ground_penetration(vertices: Tensor) -> Tensor:
    """GP: mean depth of the vertices, (T, V, 3), that lie below the floor; 0 in frames without any."""
    depth = (-vertices[..., 2]).clamp(min=0)
    return (depth.sum(-1) / (depth > 0).sum(-1).clamp(min=1)).mean()


def from_window_starts(points: Tensor, root_rotation: Tensor, pelvis: Tensor, window: int | None = None) -> Tensor:
    """World points, (T, N, 3), less the heading and horizontal position that the body had when their window began.

    `root_rotation`, (T, 3, 3), turns SMPL's y-up rest pose into the world; `pelvis` is (T, 3). With no `window`, the
    sequence is one window.
    """
    frames = torch.arange(len(points), device=points.device)
    start = frames - frames % (window or len(points))
    left, forward = root_rotation[start, :, 0], root_rotation[start, :, 2]
    # The turn about the vertical that is nearest to the root's rotation. It stays defined when the person bows.
    heading = torch.atan2(left[:, 1] + forward[:, 0], left[:, 0] - forward[:, 1])
    turn = roma.rotvec_to_rotmat(heading[:, None] * points.new_tensor([0.0, 0.0, 1.0]))
    return (points - (pelvis[start] * points.new_tensor([1.0, 1.0, 0.0]))[:, None]) @ turn


def g_mpjpe(
    predicted: Tensor,
    true: Tensor,
    predicted_root: tuple[Tensor, Tensor],
    true_root: tuple[Tensor, Tensor],
    window: int | None = None,
) -> Tensor:
    """G-MPJPE of world joints, or G-PVE of world vertices, (T, N, 3). A root is (rotation, pelvis position)."""
    return mean_distance(
        from_window_starts(predicted, *predicted_root, window), from_window_starts(true, *true_root, window)
    )


def w_mpjpe(predicted: Tensor, true: Tensor, chunk: int = 100) -> Tensor:
    """W-MPJPE100: error of world joints, (T, J, 3), after a similarity fit on each chunk's first two frames."""
    return _chunked_error(predicted, true, chunk, fitted_frames=2)


def wa_mpjpe(predicted: Tensor, true: Tensor, chunk: int = 100) -> Tensor:
    """WA-MPJPE100: error of world joints, (T, J, 3), after one similarity fit over each whole chunk."""
    return _chunked_error(predicted, true, chunk, fitted_frames=chunk)


def rte(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean error of the root's path, (T, 3), after a rigid fit, in percent of the true path's length."""
    rotation, shift = roma.rigid_points_registration(predicted, true)
    length = true.diff(dim=0).norm(dim=-1).sum()
    return 100 * mean_distance(predicted @ rotation.mT + shift, true) / length.where(length > 0, torch.nan)


def jitter(joints: Tensor, fps: float) -> Tensor:
    """Mean jerk of world joints, (T, J, 3), in units of 10 m/s³."""
    return joints.diff(n=3, dim=0).norm(dim=-1).mean() * fps**3 / 10


def sliding(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean travel per frame of points on the feet, (T, N, 3), while the true point moves less than 1 cm a frame."""
    planted = true.diff(dim=0).norm(dim=-1) < PLANTED_TRAVEL
    return predicted.diff(dim=0).norm(dim=-1)[planted].mean()


def penetration(contact_points: Tensor) -> Tensor:
    """Mean depth below the floor of the lowest contact point, (T, C, 3); 0 in frames where it is above."""
    return (-contact_points[..., 2].amin(-1)).clamp(min=0).mean()


def floating(contact_points: Tensor, true_contact: Tensor) -> Tensor:
    """Mean height of the lowest contact point, (T, C, 3), in frames where `true_contact`, (T, C), has a foot down."""
    return contact_points[..., 2].amin(-1).clamp(min=0)[(true_contact > 0.5).any(-1)].mean()


def contact_f1(probability: Tensor, true_contact: Tensor) -> Tensor:
    """F1 score per foot and frame. Both are (T, 4): a foot is down when its heel or its toe exceeds 0.5."""
    predicted, true = ((contact[:, :4] > 0.5).unflatten(-1, (2, 2)).any(-1) for contact in (probability, true_contact))
    return 2 * (predicted & true).sum() / (predicted.sum() + true.sum())


def gravity_error(predicted: Tensor, true: Tensor) -> Tensor:
    """Mean angle in degrees between two verticals, (T, 3), of any length, in the camera frame."""
    sine = torch.linalg.cross(predicted, true).norm(dim=-1)
    return torch.atan2(sine, (predicted * true).sum(-1)).rad2deg().mean()


def force_error(predicted: Tensor, true: Tensor, scored: Tensor | None = None) -> Tensor:
    """Mean error of each foot's vertical force, in percent of body weight, where either force exceeds 5% of it.

    The forces are (T, 2, 3), left foot then right, in body weights. `scored`, (T,), picks the frames.
    """
    loaded = torch.maximum(predicted[..., 2], true[..., 2]) > LOADED_FOOT
    if scored is not None:
        loaded = loaded & scored[:, None]
    return 100 * (predicted - true)[..., 2].abs()[loaded].mean()


def moment_error(predicted: Tensor, true: Tensor, weight_n: float, height_m: float) -> Tensor:
    """Mean absolute error of joint moments in N·m, of any shape, in percent of weight × height."""
    return 100 * (predicted - true).abs().mean() / (weight_n * height_m)


def _aligned(points: Tensor, source: Tensor, target: Tensor) -> Tensor:
    """`points`, (..., N, 3), under the similarity that best takes `source` to `target`, (..., M, 3)."""
    rotation, shift, scale = roma.rigid_points_registration(source, target, compute_scaling=True)
    return scale[..., None, None] * points @ rotation.mT + shift[..., None, :]


def _chunked_error(predicted: Tensor, true: Tensor, chunk: int, fitted_frames: int) -> Tensor:
    aligned = [
        _aligned(ours.flatten(0, 1), ours[:fitted_frames].flatten(0, 1), theirs[:fitted_frames].flatten(0, 1))
        for ours, theirs in zip(predicted.split(chunk), true.split(chunk), strict=True)
    ]
    return mean_distance(torch.cat(aligned), true.flatten(0, 1))

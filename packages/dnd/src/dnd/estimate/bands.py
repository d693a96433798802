"""Error bands: how far the feet's forces, and the legs' angles and moments, are likely to be from the truth."""

from dataclasses import replace

import numpy as np

from dnd.estimate.stretches import Stretch
from dnd_data.geometry.signals import interpolate
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY
from dnd_models.planning.plan import Plan

# DyNet gives the mean size of an error that is distributed as Laplace's.
DEVIATION_PER_MEAN = np.sqrt(2)
# DyNet learns its errors against labels that are mostly model-made. A plate also shows the labels' own error: this
# much of the weight, across and up, wherever a foot carries load.
LABEL_ERROR = np.array([0.012, 0.012, 0.045])
TIMING_ERROR_S = 0.006  # Where a force changes fast, being a little early or late is a large error.
JOINT_CENTRE_RAD = np.radians(2.0)
PRESSURE_ERROR_M = 0.012
_LEGS = [[1, 4, 7], [2, 5, 8]]


def spreads(plan: Plan, stretch: Stretch, turn: np.ndarray) -> np.ndarray | None:
    """Deviations (T, 2, 6) on the input's clock: of each foot's force in the world, after `turn`, and of its angles."""
    if plan.physics.spread is None:
        return None
    spread = DEVIATION_PER_MEAN * plan.physics.spread[0].numpy()
    force = np.sqrt(spread[..., :3] ** 2 @ (turn @ plan.world_from_level[0].numpy()).mT ** 2)
    return interpolate(np.concatenate([force, spread[..., 3:]], axis=-1), stretch.frames_of_rows)


def with_bands(motion: Motion, spread: np.ndarray) -> Motion:
    """The motion with the deviations that follow from `spreads`, (T, 2, 6)."""
    weight = motion.mass * GRAVITY
    by_point = motion.grf[:, :4].reshape(-1, 2, 2, 3)
    force, load = by_point.sum(2), by_point[..., 2:].sum(2)
    force_std = weight * np.hypot(spread[..., :3], LABEL_ERROR * np.tanh(load / (0.2 * weight)))
    change = np.nan_to_num(np.diff(force, axis=0, prepend=force[:1]))
    force_std = np.hypot(force_std, TIMING_ERROR_S * motion.fps * change)
    angle_std = np.hypot(spread[..., 3:], JOINT_CENTRE_RAD)

    # A moment errs by the force's error times its lever, and by the force times the lever's error.
    shares = (by_point[..., 2:] + 1e-6) / (load[:, :, None] + 2e-6)
    pressure = (shares * motion.contact_points[:, :4].reshape(-1, 2, 2, 3)).sum(2)
    lever = pressure[:, :, None] - motion.joints_world[:, _LEGS]
    sideways = np.sqrt(np.mean(force_std[..., :2] ** 2, -1, keepdims=True))
    by_force = np.hypot(force_std[..., 2:] * np.linalg.norm(lever[..., :2], axis=-1), sideways * lever[..., 2])
    lever_std = np.hypot(PRESSURE_ERROR_M, 0.3 * angle_std[..., 1:2] * np.linalg.norm(lever, axis=-1))
    moment_std = np.hypot(by_force, np.linalg.norm(force, axis=-1, keepdims=True) * lever_std)
    return replace(motion, foot_force_std=force_std, leg_angle_std=angle_std, leg_moment_std=moment_std)

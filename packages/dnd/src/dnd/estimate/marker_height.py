"""The height of the centre of mass at the markers' own rate. The networks work at 30 Hz, which rounds off peaks."""

from dataclasses import replace

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from dnd.estimate.stretches import seen_points
from dnd_data.geometry.signals import bridge, low_pass
from dnd_data.names import KEYPOINT_MASS_SHARES, LIMB_BONES, LIMB_NAMES
from dnd_data.records import KeypointTrack, Track
from dnd_models.planning.banded import fit_path
from dnd_models.planning.course import Course
from dnd_models.planning.legs import move_feet

LEAST_FPS = 50.0
IMPACT_CUTOFF_HZ = 14.0  # Above it, markers show the wobble of soft tissue more than the ground's force.
STEADY_CUTOFF_HZ = 6.0
IMPACT_S = 0.15
NOISY_BONES_M = 0.0025  # Where the limbs' lengths waver by this much, the plan is as good as the points.
# A runner's trunk wobbles, so the mass-weighted markers mislead. These weights of `running_features` are fitted to the
# training runners' plates by scripts/fit_running_filter.py. Rows: hips, knees, ankles, the planned centre of mass.
RUNNING_LAGS_S = (-0.02, 0.0, 0.02)
RUNNING_TAPS = np.array(
    [[0.008, 0.042, 0.059], [-0.087, 0.146, -0.053], [-0.042, 0.192, -0.148], [-0.095, 0.332, -0.215]]
)
_SLOW_HZ = 1.0  # Below it the plan knows better, since it has the body's real distribution of mass.
_BONES = np.array(LIMB_BONES)
_LEGS, _TRUNK = slice(0, 6), slice(6, 8)


def with_marker_height(course: Course, track: Track, rows: slice) -> Course:
    """A course on the input's clock whose height follows good markers closely, above all just after a flight."""
    if not isinstance(track, KeypointTrack) or not course.in_world or course.fps < LEAST_FPS:
        return course
    seen = seen_points(track)[rows, : len(LIMB_NAMES)]
    marked = seen.sum(0) > 0
    if not marked[_LEGS].all():
        return course
    points, height = bridge(track.points[rows, : len(LIMB_NAMES)]), course.com[0, :, 2].numpy()
    grip, reach = course.share[0].sum((1, 2)).numpy(), round(IMPACT_S * course.fps / 2)

    def near(frames: np.ndarray, reaches: int) -> np.ndarray:
        return gaussian_filter1d(maximum_filter1d(frames.astype(float), 2 * reaches * reach + 1), reach)

    near_a_flight = near(grip < 0.5, 4)
    on_both_feet = course.force[0, :, :4, 2].unflatten(1, (2, 2)).sum(-1).amin(-1).numpy() > 0.2
    running = near_a_flight * (1 - near(on_both_feet, 4))
    by_mass = np.average(points[:, marked, 2], 1, np.repeat(list(KEYPOINT_MASS_SHARES.values()), 2)[marked]) - height
    by_plates = running_features(points, height, course.fps) @ RUNNING_TAPS.ravel()
    by_mass, by_plates = (x - low_pass(x, course.fps, _SLOW_HZ) for x in (by_mass, by_plates))
    # Landings shake the skin, so around flights the limbs' lengths say little of the markers' quality.
    believed = marked[_TRUNK].all() * np.maximum(near_a_flight, _quality(points, marked, course.fps))
    detail = (running * by_plates + (1 - running) * believed * by_mass) * (1 - near(~seen[:, marked].min(1), 2))

    after_flight = maximum_filter1d((grip < 0.5).astype(float), 2 * reach + 1, origin=reach)
    sudden = np.maximum(gaussian_filter1d(after_flight, reach / 3), running)
    freedom = sudden.clip(min=(STEADY_CUTOFF_HZ / IMPACT_CUTOFF_HZ) ** 4) * grip**2 + 1e-7
    return _lifted(course, detail, (course.fps / (2 * np.pi * IMPACT_CUTOFF_HZ)) ** 4 / freedom)


def running_features(points: np.ndarray, height: np.ndarray, fps: float) -> np.ndarray:
    """(T, 12): the heights of limb joints (T, 12, 3) over the planned `height` (T,), and that itself, at each lag."""
    heights = np.c_[points[:, _LEGS, 2].reshape(-1, 3, 2).mean(-1) - height[:, None], height]
    at = [np.arange(len(height)) + lag * fps for lag in RUNNING_LAGS_S]
    return CubicSpline(np.arange(len(height)), heights)(at).transpose(1, 2, 0).reshape(len(height), -1)


def _lifted(course: Course, detail: np.ndarray, stiffness: np.ndarray) -> Course:
    """Higher by about `detail` (T,), as far as the `stiffness` (T,) lets the path bend. The feet stay."""
    column = [torch.from_numpy(x)[None, :, None] for x in (detail, stiffness[1:-1])]
    lift = fit_path([(column[0], torch.ones(1, 1, 1))], [], [(0 * column[1], column[1])])
    lift = lift * lift.new_tensor([0.0, 0.0, 1.0])
    rotations = move_feet(course.skeleton, course.rotations, -lift[:, :, None].expand(-1, -1, 2, -1), course.fps)
    return replace(course, rotations=rotations).along(course.com + lift)


def _quality(points: np.ndarray, marked: np.ndarray, fps: float) -> float:
    """From 0 to 1, for limb joints (T, 12, 3), of which those `marked` (12,) count."""
    starts, ends = _BONES[:, marked[_BONES].all(0)]
    lengths = np.linalg.norm(points[:, starts] - points[:, ends], axis=-1)
    wavering = np.median((lengths - low_pass(lengths, fps, 2.0)).std(0))
    return float(1 / (1 + (wavering / NOISY_BONES_M) ** 4))

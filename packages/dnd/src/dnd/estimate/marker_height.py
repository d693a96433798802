"""The height of the centre of mass at the markers' own rate. The networks work at 30 Hz, which rounds off peaks."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from dnd.estimate.stretches import seen_points
from dnd_data.geometry.signals import bridge, low_pass
from dnd_data.names import KEYPOINT_MASS_SHARES, LIMB_NAMES
from dnd_data.records import KeypointTrack, Track
from dnd_models.planning.banded import fit_path
from dnd_models.planning.course import Course
from dnd_models.planning.legs import move_feet

LEAST_FPS = 50.0
IMPACT_CUTOFF_HZ = 14.0  # Above it, markers show the wobble of soft tissue more than the ground's force.
STEADY_CUTOFF_HZ = 6.0
IMPACT_S = 0.15
NOISY_BONES_M = 0.0025  # Where the limbs' lengths waver by this much, the plan is as good as the points.
_SLOW_HZ = 1.0  # Below it the plan knows better, since it has the body's real distribution of mass.
_BONES = np.array([[0, 1, 2, 3, 6, 7, 8, 9], [2, 3, 4, 5, 8, 9, 10, 11]])


def with_marker_height(course: Course, track: Track, rows: slice) -> Course:
    """A course on the input's clock whose height follows good markers closely, above all just after a flight."""
    if not isinstance(track, KeypointTrack) or not course.in_world or course.fps < LEAST_FPS:
        return course
    seen = seen_points(track)[rows, : len(LIMB_NAMES)]
    if not seen.any(0).all():
        return course
    points, reach = bridge(track.points[rows, : len(LIMB_NAMES)]), round(IMPACT_S * course.fps / 2)
    detail = points[..., 2] @ np.repeat(list(KEYPOINT_MASS_SHARES.values()), 2) - course.com[0, :, 2].numpy()
    detail -= low_pass(detail, course.fps, _SLOW_HZ)

    grip = course.share[0].sum((1, 2)).numpy()
    after_flight = maximum_filter1d((grip < 0.5).astype(float), 2 * reach + 1, origin=reach)
    after_flight = gaussian_filter1d(after_flight, reach / 3)
    near_a_gap = gaussian_filter1d(maximum_filter1d((~seen.all(1)).astype(float), 4 * reach + 1), reach)
    # Landings shake the skin, so around flights the limbs' lengths say little of the markers' quality.
    near_a_flight = gaussian_filter1d(maximum_filter1d((grip < 0.5).astype(float), 8 * reach + 1), reach)
    detail *= (1 - near_a_gap) * np.maximum(near_a_flight, _quality(points, course.fps))

    freedom = after_flight.clip(min=(STEADY_CUTOFF_HZ / IMPACT_CUTOFF_HZ) ** 4) * grip**2 + 1e-7
    stiffness = (course.fps / (2 * np.pi * IMPACT_CUTOFF_HZ)) ** 4 / freedom
    column = [torch.from_numpy(x)[None, :, None] for x in (detail, stiffness[1:-1])]
    lift = fit_path([(column[0], torch.ones(1, 1, 1))], [], [(0 * column[1], column[1])])
    lift = lift * lift.new_tensor([0.0, 0.0, 1.0])
    rotations = move_feet(course.skeleton, course.rotations, -lift[:, :, None].expand(-1, -1, 2, -1), course.fps)
    return replace(course, rotations=rotations).along(course.com + lift)


def _quality(points: np.ndarray, fps: float) -> float:
    """From 0 to 1, for limb joints (T, 12, 3)."""
    lengths = np.linalg.norm(points[:, _BONES[0]] - points[:, _BONES[1]], axis=-1)
    wavering = np.median((lengths - low_pass(lengths, fps, 2.0)).std(0))
    return float(1 / (1 + (wavering / NOISY_BONES_M) ** 4))

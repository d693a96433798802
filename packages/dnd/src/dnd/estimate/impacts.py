"""Landings at the input's own rate. The networks work at 30 Hz, which rounds off the peak of an impact."""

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
IMPACT_S = 0.15
_SLOW_HZ = 2.0  # Below it the plan knows better, since it has the body's real distribution of mass.


def with_impacts(course: Course, track: Track, rows: slice) -> Course:
    """A course on the input's clock whose height follows the markers more closely just after each flight."""
    if not isinstance(track, KeypointTrack) or not course.in_world or course.fps < LEAST_FPS:
        return course
    grip = course.share[0].sum((1, 2)).numpy()
    if (grip > 0.5).all() or not seen_points(track)[rows, : len(LIMB_NAMES)].any(0).all():
        return course
    shares = np.repeat(list(KEYPOINT_MASS_SHARES.values()), 2)
    detail = bridge(track.points[rows, : len(LIMB_NAMES), 2]) @ shares - course.com[0, :, 2].numpy()
    detail -= low_pass(detail, course.fps, _SLOW_HZ)

    reach = round(IMPACT_S * course.fps / 2)
    after_flight = maximum_filter1d((grip < 0.5).astype(float), 2 * reach + 1, origin=reach)
    freedom = gaussian_filter1d(after_flight, reach / 3) * grip**2 + 1e-7
    stiffness = (course.fps / (2 * np.pi * IMPACT_CUTOFF_HZ)) ** 4 / freedom
    column = [torch.from_numpy(x)[None, :, None] for x in (detail, stiffness[1:-1])]
    lift = fit_path([(column[0], torch.ones(1, 1, 1))], [], [(0 * column[1], column[1])])
    lift = lift * lift.new_tensor([0.0, 0.0, 1.0])
    rotations = move_feet(course.skeleton, course.rotations, -lift[:, :, None].expand(-1, -1, 2, -1))
    return replace(course, rotations=rotations).along(course.com + lift)

"""Where the forces cannot be trusted, and why."""

from dataclasses import replace

import numpy as np
import roma
from scipy.ndimage import binary_erosion, maximum_filter1d, uniform_filter1d
from scipy.spatial import KDTree
from torch import Tensor

from dnd.cleaning import physical_doubts
from dnd.estimate.stretches import observed_rows, seen_points
from dnd_data.geometry.directions import unit
from dnd_data.geometry.signals import runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, JOINT_NAMES, LIMB_NAMES
from dnd_data.records import KeypointTrack, Track
from dnd_models.networks.temporal import in_pieces
from dnd_models.planning.ground import planted_from
from dnd_models.planning.plan import Plan
from dnd_models.planning.trajectory import LONGEST_FLIGHT_S
from dnd_models.records import WorldMotion

RESIDUAL_FORCE = 0.15  # Body weights, over half a second.
RESIDUAL_MOMENT_M = 0.03  # Body weights times metres, as a mean vector over half a second: 0.3 N·m/kg.
SPIKE_MOMENT_M = 0.1  # The same, in any one frame.
TOUCHING_M = 0.1
SLIPPING_M_S = 0.45  # Of the planted feet in the plan, over a second.
OFF_THE_PICTURE_M = 0.2  # Between where the person is planned and where they are seen, across the line of sight.
END_ON_SPEED_M_S = 0.2
OFF_THE_COURSE_RAD, TRUNK_OFF_THE_COURSE_RAD = 0.6, 0.26
_ANKLES = [LIMB_NAMES.index(f"{side}_ankle") for side in ("left", "right")]
_NEVER_ON_THE_FLOOR = [
    i for i, name in enumerate(JOINT_NAMES) if name.endswith(("spine2", "neck", "head", "shoulder", "elbow"))
]

Doubts = dict[str, np.ndarray]
"""Rows (T,), by the reason to doubt them."""


def judged(motion: Motion, track: Track, floor: np.ndarray, doubts: Doubts) -> Motion:
    """The motion with `observed` and `reliable` filled in, and a notice for each reason to doubt it.

    `floor` (T,) is the height of the surface stood on, and `doubts` are those that earlier stages raised.
    """
    motion = replace(motion, observed=observed_rows(track) & motion.present)
    reasons = (
        _of_sight(motion, track) | track.doubts | doubts | physical_doubts(motion, track) | _of_balance(motion, floor)
    )
    reasons = {why: rows & motion.present for why, rows in reasons.items() if (rows & motion.present).any()}
    notices = tuple(
        f"Forces are unreliable for {rows.sum() / motion.fps:.2f} s, first at {motion.time[rows][0]:.1f} s: {why}."
        for why, rows in reasons.items()
    )
    return replace(motion, reliable=~np.any([~motion.present, *reasons.values()], axis=0), notices=notices)


def contradictions(plan: Plan, measured: np.ndarray, is_video: bool) -> Doubts:
    """Where a camera-frame plan had to overrule the feet or the camera. `measured` (T,) says where its travel is."""
    com, camera, from_camera = (x[0].numpy() for x in (plan.path.com, plan.path.camera_position, plan.cues.from_camera))
    sight, soles = unit(from_camera), com[:, None] + plan.cues.soles[0].numpy()
    planted = planted_from(plan.contact[..., :4])[0].numpy()[..., None]
    slip = _averaged((planted * np.diff(soles, axis=0)).sum(1), plan.fps) / (_averaged(planted.sum(1), plan.fps) + 0.1)
    slipping = np.linalg.norm(np.vstack([slip, slip[-1:]]), axis=-1) * plan.fps > SLIPPING_M_S
    astray = np.linalg.norm(np.cross(com - camera - from_camera, sight), axis=-1) > OFF_THE_PICTURE_M

    velocity = _averaged(np.gradient(com[:, :2], axis=0), plan.fps) * plan.fps
    end_on = np.abs((velocity * unit(sight[:, :2])).sum(-1)) > np.maximum(
        END_ON_SPEED_M_S, 0.8 * np.linalg.norm(velocity, axis=-1)
    )
    # A camera may well stand below a roof, but not under ground that the person walks on.
    apart, nearest = KDTree(com[:, :2]).query(camera[:, :2], distance_upper_bound=1.0)
    over_the_path = camera[:, 2] < plan.path.floor[0].numpy()[np.where(np.isfinite(apart), nearest, 0)]
    sunk = (np.isfinite(apart) & over_the_path) | (~measured & (camera[:, 2] < -0.1))
    return {
        "the feet, the camera's travel and gravity contradict each other": slipping | (astray & measured),
        "the camera would be under the ground": sunk,
        "the person walks along the line of sight, and nothing measures how far": end_on & ~measured & is_video,
    }


def departures(as_seen: Tensor, simulated: WorldMotion, fps: float) -> Doubts:
    """Where the simulated body is far from its poses (1, T, 24, 3, 3) before the balance."""
    (angles,) = in_pieces(lambda a, b: (roma.rotmat_geodesic_distance(a.to(b), b),), as_seen, simulated.rotations)
    angle = angles[0].numpy()
    astray = (angle[:, 0] > TRUNK_OFF_THE_COURSE_RAD) | (angle.max(-1) > OFF_THE_COURSE_RAD)
    return {"the simulation could not follow the motion": maximum_filter1d(astray, 1 + 2 * round(0.1 * fps))}


def _of_sight(motion: Motion, track: Track) -> Doubts:
    feet_unseen = np.zeros(len(motion), bool)
    if isinstance(track, KeypointTrack):
        feet_unseen = ~seen_points(track)[:, _ANKLES].min(-1)
        if track.visibility is not None:
            feet_unseen |= track.visibility[:, _ANKLES].max(-1) < 0.5
    return {"the person was not seen": ~motion.observed, "the feet were not seen": feet_unseen & motion.observed}


def _of_balance(motion: Motion, floor: np.ndarray) -> Doubts:
    residual, span = motion.residual / (motion.mass * GRAVITY), 0.5 * motion.fps
    supports = [not name.endswith("_load") for name in motion.contact_names]
    hovering = np.zeros(len(motion), bool)
    for start, stop in runs(motion.contact[:, supports].max(-1) < 0.5):
        hovering[start:stop] = stop - start > LONGEST_FLIGHT_S * motion.fps
    inner = binary_erosion(motion.present)[:, None]  # A stretch's ends only borrow their neighbours' accelerations.
    leaning = np.linalg.norm(_averaged(residual[:, 3:] * inner, span), axis=-1) > RESIDUAL_MOMENT_M
    leaning |= np.linalg.norm(residual[:, 3:], axis=-1) > SPIKE_MOMENT_M
    lying = motion.joints_world[:, _NEVER_ON_THE_FLOOR, 2].min(-1) - floor < TOUCHING_M + 0.05
    return {
        "the person lies or rolls, and the ground's force on the trunk is not modelled": lying,
        "the residual force is large": _averaged(np.linalg.norm(residual[:, :3], axis=-1), span) > RESIDUAL_FORCE,
        "the moments do not balance, so something unseen may carry the person": maximum_filter1d(leaning, 3) | hovering,
    }


def _averaged(values: np.ndarray, frames: float) -> np.ndarray:
    return uniform_filter1d(np.nan_to_num(values), max(1, round(frames)), axis=0, mode="reflect")

"""Where the forces cannot be trusted, and why."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dnd.estimate.stretches import observed_rows, seen_points
from dnd_data.geometry.signals import runs
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, JOINT_NAMES, LIMB_NAMES
from dnd_data.records import KeypointTrack, Track
from dnd_models.planning.trajectory import LONGEST_FLIGHT_S

RESIDUAL_FORCE = 0.15  # Body weights, over half a second.
RESIDUAL_MOMENT_M = 0.12  # Body weights times metres, as a mean vector over a second: a seat, a rail or a wall.
TOUCHING_M = 0.1
_ANKLES = [LIMB_NAMES.index(f"{side}_ankle") for side in ("left", "right")]
_NEVER_ON_THE_FLOOR = [i for i, name in enumerate(JOINT_NAMES) if not name.endswith(("ankle", "foot", "hand"))]


def judged(motion: Motion, track: Track, floor: np.ndarray) -> Motion:
    """The motion with `observed` and `reliable` filled in, and a notice for each reason to doubt it."""
    motion = replace(motion, observed=observed_rows(track) & motion.present)
    reasons = _doubts(motion, track, floor)
    notices = tuple(
        f"Forces are unreliable for {rows.sum() / motion.fps:.2f} s, first at {motion.time[rows][0]:.1f} s: {why}."
        for why, rows in reasons.items()
    )
    return replace(motion, reliable=~np.any([~motion.present, *reasons.values()], axis=0), notices=notices)


def _doubts(motion: Motion, track: Track, floor: np.ndarray) -> dict[str, np.ndarray]:
    """For each reason, the rows (T,) to which it applies. `floor` (T,) is the height of the surface stood on."""

    def averaged(values: np.ndarray, seconds: float) -> np.ndarray:
        return uniform_filter1d(np.nan_to_num(values), max(1, round(seconds * motion.fps)), axis=0, mode="reflect")

    residual = motion.residual / (motion.mass * GRAVITY)
    feet_unseen = np.zeros(len(motion), bool)
    if isinstance(track, KeypointTrack):
        feet_unseen = ~seen_points(track)[:, _ANKLES].min(-1)
        if track.visibility is not None:
            feet_unseen |= track.visibility[:, _ANKLES].max(-1) < 0.5
    hovering = np.zeros(len(motion), bool)
    for start, stop in runs(motion.contact.max(-1) < 0.5):
        hovering[start:stop] = stop - start > LONGEST_FLIGHT_S * motion.fps
    kneeling = motion.joints_world[:, _NEVER_ON_THE_FLOOR, 2].min(-1) - floor < TOUCHING_M
    leaning = np.linalg.norm(averaged(residual[:, 3:5], 1.0), axis=-1) > RESIDUAL_MOMENT_M
    raised = maximum_filter1d((floor > 0.01) & (motion.contact.max(-1) > 0.5), 3)
    reasons = {
        **track.doubts,
        "the person was not seen": ~motion.observed,
        "the feet were not seen": feet_unseen & motion.observed,
        "the residual force is large": averaged(np.linalg.norm(residual[:, :3], axis=-1), 0.5) > RESIDUAL_FORCE,
        "something other than a flat floor seems to carry the person": hovering | kneeling | leaning | raised,
    }
    return {reason: rows & motion.present for reason, rows in reasons.items() if (rows & motion.present).any()}

"""A camera's vertical and its travel in metres, from the scene and a first look at the person."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch

from dnd.estimate.scale import Sight, find_scale
from dnd.estimate.stretches import Stretch
from dnd_data.geometry.directions import turned, unit
from dnd_data.geometry.signals import interpolate, runs
from dnd_data.records import Track
from dnd_models.planning.footholds import find_footholds
from dnd_models.planning.orientation import levelled
from dnd_models.planning.plan import Plan
from dnd_models.records import Camera

SURE_SCALE, HARMLESS_SPEED_M_S = 0.2, 0.08  # A scale is used if it is known this well, or matters this little.
# Deviations of the vertical, by the body's posture, by upright edges, and by footholds on one level.
POSTURE_RAD, EDGES_RAD, FOOTHOLDS_RAD = np.radians([2.5, 1.5, 1.5])
CONTRADICTION_RAD = np.radians(12)
FOOTHOLD_HEIGHT_M = 0.04


@dataclass(frozen=True)
class CameraTravel:
    """A camera through one stretch, on the model's clock and in its own axes."""

    up: np.ndarray
    """(T, 3)"""
    turns: np.ndarray
    """(T - 1, 3, 3), to the next frame."""
    steps: np.ndarray
    """(T - 1, 3), in metres."""
    measured: np.ndarray
    """(T,), bool. Elsewhere the steps are only what the person's strides imply."""
    metres_per_unit: np.ndarray
    """(T,), of the scene; NaN where it is not used."""
    doubts: dict[str, np.ndarray] = field(default_factory=dict)

    def camera(self, sight: np.ndarray) -> Camera:
        """As the model reads it, for a person who is seen along `sight` (T, 3)."""
        pose = levelled(*(torch.from_numpy(x)[None] for x in (self.up, self.turns, self.steps, sight)))
        known = torch.ones(1, len(self.up), dtype=torch.bool)
        return Camera(pose.world_from_camera, known, torch.tensor([True]), pose.camera_position, levelled=True)


def relative_motion(rotation: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The turns (T - 1, 3, 3) and the steps (T - 1, 3), in its own axes, of a camera's poses."""
    return rotation[:-1].mT @ rotation[1:], turned(rotation[:-1].mT, np.diff(position, axis=0))


def find_travel(track: Track, stretch: Stretch, glimpse: Plan) -> CameraTravel:
    """`glimpse` is the plan that the model makes without the camera's travel."""
    rotation, frames = glimpse.camera_rotation[0].numpy(), len(stretch.at)
    turns, steps = relative_motion(rotation, glimpse.path.camera_position[0].numpy())
    stays = bool(stretch.camera.anchored)
    found = CameraTravel(rotation[:, 2], turns, steps * (not stays), np.full(frames, stays), np.full(frames, np.nan))
    found = _by_edges(found, track, stretch, rotation)
    has_edges = not np.array_equal(found.up, rotation[:, 2])
    if not stays:
        found = _with_travel(found, track, stretch, glimpse)
    return _by_footholds(found, glimpse, has_edges)


def _by_edges(found: CameraTravel, track: Track, stretch: Stretch, rotation: np.ndarray) -> CameraTravel:
    """The vertical, drawn towards that of the picture's upright edges."""
    if track.up is None:
        return found
    edges = turned(rotation, interpolate(track.up, stretch.at))
    edges = edges[np.isfinite(edges).all(1)]
    if len(edges) < 0.3 * len(rotation):
        return found
    tilt = np.median(edges, axis=0) * [1, 1, 0]
    if np.linalg.norm(tilt) > np.sin(CONTRADICTION_RAD):
        why = "the body's posture and the picture's upright edges disagree about the vertical"
        return replace(found, doubts=found.doubts | {why: np.ones(len(rotation), bool)})
    tilt *= POSTURE_RAD**2 / (POSTURE_RAD**2 + EDGES_RAD**2)
    return replace(found, up=unit(turned(rotation.mT, tilt + np.array([0.0, 0.0, 1.0]))))


def _with_travel(found: CameraTravel, track: Track, stretch: Stretch, glimpse: Plan) -> CameraTravel:
    """The steps that the scene measured, in each of its pieces to which the person gives a size."""
    if track.camera_position is None:
        return found
    position, rotation = interpolate(track.camera_position, stretch.at), stretch.camera.rotation[0].numpy()
    piece = np.zeros(len(track), int) if track.scene is None else track.scene.piece
    before, after = (piece[side(stretch.at).astype(int).clip(max=len(track) - 1)] for side in (np.floor, np.ceil))
    known = np.isfinite(position).all(1) & stretch.camera.known[0].numpy() & (before == after) & (before >= 0)
    soles, contact = _soles_in_camera(glimpse) @ rotation.mT, glimpse.contact[0, :, :4].numpy()
    steps, factor, contested = found.steps.copy(), found.metres_per_unit.copy(), np.zeros(len(known), bool)
    for number in np.unique(before[known]):
        for start, stop in runs(known & (before == number)):
            if stop - start < 3:
                continue
            rows = slice(start, stop)
            sight = Sight(
                stretch.at[rows], position[rows], soles[rows], contact[rows], turned(rotation, found.up)[rows]
            )
            scale, in_units = (
                find_scale(sight, track.scene, stretch.fps),
                relative_motion(rotation[rows], position[rows])[1],
            )
            speed = stretch.fps * np.linalg.norm(in_units, axis=1).mean()
            if scale and scale.deviation < max(
                SURE_SCALE * scale.metres_per_unit.mean(), HARMLESS_SPEED_M_S / (speed + 1e-12)
            ):
                steps[start : stop - 1] = in_units * scale.metres_per_unit[:-1, None]
                factor[rows], contested[rows] = scale.metres_per_unit, scale.is_contested
    doubts = found.doubts | {"the feet and the scene disagree about the distance walked": contested}
    return replace(found, steps=steps, measured=np.isfinite(factor), metres_per_unit=factor, doubts=doubts)


def _by_footholds(found: CameraTravel, glimpse: Plan, has_edges: bool) -> CameraTravel:
    """The vertical, drawn towards the one that makes footholds of one level equally high."""
    stances = find_footholds(glimpse.contact[0, :, :4].unflatten(-1, (2, 2)).amax(-1).numpy() > 0.5)
    stances = [stance for stance in stances if found.measured[stance.start : stance.stop].all()]
    if len(stances) < 3:
        return found
    camera = found.camera(glimpse.view[0, ..., 2].numpy())
    rotation, ground = camera.rotation[0].numpy(), glimpse.path.ground[0].numpy()
    soles = (_soles_in_camera(glimpse) @ rotation.mT + camera.position[0, :, None].numpy()).reshape(-1, 2, 2, 3)
    lowest = np.concatenate([soles[..., :2].mean(2), soles[..., 2:].min(2)], axis=-1)
    footholds = np.array([np.median(lowest[start:stop, foot], axis=0) for start, stop, foot in stances])
    levels = np.array([ground[start, foot] for start, _, foot in stances])
    for level in np.unique(levels):
        footholds[levels == level] -= footholds[levels == level].mean(0)
    spread, rise = footholds[:, :2].T @ footholds[:, :2], footholds[:, :2].T @ footholds[:, 2]
    prior = POSTURE_RAD**-2 + has_edges * EDGES_RAD**-2
    # However many footholds there are, a real floor and a measured depth are only so true.
    tilt = -np.linalg.solve(spread * (1 + prior * FOOTHOLDS_RAD**2) + prior * FOOTHOLD_HEIGHT_M**2 * np.eye(2), rise)
    tilt *= min(1.0, 2 * POSTURE_RAD / (np.linalg.norm(tilt) + 1e-12))
    return replace(found, up=unit(turned(rotation.mT, np.append(tilt, 1.0))))


def _soles_in_camera(plan: Plan) -> np.ndarray:
    """(T, 4, 3), where the heels and toes are seen."""
    return ((plan.cues.from_camera[:, :, None] + plan.cues.soles) @ plan.camera_rotation)[0].numpy()

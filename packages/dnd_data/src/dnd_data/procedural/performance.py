"""Turning a script into poses, by the forces that it asks for."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from dnd_data.body.retarget import PELVIS
from dnd_data.geometry.directions import X, Y, Z, about, ramp
from dnd_data.names import GRAVITY, SUPPORT_JOINTS
from dnd_data.procedural.balance import counter_lean, horizontal_path, vertical_path
from dnd_data.procedural.curve import minimum_jerk
from dnd_data.procedural.posture import LEVEL, PELVIS_PER_COM, Posture
from dnd_data.procedural.script import RATE, Script
from dnd_data.records import PoseTrack

_WORLD_FROM_REST = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
_FOOT_LAG_S = 0.025
_BALANCING_ROUNDS = 3


@dataclass(frozen=True, kw_only=True)
class Performance(PoseTrack):
    """A track, and what its script says carries the body."""

    floor: np.ndarray
    """(T,), the height of the surface under the feet."""
    support: np.ndarray
    """(T, 5), bool, in the order of `SUPPORT_JOINTS`."""


def perform(
    script: Script, name: str, *, seconds: float, fps: float, start: float = 0.0, heading: float | None = None
) -> Performance:
    """The part of the script from `start` on, facing `heading` radians from +x, or any way."""
    script.hold(max(start + seconds - script.now, 0) + 0.5)
    can_brace = script.handholds.any()  # Hands on a bar give the moment that the limbs need.
    path = _balanced_path(script, rounds=_BALANCING_ROUNDS if script.flights and not can_brace else 0)
    times = frame_times(start, seconds, fps)
    return in_world(script, name, fps, times, *_placed(script, path, times), heading=heading)


def frame_times(start: float, seconds: float, fps: float) -> np.ndarray:
    """(T,), with at least one frame."""
    return start + np.arange(max(round(seconds * fps), 1)) / fps


def in_world(
    script: Script,
    name: str,
    fps: float,
    times: np.ndarray,
    posture: Posture,
    pelvis: np.ndarray,
    heading: float | None = None,
) -> Performance:
    """A `posture` and its `pelvis` (T, 3) at `times` (T,), in a z-up world."""
    rotations = posture.rotations(pelvis)
    world = about(Z, script.rng.uniform(-np.pi, np.pi) if heading is None else heading) @ _WORLD_FROM_REST
    rotations[:, PELVIS] = world @ rotations[:, PELVIS]
    columns = list(SUPPORT_JOINTS)
    support = np.zeros((len(times), len(columns)), bool)
    support[:, [columns.index("left_hand"), columns.index("right_hand")]] = posture.holds_on
    for part, first, last in script.supports:
        support[:, columns.index(part)] |= (times >= first) & (times <= last)
    return Performance(
        source=name, fps=fps, frame="world", rotations=rotations, pelvis=pelvis @ world.T, betas=script.figure.betas,
        floor=script.floor(times), support=support,
    )  # fmt: skip


def _placed(script: Script, path: np.ndarray, times: np.ndarray) -> tuple[Posture, np.ndarray]:
    """The posture, and the pelvis (T, 3) that puts its centre of mass on its `path` (N, 3)."""
    com = CubicSpline(np.arange(len(path)) / RATE, path)(times)
    posture = Posture(script, times, _carried_in_flight(script, path, times, com))
    pelvis = com - posture.upper_moment
    for _ in range(5):
        pelvis = pelvis + PELVIS_PER_COM * (com - posture.solve(pelvis)[1])
        posture.reach_handholds(pelvis)
    return posture, pelvis


def _balanced_path(script: Script, rounds: int) -> np.ndarray:
    """(N, 3): the centre of mass, once the moment that the swinging limbs need is accounted for.

    On the floor, the force tilts to give that moment. In the air nothing can, so the script's lean is corrected.
    """
    ticks = np.arange(len(script.force)) / RATE
    times, force = ticks[::2], np.array(script.force)[::2, None]
    pressure, up = script.pressure(ticks), np.eye(3)[Y]
    grip = gaussian_filter1d(ramp(force, 0.2, 0.7), 3, axis=0) / (GRAVITY * force.clip(0.5))
    path = _center_of_mass(script, pressure)
    for _ in range(rounds):
        posture, pelvis = _placed(script, path, times)
        momentum = script.figure.angular_momentum(posture.rotations(pelvis), RATE / 2)
        moment = np.pad(np.diff(momentum, axis=0) * RATE / 2, ((1, 1), (0, 0)))
        # The force acts at the centre of pressure, but is aimed as if it came from `offset` beside it.
        offset = grip * np.cross(gaussian_filter1d(moment, 1.5, axis=0), up)
        unmet = moment + np.cross(offset, GRAVITY * force * up)
        script.lean.corrections.append(CubicSpline(times, counter_lean(unmet[:, X], force[:, 0], RATE / 2)))
        path = _center_of_mass(script, pressure + CubicSpline(times, offset)(ticks))
    return path


def _center_of_mass(script: Script, pressure: np.ndarray) -> np.ndarray:
    """(N, 3) at each tick. Its height limits how far it may lean and the reverse, so they are found in turn."""
    force, anchors = np.array(script.force), np.unique(script.anchors)
    posture = Posture(script, anchors / RATE)
    reach, crouch = script.figure.reach(script.knee(anchors / RATE)), script.crouch(anchors / RATE)
    aloft, floor = script.aloft(anchors / RATE), script.floor(np.arange(len(force)) / RATE)
    hanging_height = script.pelvis_height(anchors / RATE)
    path, pelvis = pressure.copy(), pressure[anchors]
    for _ in range(6):
        pelvis[:, Y] = (1 - aloft) * (posture.tallest(pelvis, reach) - crouch) + aloft * hanging_height
        com = posture.solve(pelvis)[1]
        path[:, Y] = vertical_path(force, anchors, com[:, Y], RATE)
        path[:, LEVEL] = horizontal_path(path[:, Y], floor, pressure[:, LEVEL], RATE)
        pelvis += PELVIS_PER_COM * (path[anchors] - com)
    return path


def _carried_in_flight(script: Script, path: np.ndarray, times: np.ndarray, com: np.ndarray) -> np.ndarray:
    """(T, 3): what the feet must add to their scripted move to travel with the body."""
    carried = np.zeros_like(com)
    for off, on in script.flights:
        inside = (times > off / RATE) & (times < on / RATE)
        since = times[inside, None] - off / RATE
        level = path[off] + minimum_jerk(since * RATE / (on - off)) * (path[on] - path[off])
        carried[inside] = (com[inside] - level) * -np.expm1(-since / _FOOT_LAG_S)
    carried[:, Y] = carried[:, Y].clip(0)
    return carried

"""The estimate, from start to end."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from dnd.cleaning import clean, default_mass
from dnd.estimate.assemble import assemble
from dnd.estimate.bands import spreads, with_bands
from dnd.estimate.camera_travel import CameraTravel, find_travel
from dnd.estimate.clock import on_input_clock
from dnd.estimate.marker_height import with_marker_height
from dnd.estimate.reliability import Doubts, contradictions, departures, judged
from dnd.estimate.rows import Rows
from dnd.estimate.shape import measure_shape, to_stature
from dnd.estimate.stretches import SHORTEST_STRETCH_S, Stretch, find_stretches, never_seen, prepare
from dnd.estimate.world import Placement, World, with_still_camera
from dnd.options import Load
from dnd_data.body import Body
from dnd_data.body.articulation import Contacts
from dnd_data.errors import InputError
from dnd_data.motion import Motion
from dnd_data.records import KeypointTrack, PoseTrack, Track
from dnd_models.inference import Model
from dnd_models.planning.course import with_load
from dnd_models.planning.plan import Plan
from dnd_models.records import Camera
from dnd_models.weights import load_model

RESIZED_AT_MOST = 0.25  # To stand on the floor that others stand on, somebody of unknown height grows or shrinks.
_LOAD_TAKEN_UP_S = 0.2


@dataclass(frozen=True)
class _Setting:
    model: Model
    body: Body
    mass: float | None
    height: float | None
    load: Load | None
    checkpoint: str | PathLike[str] | None
    on_step: Callable[[], object]


@dataclass(frozen=True)
class _Person:
    track: Track
    betas: Tensor
    stretches: list[Stretch]


@dataclass(frozen=True)
class _Simulated:
    """One stretch, on the input's clock, in the shared world."""

    span: slice
    rows: Rows
    contacts: Contacts
    doubts: Doubts
    spread: np.ndarray | None
    unmeasured_m: float
    """How far the person went while nothing measured the camera's travel."""


def estimate(
    track: Track,
    *,
    body: Body,
    mass: float | None = None,
    height: float | None = None,
    load: Load | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
) -> Motion:
    """World motion, contacts, ground forces and joint torques, one row to each frame of the track."""
    settings = {"mass": mass, "height": height, "load": load, "checkpoint": checkpoint, "progress": progress}
    result = estimate_together([track], [0], body=body, **settings)[0]  # type: ignore[arg-type]
    if isinstance(result, InputError):
        raise result
    return result


@torch.inference_mode()
def estimate_together(
    tracks: Sequence[Track],
    wanted: Collection[int],
    *,
    body: Body,
    mass: float | None = None,
    height: float | None = None,
    load: Load | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
) -> dict[int, Motion | InputError]:
    """The motions of the `wanted` tracks of one recording, in one world; or why there is none."""
    tracks = [clean(track, body) for track in tracks[: max(wanted) + 1]]
    model, world = inference_model(checkpoint), World(tracks[0])
    results: dict[int, Motion | InputError] = {}
    simulated: dict[int, tuple[_Person, list[_Simulated]]] = {}
    total = sum(len(tracks[index]) for index in wanted)
    with tqdm(total=total, desc="Simulating", unit="frame", disable=None if progress else True, leave=False) as bar:
        setting = _Setting(model, body, mass, height, load, checkpoint, bar.update)
        for index, track in enumerate(tracks):
            # Whoever is more prominent settles the world, even if their own result is not wanted.
            own = setting if index in wanted else replace(setting, height=None, load=None)
            shared = world if len(track) == len(tracks[0]) and track.frame == tracks[0].frame else World(track)
            try:
                person = _fitted_to(shared, _measure(track, own), own)
                parts = [_simulate(person, stretch, shared, own, index in wanted) for stretch in person.stretches]
                simulated[index] = person, [part for part in parts if part is not None]
            except InputError as error:
                results[index] = error
    finished = {i: _finish(*simulated[i], world, setting) for i in wanted if i in simulated}
    return {index: (results | finished)[index] for index in wanted}


def inference_model(checkpoint: str | PathLike[str] | None) -> Model:
    """A file's model in double precision, read once for as long as the file stays the same."""
    path = None if checkpoint is None else Path(checkpoint)
    return _load(path, path is not None and path.is_file() and path.stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _load(path: Path | None, _modified: int) -> Model:
    return load_model(path).in_double_precision()


def _measure(track: Track, setting: _Setting) -> _Person:
    """The track at the person's size, their shape, and the stretches in which they are seen."""
    model, body = setting.model, setting.body
    found = find_stretches(track)
    if not found:
        cause = f"the person, with both hips, is never seen for {SHORTEST_STRETCH_S} s on end"
        raise InputError(track.source, cause, "Give a longer recording that shows the whole body")
    track = to_stature(track, body, setting.height or (track.height if _is_video(track) else None))
    stretches = [prepare(track, rows, model.fps) for rows in found]
    if isinstance(track, PoseTrack):
        return _Person(track, torch.from_numpy(track.betas).double(), stretches)
    if model.network.lifter is None:
        cause = "this model has no lifter for keypoints"
        raise InputError(setting.checkpoint or "", cause, "Use it with --backbone hybrik")
    return _Person(track, measure_shape(stretches, model.network.lifter, body), stretches)


def _fitted_to(world: World, person: _Person, setting: _Setting) -> _Person:
    """One camera cannot tell a small person from a far one, but a floor that others have settled can."""
    track, stretch = person.track, max(person.stretches, key=lambda stretch: world.shares(stretch).sum())
    if setting.height or track.height or not _is_video(track) or world.shares(stretch).mean() < 0.5:
        return person
    plan = _plan(person, stretch, world, setting)[0]
    own_height = plan.path.camera_position[0, torch.from_numpy(world.shares(stretch)), 2].mean().item()
    factor = world.camera_height(stretch) / max(own_height, 1e-3)
    if own_height < 0.7 or abs(factor - 1) > RESIZED_AT_MOST:
        return person
    height = factor * float(setting.body.height(torch.zeros_like(person.betas)))
    notice = f"A height of {height:.2f} m puts this person on the floor that the others stand on; --height sets it."
    kept = tuple(line for line in track.notices if not line.startswith("Assumed a height"))
    return _measure(replace(track, notices=(*kept, notice)), replace(setting, height=height))


def _plan(person: _Person, stretch: Stretch, world: World, setting: _Setting) -> tuple[Plan, CameraTravel | None]:
    """A first look gives the scene its size. Wherever the camera's path is then known, a second look uses it."""

    def look(camera: Camera) -> Plan:
        network, betas = setting.model.network, person.betas[None]
        return network(stretch.given, camera, setting.body, stretch.fps, betas=betas, ground="find")

    plan = look(stretch.camera)
    if stretch.camera.in_world:
        return plan, None
    found = world.imposed_on(find_travel(person.track, stretch, plan), stretch)
    if (found.measured | world.shares(stretch)).mean() < 0.25:
        return plan, replace(found, measured=np.zeros_like(found.measured))
    camera = found.camera(plan.view[0, ..., 2].numpy())
    del plan
    return look(camera), found


def _simulate(person: _Person, stretch: Stretch, world: World, setting: _Setting, is_wanted: bool) -> _Simulated | None:
    track, model = person.track, setting.model
    if stretch.camera.in_world and not is_wanted:
        return None
    plan, found = _plan(person, stretch, world, setting)
    course = on_input_clock(model.lay_course(plan), track.fps, len(stretch))
    course = with_marker_height(course, track, stretch.rows) if model.method.planner else course
    placement, doubts, unmeasured_m = Placement(np.eye(3), np.zeros(3)), {}, 0.0
    if found is not None:
        placement = world.place(course, stretch, found)
        doubts = found.doubts | contradictions(plan, found.measured, _is_video(track))
        unmeasured_m = (
            float(np.linalg.norm(np.ptp(plan.path.com[0].numpy()[~found.measured], axis=0)))
            if not found.measured.all()
            else 0.0
        )
    if not is_wanted:
        return None
    spread = spreads(plan, stretch, placement.turn)
    del plan
    if setting.load is not None:
        held = _held(setting.load, np.arange(stretch.rows.start, stretch.rows.stop) / track.fps)
        course = with_load(course, setting.load.on, torch.from_numpy(held / _mass(person, setting))[None])
    as_seen, course = course.rotations.float(), model.settle(course)
    simulated = model.simulate(course, setting.on_step)
    rows = Rows.of(course, simulated).moved(*placement)
    doubts = {why: stretch.on_rows(frames) for why, frames in doubts.items()}
    doubts |= departures(as_seen, simulated, course.fps)
    return _Simulated(stretch.rows, rows, course.contacts, doubts, spread, unmeasured_m)


def _held(load: Load, time: np.ndarray) -> np.ndarray:
    """The kilograms that are carried at each time, (T,)."""
    if load.during_s is None:
        return np.full(len(time), load.kg)
    inside = np.minimum(time - load.during_s[0], load.during_s[1] - time)
    return load.kg * (0.5 + inside / _LOAD_TAKEN_UP_S).clip(0, 1)


def _mass(person: _Person, setting: _Setting) -> float:
    track = person.track
    return setting.mass or track.mass or default_mass(setting.body, person.betas, setting.height or track.height)


def _finish(person: _Person, parts: list[_Simulated], world: World, setting: _Setting) -> Motion:
    """The stored result, with its bands, its doubts and its notices."""
    track, frames = person.track, len(person.track)
    lift = np.array([0.0, 0.0, -world.lowest_floor])
    stretches = [_under_shared_camera(part, world).moved(np.eye(3), lift) for part in parts]
    if track.frame == "world":
        stretches = with_still_camera(stretches)
    placed = [(part.span, rows) for part, rows in zip(parts, stretches, strict=True)]
    motion = assemble(placed, frames, track.fps, setting.body, person.betas, _mass(person, setting), parts[0].contacts)

    floor, spread, doubts = np.zeros(frames), np.full((frames, 2, 6), np.nan), Doubts()
    for part, rows in zip(parts, stretches, strict=True):
        floor[part.span], spread[part.span] = rows.ground.min(-1), part.spread
        for why, doubted in part.doubts.items():
            doubts.setdefault(why, np.zeros(frames, bool))[part.span] = doubted
    if parts[0].spread is not None:
        motion = with_bands(motion, spread)
    if (scene := world.scene_points()) is not None:
        motion = replace(motion, scene_points=scene[0] + lift, scene_colours=scene[1])
    if never_seen(track) and not setting.model.network.is_extended:
        doubts["these weights cannot infer limbs that are never seen"] = np.ones(frames, bool)
    motion = judged(motion, track, floor, doubts)
    notices = (*track.notices, *motion.notices, *_assumptions(person, parts, setting))
    return replace(motion, intrinsics=track.intrinsics, notices=notices)


def _under_shared_camera(part: _Simulated, world: World) -> Rows:
    """The rows with the settled camera, unless they have their own, as on a treadmill."""
    rows = part.rows
    if len(world.settled) < part.span.stop or not world.settled[part.span].all():
        return rows
    if np.abs(rows.camera_position - world.camera_position[part.span])[:, :2].max() > 0.3:
        return rows
    return replace(
        rows, camera_rotation=world.camera_rotation[part.span], camera_position=world.camera_position[part.span]
    )


def _assumptions(person: _Person, parts: list[_Simulated], setting: _Setting) -> list[str]:
    notices = []
    if missing := never_seen(person.track):
        notices.append(f"Never saw the {', '.join(missing)}: they are inferred, and the error bands are wider.")
    if sum(part.unmeasured_m for part in parts) > 1.0:
        notices.append("Nothing measured the camera's travel, so the distance walked comes from the strides alone.")
    if setting.mass is None and person.track.mass is not None:
        notices.append(f"The mass of {person.track.mass:.1f} kg is the file's own; --mass overrides it.")
    elif setting.mass is None:
        notices.append(f"Assumed a mass of {_mass(person, setting):.0f} kg; forces scale with --mass.")
    if len(parts) > 1:
        notices.append(f"Cuts or absences split the motion into {len(parts)} stretches, with no forces between them.")
    return notices


def _is_video(track: Track) -> bool:
    return isinstance(track, KeypointTrack) and track.rays is not None

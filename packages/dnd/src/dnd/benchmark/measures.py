"""The error of each measure: those of force and time against plates, and those of place against markers.

The true figures are worked out here from the plates and the markers alone. An event of ours only says which to take.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from dnd.analysis.anatomy import SIDES
from dnd.analysis.events import Event, Figures, label_of, split_unit
from dnd.analysis.gait import LOADED_BODY_WEIGHTS, Stance, crossing_time, find_stances
from dnd.analysis.measures import Measures, measure
from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.trials import Trial, load_all_trials, noisy_trial
from dnd.benchmark.videos import SQUAT_TRIAL, Reader
from dnd_data.body import Body
from dnd_data.geometry.directions import unit
from dnd_data.geometry.observation import body_size
from dnd_data.geometry.signals import interpolate, runs
from dnd_data.names import GRAVITY, KEYPOINT_NAMES, LIMB_JOINTS, LIMB_NAMES

_SAME_EVENT_S = 0.2
_SHOWN_AS = {"s": ("ms", 1000), "m": ("cm", 100), "BW": ("% of weight", 100)}
_LOW_HIPS_M = 0.1  # Below standing: the markers' own sign of a squat or a seat.


@dataclass(frozen=True)
class Truth:
    fps: float
    points: dict[str, np.ndarray]
    """Joint centres from markers, each (T, 3), with z up."""
    loads: np.ndarray
    """(T, 2), each foot's measured vertical force in body weights. NaN where it was not measured."""
    activity: str

    def rows(self, start_s: float, end_s: float) -> slice:
        return slice(max(0, round(start_s * self.fps)), round(end_s * self.fps) + 1)

    def between(self, part: str) -> np.ndarray:
        return (self.points[f"left_{part}"] + self.points[f"right_{part}"]) / 2


def score_measures(data: Path, body: Body, read: Reader, run: Estimator, split: str = "test") -> Scores:
    """On whole bodies, sprints aside. `data` holds the folders `forceplate`, `plates` and `video`, or some of them."""
    scores = Scores("Measures")
    trials = [t for t in load_all_trials(data, body, split) if t.marked == "body" and t.activity != "sprint"]
    for trial in trials:
        score_events(scores, measure(run(trial.track, trial.mass)), truth_of(trial), "markers")
    for index, trial in enumerate(trials):
        filmed = noisy_trial(trial, np.random.default_rng(index))[0]
        score_events(scores, measure(run(filmed, trial.mass)), truth_of(trial), "simulated camera")
    for squat in (trial for trial in trials if trial.name == SQUAT_TRIAL and (data / "video").is_dir()):
        walk_truth, squat_truth = (_video_truth(data / "video" / f"opencap_{x}_truth.npz") for x in ("walk", "squat"))
        rows = np.arange(len(squat_truth.loads)) * squat.track.fps / squat_truth.fps
        squat_truth = replace(squat_truth, loads=interpolate(truth_of(squat).loads, rows), activity="squat")
        for name, truth in (("walk", walk_truth), ("squat", squat_truth)):
            track = read(data / "video" / f"opencap_{name}.mp4")
            for source, height in (("video", None), ("video with the height", stature_of(truth, body))):
                score_events(scores, measure(run(replace(track, height=height), squat.mass)), truth, source)
    scores.values = dict(sorted(scores.values.items()))
    return scores


def score_events(scores: Scores, measures: Measures, truth: Truth, source: str) -> None:
    def add(kind: str, ours: Figures, true: Figures) -> None:
        for name, value in true.items():
            symbol = split_unit(name)[1].symbol
            symbol, factor = _SHOWN_AS.get(symbol, (symbol or "events", 1))
            if np.isfinite(error := abs(ours[name] - value)):
                scores.add(f"{kind}: {label_of(name).lower()}, from {source} ({symbol})", factor * error)

    events = {kind: group.events for kind, group in measures.groups.items()}
    if truth.activity in ("squat", "sit to stand"):
        kind, key = ("Squats", "squats") if truth.activity == "squat" else ("Rises", "sit_to_stand")
        add(kind, {"count": len(events[key])}, {"count": _true_count(truth)})
        for event in events[key]:
            add(kind, event.figures, _true_bend(truth, event))
        return
    for ours, true in _timings(measures, truth):
        add("Feet", ours, true)
    for ours, true in _jumps(events["jumps"], truth):
        add("Jumps", ours, true)
    for step in events["steps"]:
        add("Steps", step.figures, _true_step(truth, step) | _true_placement(truth, step, measures.curves.stances))


def truth_of(trial: Trial) -> Truth:
    points = dict(zip(KEYPOINT_NAMES, trial.track.points.swapaxes(0, 1), strict=True))
    loads = np.where(trial.scored[:, None], trial.forces[..., 2], np.nan)
    return Truth(trial.track.fps, points, loads, "treadmill" if trial.on_treadmill else trial.activity)


def stature_of(truth: Truth, body: Body) -> float:
    """The height in metres of the mean body, scaled to the markers' legs and trunk. The videos state none."""
    betas = torch.zeros(10, dtype=torch.float64)
    mean_size = body_size(body.rest_joints(betas).numpy()[None, list(LIMB_JOINTS)])
    size = body_size(np.stack([truth.points[name] for name in LIMB_NAMES], axis=1))
    return float(body.height(betas)) * size / mean_size


def _video_truth(path: Path) -> Truth:
    with np.load(path) as stored:
        time, joints, names = stored["time"], stored["joints"].astype(float), stored["joint_names"].tolist()
    fps = (len(time) - 1) / (time[-1] - time[0])
    joints = interpolate(joints, np.arange(int(time[-1] * fps) + 1) - time[0] * fps)
    return Truth(fps, dict(zip(names, joints.swapaxes(0, 1), strict=True)), np.full((len(joints), 2), np.nan), "walk")


def _true_stances(truth: Truth) -> list[Stance]:
    """A plate feels the impact itself, so it times a landing by the same low threshold as a lift-off."""
    return find_stances(truth.loads, truth.fps, landed=LOADED_BODY_WEIGHTS)


def _timings(measures: Measures, truth: Truth) -> Iterator[tuple[Figures, Figures]]:
    """Each landing and lift-off that the plates saw, with the nearest of ours, and whether there is one."""
    for true in _true_stances(truth):
        for name in ("landing_s", "lift_off_s"):
            if np.isfinite(true_s := getattr(true, name)):
                ours = [getattr(stance, name) for stance in measures.curves.stances if stance.side == true.side]
                near = [time for time in ours if abs(time - true_s) < _SAME_EVENT_S]
                nearest = min(near, key=lambda time: abs(time - true_s), default=np.nan)
                yield {name: nearest, "missed_percent": 100 * (not near)}, {name: true_s, "missed_percent": 0}


def _true_step(truth: Truth, step: Event) -> Figures:
    side, stances = SIDES.index(str(step.labels["side"])), _true_stances(truth)
    own = next((s for s in stances if s.side == side and abs(s.landing_s - step.start_s) < _SAME_EVENT_S), None)
    if own is None:
        return {}
    others = [stance for stance in stances if stance.side != side]
    landings_before = [np.nan, *(stance.landing_s for stance in others if stance.start < own.start)]
    figures = {"step_time_s": own.landing_s - landings_before[-1]}
    if np.isfinite(own.lift_off_s):
        loads = truth.loads[own.start : own.stop]
        figures |= {
            "stance_time_s": own.lift_off_s - own.landing_s,
            "double_support_s": (loads.min(1) > LOADED_BODY_WEIGHTS).sum() / truth.fps,
            "peak_vertical_force_bw": loads[:, side].max(),
        }
    return figures


def _true_placement(truth: Truth, step: Event, stances: list[Stance]) -> Figures:
    """From where each ankle is when it moves least, along and across the path of the hips."""
    index = next(index for index, stance in enumerate(stances) if stance.landing_s == step.start_s)
    if truth.activity not in ("walk", "run") or index == 0 or stances[index - 1].side == stances[index].side:
        return {}
    places = []
    for stance in stances[index - 1 : index + 1]:
        ends = np.nan_to_num([stance.landing_s, stance.lift_off_s], nan=-1.0)
        ankle = truth.points[f"{SIDES[stance.side]}_ankle"][truth.rows(ends[0], 1e6 if ends[1] < 0 else ends[1]), :2]
        speeds = np.linalg.norm(np.diff(ankle, axis=0), axis=1) * truth.fps
        places.append(ankle[np.nanargmin(speeds)] if (speeds < 0.25).any() else np.full(2, np.nan))
    hips = truth.between("hip")[:, :2]
    path = hips[np.isfinite(hips).all(1)]
    along, line = unit(path[-1] - path[0]), places[1] - places[0]
    leftward = along[0] * line[1] - along[1] * line[0]
    step_s = np.nan_to_num(step.figures["step_time_s"])
    travel = hips[truth.rows(step.start_s - step_s, step.start_s)]
    speed = np.linalg.norm(travel[-1] - travel[0]) * truth.fps / (len(travel) - 1) if len(travel) > 1 else np.nan
    width = -leftward if stances[index].side else leftward
    return {"step_length_m": float(line @ along), "step_width_m": width, "speed_m_per_s": float(speed)}


def _jumps(jumps: list[Event], truth: Truth) -> Iterator[tuple[Figures, Figures]]:
    if "jump" not in truth.activity:
        return
    larger, total = truth.loads.max(1), truth.loads.sum(1)
    for start, stop in runs(larger <= LOADED_BODY_WEIGHTS):
        take_off_s, landing_s = (crossing_time(larger, frame, truth.fps) for frame in (start, stop))
        ours = next((jump for jump in jumps if abs(jump.instants["take_off_s"] - take_off_s) < _SAME_EVENT_S), None)
        if np.isfinite(take_off_s):
            yield {"missed_percent": 100 * (ours is None)}, {"missed_percent": 0}
        if ours is None:
            continue
        flight_s = landing_s - take_off_s
        push = total[truth.rows(take_off_s - 0.3, take_off_s)]
        speed = GRAVITY * (flight_s / 2 - np.cumsum(push[::-1] - 1)[::-1] / truth.fps)
        landing = total[truth.rows(landing_s, ours.end_s)] if np.isfinite(landing_s) else np.full(1, np.nan)
        height = GRAVITY * flight_s**2 / 8
        true = {"take_off_s": take_off_s, "flight_time_s": flight_s, "peak_landing_force_bw": landing.max()}
        true |= {"height_from_flight_m": height, "height_from_impulse_m": height}
        yield ours.figures | ours.instants, true | {"peak_power_W_per_kg": (GRAVITY * push * speed).max()}


def _true_count(truth: Truth) -> int:
    """How often the hips come up from low down."""
    hips = truth.between("hip")[:, 2]
    return sum(stop < len(hips) for _, stop in runs(hips < np.nanmax(hips) - _LOW_HIPS_M))


def _true_bend(truth: Truth, event: Event) -> Figures:
    """Of a squat or a rise. A rise's forces count from when the seat is left."""
    hips, rows = truth.between("hip"), truth.rows(event.start_s, event.end_s)
    trunk = unit(truth.between("shoulder") - hips)[rows]
    loads = truth.loads[truth.rows(event.instants.get("seat_off_s", event.start_s), event.end_s)]
    figures = {
        "depth_m": np.ptp(hips[truth.rows(event.start_s - 0.3, event.end_s + 0.3), 2]),
        "peak_trunk_lean_deg": np.degrees(np.arccos(trunk[:, 2].min())),
        "left_load_share_percent": 100 * loads[:, 0].sum() / loads.sum(),
        "left_peak_vertical_force_bw": loads[:, 0].max(),
    }
    if "left_peak_knee_flexion_deg" in event.figures:
        thigh, shank = unit(np.diff([truth.points[f"left_{part}"][rows] for part in ("hip", "knee", "ankle")], axis=0))
        figures["left_peak_knee_flexion_deg"] = np.degrees(np.arccos((thigh * shank).sum(1).min()))
    return figures

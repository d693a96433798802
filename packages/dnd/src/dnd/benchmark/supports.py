"""Videos of people who sit, climb and hang; and of two people in one world."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dnd.analysis.gait import foot_loads
from dnd.benchmark.scores import Scores
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY

Runner = Callable[[Path], list[Motion]]
"""A video to the motions of everybody in it."""

STAIRS_RISE_M = 0.64
WALL_SEATED_S = (2.3, 4.5)  # Model-labelled, from the pictures.
_SEATED_WITHIN_M = 0.04  # Of the hips' lowest.
_HANGING_N = 500.0  # On both hands' sensors together. The athlete's mass is not given.


def score_supports(data: Path, run: Runner) -> Scores:
    """Clips that `data` lacks are left out."""
    scores = Scores("Seats, stairs and hands, from video")
    measures = {
        "cases/stool.mp4": _seat, "video/handheld/wall_seat.mp4": _wall, "video/opencap_squat.mp4": _no_seat,
        "cases/stairs.mp4": _stairs, "video/handheld/stoop.mp4": _up_and_down, "cases/two_people.mp4": _apart,
    }  # fmt: skip
    for name, measure in measures.items():
        for label, value in measure(run(data / name)).items() if (data / name).is_file() else ():
            scores.add(f"{Path(name).stem}: {label}", value)
    for video in sorted((data / "video" / "parkour").glob("[pm]u*.mp4")):
        with np.load(video.with_name(f"{video.stem}_truth.npz")) as truth:
            hanging = truth["time"][np.linalg.norm(truth["force"][:, 2:].sum(1), axis=-1) > _HANGING_N]
        motion = run(video)[0]
        rows = np.rint(hanging * motion.fps).astype(int).clip(max=len(motion) - 1)
        if len(rows):
            scores.add("Pull-ups and muscle-ups: weight on the feet (%)", _on_feet(motion, rows))
            scores.add("Pull-ups and muscle-ups: reliable frames (%)", 100 * motion.reliable[rows].mean())
    return scores


def _on_feet(motion: Motion, rows: np.ndarray) -> float:
    return 100 * float(np.nanmean(foot_loads(motion)[rows].sum(1)))


def _seat(people: list[Motion]) -> dict[str, float]:
    """Seated is told by the hips' height over the ankles, so that it does not depend on the seat being found."""
    joints = people[0].joints_world
    hips = joints[:, 1:3, 2].mean(1) - joints[:, 7:9, 2].min(1)
    seated = np.flatnonzero(hips < np.nanpercentile(hips, 5) + _SEATED_WITHIN_M)
    return {"weight on the feet while seated (%)": _on_feet(people[0], seated)}


def _wall(people: list[Motion]) -> dict[str, float]:
    seated = np.flatnonzero((people[0].time >= WALL_SEATED_S[0]) & (people[0].time <= WALL_SEATED_S[1]))
    return {"weight on the feet while seated (%)": _on_feet(people[0], seated)}


def _no_seat(people: list[Motion]) -> dict[str, float]:
    motion = people[0]
    elsewhere = np.linalg.norm(motion.grf[:, 4:], axis=-1).sum(1)
    return {"greatest force on other supports (% of weight)": 100 * np.nanmax(elsewhere) / (motion.mass * GRAVITY)}


def _climb(motion: Motion) -> float:
    """Of the pelvis, from the first to the last third of a second with a result."""
    height, span = motion.joints_world[motion.present, 0, 2], round(motion.fps / 3)
    return float(height[-span:].mean() - height[:span].mean())


def _stairs(people: list[Motion]) -> dict[str, float]:
    return {f"rise, of {STAIRS_RISE_M} (m)": _climb(people[0])}


def _up_and_down(people: list[Motion]) -> dict[str, float]:
    return {f"rise of person {number} (m)": _climb(motion) for number, motion in enumerate(people[:2], 1)}


def _apart(people: list[Motion]) -> dict[str, float]:
    if len(people) < 2:
        return {}
    in_world, before_camera = (
        np.nanmean(np.linalg.norm(getattr(people[0], frame)[:, 0] - getattr(people[1], frame)[:, 0], axis=-1))
        for frame in ("joints_world", "joints_camera")
    )
    return {"apart in the world (m)": in_world, "apart before the camera (m)": before_camera}

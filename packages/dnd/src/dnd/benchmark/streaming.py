"""The online mode, as an estimator that the benchmark can score."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dnd.benchmark.scores import Estimator
from dnd.online import Stream
from dnd_data.motion import Motion
from dnd_data.names import KEYPOINT_NAMES
from dnd_data.records import KeypointTrack, Track

_ROWS = (
    "time", "poses", "trans", "joints_world", "joints_camera", "com", "contact", "contact_points", "grf",
    "joint_torques", "residual", "camera_rotation", "camera_position", "observed", "reliable",
    "foot_force_std", "leg_angle_std", "leg_moment_std",
)  # fmt: skip


def streaming_estimator(checkpoint: Path | None) -> Estimator:
    def run(track: Track, mass: float | None) -> Motion:
        assert isinstance(track, KeypointTrack) and track.camera_rotation is not None
        stream = Stream(KEYPOINT_NAMES, fps=track.fps, mass=mass, checkpoint=checkpoint)
        return joined([*map(stream.push, track.points, track.camera_rotation), stream.finish()])

    return run


def joined(answers: list[Motion | None]) -> Motion:
    """A stream's windows, laid end to end."""
    windows = [window for window in answers if window is not None]
    names = [name for name in _ROWS if getattr(windows[0], name) is not None]
    rows: dict[str, Any] = {name: np.concatenate([getattr(window, name) for window in windows]) for name in names}
    return replace(windows[0], **rows)

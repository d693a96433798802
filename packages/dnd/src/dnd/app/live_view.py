"""What the page draws of a live session: the latest picture and sighting, and the last seconds of motion."""

import threading
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from dnd_data.motion import Motion
from dnd_data.names import GRAVITY, KEYPOINT_NAMES

if TYPE_CHECKING:
    from dnd.online.spotting import Glimpse

_KEPT_ROWS = 90
_ANKLES = [KEYPOINT_NAMES.index(f"{side}_ankle") for side in ("left", "right")]


class LiveView:
    def __init__(self) -> None:
        self.picture: np.ndarray | None = None
        """Where the camera is the server's, and not the browser's."""
        self.time_s = 0.0
        """Of the latest frame."""
        self._rows: deque[dict[str, Any]] = deque(maxlen=_KEPT_ROWS)
        self._glimpse: Glimpse | None = None
        self._lock = threading.Lock()

    def add_glimpse(self, glimpse: "Glimpse | None") -> None:
        self._glimpse = glimpse

    def add_window(self, window: Motion) -> None:
        rows = [_row(window, row) for row in np.flatnonzero(window.present).tolist()]
        with self._lock:
            self._rows.extend(rows)

    def news(self, after_s: float) -> dict[str, Any]:
        with self._lock:
            rows = [row for row in self._rows if row["time"] > after_s]
        glimpse, seen = self._glimpse, {}
        if glimpse is not None:
            points = zip(KEYPOINT_NAMES, glimpse.in_picture.round(4).tolist(), glimpse.visibility, strict=True)
            seen = {name: point for name, point, visibility in points if visibility > 0}
        sees_feet = glimpse is not None and bool(glimpse.visibility[_ANKLES].max() >= 0.5)
        return {"time": self.time_s, "seen": seen, "sees_feet": sees_feet, "rows": rows}


def _row(window: Motion, row: int) -> dict[str, Any]:
    """In metres and body weights, with x to the camera's right, y away from it and z up, under the centre of mass."""
    right = window.camera_rotation[row, :2, 0] / np.linalg.norm(window.camera_rotation[row, :2, 0])
    view_from_world = np.array([[right[0], right[1], 0], [-right[1], right[0], 0], [0, 0, 1]])
    origin = window.com[row] * [1, 1, 0]

    def seen(vectors: np.ndarray) -> list[Any]:
        return list(np.nan_to_num(vectors @ view_from_world.T).round(3).tolist())

    return {
        "time": round(float(window.time[row]), 4),
        "reliable": bool(window.reliable[row]),
        "joints": seen(window.joints_world[row] - origin),
        "points": seen(window.contact_points[row] - origin),
        "forces": seen(window.grf[row] / (window.mass * GRAVITY)),
    }

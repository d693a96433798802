"""A round room with a tiled floor and a cluttered wall."""

import math

import cv2
import numpy as np

from dnd_data.render.paint import mottle, muted_colour
from dnd_data.render.raster import room_texels

_FLOOR_PX = 768
_WALL_HEIGHT_M = 7.0


class Room:
    """It stands on z = 0, around `centre` (3,), and the camera must stay within `radius` of that."""

    def __init__(self, centre: np.ndarray, radius: float, rng: np.random.Generator) -> None:
        self._centre, self._radius = centre * [1, 1, 0], radius
        self._per_metre = _FLOOR_PX / (2 * radius)
        floor, wall = _floor(self._per_metre, rng), _wall(self._per_metre, rng)
        floor = np.pad(floor, ((0, 0), (0, wall.shape[1] - _FLOOR_PX), (0, 0)), mode="edge")
        self._texture = cv2.GaussianBlur(np.vstack([floor, wall]).clip(0, 255).astype(np.uint8), (0, 0), 0.6)

    def view(self, world_from_pixel: np.ndarray, eye: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """(height, width, 3), for a camera at `eye` whose pixel (x, y, 1) looks along `world_from_pixel` of it."""
        texels = np.empty((2, size[1], size[0]), np.float32)
        room_texels(texels, world_from_pixel, eye - self._centre, self._radius, self._per_metre)
        return cv2.remap(self._texture, texels[0], texels[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _floor(per_metre: float, rng: np.random.Generator) -> np.ndarray:
    rows, columns = (
        (np.arange(_FLOOR_PX) / (rng.uniform(0.3, 1.2) * per_metre)).astype(int) for _ in ("rows", "columns")
    )
    tiles = rng.normal(1, rng.uniform(0.02, 0.12), (rows[-1] + 1, columns[-1] + 1)).astype(np.float32)
    shade = tiles[rows[:, None], columns] + 0.03 * mottle(rng, (_FLOOR_PX, _FLOOR_PX), (5, 5))
    return shade[..., None] * muted_colour(rng, darkest=0.3, most_vivid=0.45).astype(np.float32)


def _wall(per_metre: float, rng: np.random.Generator) -> np.ndarray:
    shape = (round(_WALL_HEIGHT_M * per_metre), math.ceil(math.pi * _FLOOR_PX))
    wall = np.full((*shape, 3), muted_colour(rng, darkest=0.5, most_vivid=0.35), np.float32)
    for _ in range(round(shape[1] / per_metre * rng.uniform(2, 5))):  # Doors, cupboards, pictures and windows.
        corner = np.array([rng.uniform(0, shape[1]), max(rng.uniform(-1, 5), 0) * per_metre])
        opposite = corner + per_metre * np.exp(rng.uniform(-1.7, 0.6, 2))
        start, stop = corner.astype(int).tolist(), opposite.astype(int).tolist()
        cv2.rectangle(wall, start, stop, muted_colour(rng, darkest=0.2, most_vivid=0.6).tolist(), cv2.FILLED)
    return wall * (1 + 0.03 * mottle(rng, shape, (6, 6)))[..., None]

"""A paved yard with crates, pillars and houses: things at many depths, so that a camera that travels sees parallax."""

import math

import cv2
import numba
import numpy as np

from dnd_data.render.paint import mottle, muted_colour

_TEXTURE_PX, _PER_METRE, _LEVELS = 2048, 150.0, 7
_CLEARANCE_M = 0.9
_THINGS, _HOUSES = 26, 14
_NEAR_M = 0.05
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T.astype(bool)


class Yard:
    """It stands on z = 0, and nothing in it comes near the places `kept_clear` (N, 3)."""

    def __init__(self, kept_clear: np.ndarray, rng: np.random.Generator) -> None:
        self.boxes = _boxes(kept_clear[:, :2], rng)
        """(B, 2, 3), the lowest and the highest corner of each."""
        walls = [muted_colour(rng, darkest=0.5, most_vivid=0.5) for _ in self.boxes]
        self._tints = np.array([muted_colour(rng, darkest=0.5, most_vivid=0.25), *walls], np.float32) / 160
        self._atlas = np.vstack([_with_halvings(_paving(rng)), _with_halvings(_masonry(rng))])

    def view(self, world_from_pixel: np.ndarray, eye: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """(height, width, 3), for a camera at `eye` whose pixel (x, y, 1) looks along `world_from_pixel` of it."""
        outlines = _outlines(self.boxes, np.linalg.inv(world_from_pixel), eye, size)
        depth, surface = first_hits(self.boxes, outlines, world_from_pixel, eye, *size)
        return _painted(depth, surface, world_from_pixel, eye, self._atlas, self._tints)


def _boxes(clear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    centre = (clear.min(0) + clear.max(0)) / 2
    radius = np.linalg.norm(clear - centre, axis=1).max()
    boxes: list[np.ndarray] = []
    while len(boxes) < _THINGS + _HOUSES:
        if len(boxes) < _THINGS:
            place = centre + rng.uniform(-1, 1, 2) * (radius + 6)
            half, height = rng.uniform(0.12, 0.7, 2), rng.uniform(0.4, 3.0)
        else:
            bearing = math.tau * (len(boxes) + rng.random()) / _HOUSES
            place = centre + (radius + rng.uniform(10, 20)) * np.array([math.cos(bearing), math.sin(bearing)])
            half, height = rng.uniform(2.0, 4.5, 2), rng.uniform(3.0, 11.0)
        if (np.abs(clear - place) - half).max(1).min() > _CLEARANCE_M:
            boxes.append(np.array([[*(place - half), 0.0], [*(place + half), height]]))
    return np.array(boxes)


def _paving(rng: np.random.Generator) -> np.ndarray:
    slabs = 2 ** int(rng.integers(4, 6))
    shades = rng.normal(150, rng.uniform(4, 12), (slabs, slabs)).astype(np.float32)
    return _weathered(cv2.resize(shades, (_TEXTURE_PX, _TEXTURE_PX), interpolation=cv2.INTER_NEAREST), rng)


def _masonry(rng: np.random.Generator) -> np.ndarray:
    wall = np.full((_TEXTURE_PX, _TEXTURE_PX), 150, np.float32)
    for _ in range(260):  # Windows, boards and signs.
        left, top = rng.integers(_TEXTURE_PX, size=2)
        width, height = (_PER_METRE * np.exp(rng.uniform(-2.0, 0.3, 2))).astype(int)
        wall[top : top + height, left : left + width] = rng.uniform(50, 210)
    return _weathered(wall, rng)


def _weathered(texture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    for cell_px in (4, 14, 60):
        texture += np.float32(rng.uniform(3, 8)) * mottle(rng, texture.shape, (cell_px, cell_px))
    return cv2.convertScaleAbs(texture)


def _with_halvings(texture: np.ndarray) -> np.ndarray:
    """(side, 2 * side): the texture, and to its right each halving of it, for surfaces that are far away."""
    atlas, left = np.zeros((_TEXTURE_PX, 2 * _TEXTURE_PX), np.uint8), 0
    for _ in range(_LEVELS):
        side = len(texture)
        atlas[:side, left : left + side] = texture
        texture, left = cv2.resize(texture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), left + side
    return atlas


def _outlines(boxes: np.ndarray, pixel_from_world: np.ndarray, eye: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """(B, 4): left, top, right and bottom of a rectangle of pixels outside which each box cannot show."""
    screen = (np.where(_CORNERS, boxes[:, 1:], boxes[:, :1]) - eye) @ pixel_from_world.T
    in_front = screen[..., 2] > _NEAR_M
    pixels = screen[..., :2] / np.maximum(screen[..., 2:], _NEAR_M)
    outlines = np.hstack([pixels.min(1), pixels.max(1) + 1]).clip(0, size * 2)
    outlines[~in_front.all(1)] = (0, 0, *size)
    beyond = np.concatenate([screen[..., :2] < 0, screen[..., :2] > screen[..., 2:] * size], axis=-1)
    outlines[~in_front.any(1) | beyond.all(1).any(-1)] = 0
    return outlines.astype(np.int64)


@numba.njit(cache=True, fastmath=True)
def _ray(world_from_pixel: np.ndarray, x: int, y: int, axis: int) -> float:
    """One component of the pixel's ray, which is 1 long in depth. It is never quite zero."""
    across = world_from_pixel[axis, 0] * (x + 0.5) + world_from_pixel[axis, 1] * (y + 0.5)
    return float(across + world_from_pixel[axis, 2] + 1e-12)


@numba.njit(cache=True, fastmath=True)
def first_hits(
    boxes: np.ndarray, outlines: np.ndarray, world_from_pixel: np.ndarray, eye: np.ndarray, width: int, height: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel the depth, and the surface: -1 for the sky, 2 for the floor, else 3 * (box + 1) + its normal."""
    depth, surface = np.full((height, width), 1e9, np.float32), np.full((height, width), -1, np.int16)
    for y in range(height):
        for x in range(width):
            rise = _ray(world_from_pixel, x, y, 2)
            if rise < -1e-3:
                depth[y, x], surface[y, x] = -eye[2] / rise, 2
    for box in range(len(boxes)):
        for y in range(outlines[box, 1], outlines[box, 3]):
            for x in range(outlines[box, 0], outlines[box, 2]):
                enters, leaves, normal = 0.0, depth[y, x], -1
                for axis in range(3):
                    per_metre = 1 / _ray(world_from_pixel, x, y, axis)
                    low = (boxes[box, 0, axis] - eye[axis]) * per_metre
                    high = (boxes[box, 1, axis] - eye[axis]) * per_metre
                    if min(low, high) > enters:
                        enters, normal = min(low, high), axis
                    leaves = min(leaves, max(low, high))
                if normal >= 0 and enters < leaves:
                    depth[y, x], surface[y, x] = enters, 3 * (box + 1) + normal
    return depth, surface


@numba.njit(cache=True, fastmath=True)
def _painted(
    depth: np.ndarray,
    surface: np.ndarray,
    world_from_pixel: np.ndarray,
    eye: np.ndarray,
    atlas: np.ndarray,
    tints: np.ndarray,
) -> np.ndarray:
    image = np.empty((*depth.shape, 3), np.uint8)
    texels_per_depth = _PER_METRE * math.sqrt((world_from_pixel[:, 0] ** 2).sum())
    for y in range(depth.shape[0]):
        for x in range(depth.shape[1]):
            if surface[y, x] < 0:
                image[y, x, 0], image[y, x, 1], image[y, x, 2] = 196, 214, 236
                continue
            thing, normal = divmod(surface[y, x], 3)
            across, along = (1 if normal == 0 else 0), (1 if normal == 2 else 2)
            u = (eye[across] + depth[y, x] * _ray(world_from_pixel, x, y, across)) * _PER_METRE + 311 * thing
            v = (eye[along] + depth[y, x] * _ray(world_from_pixel, x, y, along)) * _PER_METRE + 173 * thing
            footprint = depth[y, x] * texels_per_depth / math.sqrt(abs(_ray(world_from_pixel, x, y, normal)))
            grey = _sample(atlas, _TEXTURE_PX * (thing > 0), u, v, footprint) * (0.7 + 0.15 * normal)
            for channel in range(3):
                image[y, x, channel] = min(grey * tints[thing, channel], 255.0)
    return image


@numba.njit(cache=True, fastmath=True)
def _sample(atlas: np.ndarray, top: int, u: float, v: float, footprint: float) -> float:
    """The repeating texture at (u, v), from the halving whose texels are about `footprint` texels wide."""
    level = 0
    while level < _LEVELS - 1 and footprint > 1.2 * (1 << level):
        level += 1
    side = _TEXTURE_PX >> level
    left, wrap = 2 * (_TEXTURE_PX - side), side - 1
    u, v = u / (1 << level) - 0.5, v / (1 << level) - 0.5
    column, row = math.floor(u), math.floor(v)
    grey = 0.0
    for down in range(2):
        for right in range(2):
            weight = abs(1 - right - (u - column)) * abs(1 - down - (v - row))
            grey += weight * atlas[top + ((row + down) & wrap), left + ((column + right) & wrap)]
    return grey

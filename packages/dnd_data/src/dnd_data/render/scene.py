"""Puts the body, its shadow and the room together, frame by frame."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import cv2
import numpy as np
import torch
from torch import Tensor

from dnd_data.body import Body
from dnd_data.render.outfit import Outfit, dress
from dnd_data.render.raster import draw_mesh, vertex_normals
from dnd_data.render.room import Room

_SUPERSAMPLING = 2
_SKINNED_AT_ONCE = 16
_BLUR_STEP_PX, _MOST_BLUR_STEPS = 3.0, 4


class Lens(NamedTuple):
    """A pinhole with its principal point in the middle of the image."""

    focal_px: float
    width: int
    height: int

    @property
    def intrinsics(self) -> np.ndarray:
        return np.array([[self.focal_px, 0, self.width / 2], [0, self.focal_px, self.height / 2], [0, 0, 1]])


class Surroundings(Protocol):
    def view(self, world_from_pixel: np.ndarray, eye: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """(height, width, 3), for a camera at `eye` whose pixel (x, y, 1) looks along `world_from_pixel` of it."""


def render_frames(
    body: Body,
    betas: Tensor,
    rotations: Tensor,
    pelvis: Tensor,
    camera_rotation: np.ndarray,
    camera_position: np.ndarray,
    lens: Lens,
    rng: np.random.Generator,
    *,
    room_detail: float = 1.0,
    loose_clothes: bool = False,
    exposure: float = 0.0,
    surroundings: Surroundings | None = None,
) -> Iterator[np.ndarray]:
    """RGB images (height, width, 3) of a motion in a z-up world with its floor at 0. `rng` picks every look.

    Args:
        rotations: (T, 24, 3, 3), with the `pelvis` (T, 3), in the world.
        camera_rotation: (T, 3, 3), from the camera to the world, with the `camera_position` (T, 3).
        room_detail: the room's resolution as a share of the image's. Less is quicker, and looks out of focus.
        exposure: the share of the time between frames for which the shutter is open. It blurs the body.
        surroundings: what to show instead of a round room.
    """
    faces = body.faces.numpy()
    at_rest = body.rest_vertices(betas).float().numpy(), body.rest_joints(betas).numpy()
    outfit = dress(*at_rest, faces, rng, loose=loose_clothes)
    room = surroundings or _room_around(np.vstack([camera_position, pelvis.numpy()]), rng)
    sun = np.append(rng.normal(0, 0.6, 2), 1.0)
    sunshine, shadow = rng.uniform(0.25, 0.55), rng.uniform(0.1, 0.35)
    coarse = (round(lens.width * room_detail), round(lens.height * room_detail))
    from_coarse = np.diag([lens.width / coarse[0], lens.height / coarse[1], 1.0])

    before = None
    for skin, turn, eye in zip(_skin(body, betas, rotations, pelvis), camera_rotation, camera_position, strict=True):
        pixel_from_world = lens.intrinsics @ turn.T
        image = room.view(np.linalg.inv(pixel_from_world) @ from_coarse, eye, coarse)
        image = cv2.resize(image, (lens.width, lens.height))
        normals = vertex_normals(skin, faces)
        vertices = skin + normals * outfit.thickness[:, None]
        on_floor = vertices - vertices[:, 2:] * sun
        _darken(image, _project(on_floor - eye, pixel_from_world), faces, outfit, shadow)
        # The sun, the sky, and a little light from behind the camera.
        light = 0.52 + sunshine * np.maximum(normals @ sun / np.linalg.norm(sun), 0) + 0.1 * normals[:, 2]
        light += 0.3 * np.maximum(normals @ -turn[:, 2], 0)
        screen = _project(vertices - eye, pixel_from_world)
        sweep = exposure * (screen - (screen if before is None else before))
        _draw(image, screen, sweep, faces, outfit, light)
        before = screen
        yield image


def _room_around(places: np.ndarray, rng: np.random.Generator) -> Room:
    centre = (places.min(0) + places.max(0)) / 2
    return Room(centre, np.linalg.norm(places - centre, axis=1).max() + rng.uniform(2.0, 5.0), rng)


def _skin(body: Body, betas: Tensor, rotations: Tensor, pelvis: Tensor) -> Iterator[np.ndarray]:
    for poses, places in zip(rotations.split(_SKINNED_AT_ONCE), pelvis.split(_SKINNED_AT_ONCE), strict=True):
        yield from body.vertices(betas, poses, places).to(torch.float32).numpy()


def _project(from_eye: np.ndarray, pixel_from_world: np.ndarray) -> np.ndarray:
    """(V, 3), pixels and depth."""
    screen = from_eye @ pixel_from_world.T
    screen[:, :2] /= np.maximum(screen[:, 2:], 1e-3)
    return screen


def _layer(
    image: np.ndarray, screen: np.ndarray, faces: np.ndarray, outfit: Outfit, light: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The part of `image` that the mesh may cover, and the mesh there in premultiplied RGBA, drawn at `scale`."""
    size, margin = image.shape[1::-1], 2 / scale
    left, top = np.clip([column.min() - margin for column in screen.T[:2]], 0, size).astype(int)
    right, bottom = np.clip([column.max() + margin for column in screen.T[:2]], 0, size).astype(int)
    layer = np.zeros((int((bottom - top) * scale), int((right - left) * scale), 4), np.uint8)
    if layer.size == 0:
        return None
    draw_mesh(layer, (screen - [left, top, 0]) * [scale, scale, 1], faces, outfit.texels, light, outfit.texture)
    return image[top:bottom, left:right], layer


def _draw(
    image: np.ndarray, screen: np.ndarray, sweep: np.ndarray, faces: np.ndarray, outfit: Outfit, light: np.ndarray
) -> None:
    """`sweep` (V, 3) is how far each vertex moves on the screen while the shutter is open."""
    steps = min(int(np.abs(sweep[:, :2]).max() / _BLUR_STEP_PX) + 1, _MOST_BLUR_STEPS)
    if steps == 1:
        _draw_sharp(image, screen, faces, outfit, light, _SUPERSAMPLING)
        return
    behind = image.copy()
    for step in range(steps):
        instant = behind.copy()
        _draw_sharp(instant, screen + sweep * ((step + 0.5) / steps - 0.5), faces, outfit, light, 1)
        cv2.addWeighted(image, step / (step + 1), instant, 1 / (step + 1), 0, dst=image)


def _draw_sharp(
    image: np.ndarray, screen: np.ndarray, faces: np.ndarray, outfit: Outfit, light: np.ndarray, supersampling: int
) -> None:
    if drawn := _layer(image, screen, faces, outfit, light, supersampling):
        region, layer = drawn
        layer = cv2.resize(layer, region.shape[1::-1], interpolation=cv2.INTER_AREA)
        behind = cv2.multiply(region, cv2.cvtColor(255 - layer[..., 3], cv2.COLOR_GRAY2RGB), scale=1 / 255)
        region[:] = cv2.add(behind, cv2.cvtColor(layer, cv2.COLOR_RGBA2RGB))


def _darken(image: np.ndarray, screen: np.ndarray, faces: np.ndarray, outfit: Outfit, strength: float) -> None:
    if drawn := _layer(image, screen, faces, outfit, np.zeros(len(screen)), 0.4):
        region, layer = drawn
        lit = (255 - strength * cv2.blur(layer[..., 3], (3, 3))).astype(np.uint8)
        region[:] = cv2.multiply(
            region, cv2.cvtColor(cv2.resize(lit, region.shape[1::-1]), cv2.COLOR_GRAY2RGB), scale=1 / 255
        )

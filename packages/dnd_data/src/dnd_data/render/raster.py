"""The loops over pixels. An image spans 0 to its width, and the first pixel's centre is at (0.5, 0.5)."""

import math

import numba
import numpy as np

_NEAR_M = 0.1


@numba.njit(cache=True, fastmath=True)
def vertex_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(V, 3), for `faces` (F, 3) that run anticlockwise from outside."""
    normals = np.zeros_like(vertices)
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        for axis in range(3):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            area = (vertices[b, i] - vertices[a, i]) * (vertices[c, j] - vertices[a, j])
            area -= (vertices[b, j] - vertices[a, j]) * (vertices[c, i] - vertices[a, i])
            for corner in range(3):
                normals[faces[face, corner], axis] += area
    for vertex in range(len(normals)):
        length = math.sqrt(normals[vertex, 0] ** 2 + normals[vertex, 1] ** 2 + normals[vertex, 2] ** 2) + 1e-20
        for axis in range(3):
            normals[vertex, axis] /= length
    return normals


@numba.njit(cache=True, fastmath=True)
def draw_mesh(
    image: np.ndarray, screen: np.ndarray, faces: np.ndarray, texels: np.ndarray, light: np.ndarray, texture: np.ndarray
) -> None:
    """Draws the faces that face the camera into a transparent RGBA `image`.

    Args:
        screen: (V, 3), pixels and depth.
        texels: (F, 3, 2), where each corner of each face lies in `texture`.
        light: (V,), the factor on the texture's colour.
    """
    height, width = image.shape[:2]
    nearest = np.full((height, width), 1e9, np.float32)
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        ax, ay, bx, by, cx, cy = screen[a, 0], screen[a, 1], screen[b, 0], screen[b, 1], screen[c, 0], screen[c, 1]
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if area > -1e-9 or min(screen[a, 2], screen[b, 2], screen[c, 2]) < _NEAR_M:
            continue
        for y in range(max(int(min(ay, by, cy)), 0), min(int(max(ay, by, cy)) + 1, height)):
            for x in range(max(int(min(ax, bx, cx)), 0), min(int(max(ax, bx, cx)) + 1, width)):
                wb = ((x + 0.5 - ax) * (cy - ay) - (y + 0.5 - ay) * (cx - ax)) / area
                wc = ((bx - ax) * (y + 0.5 - ay) - (by - ay) * (x + 0.5 - ax)) / area
                wa = 1 - wb - wc
                depth = wa * screen[a, 2] + wb * screen[b, 2] + wc * screen[c, 2]
                if min(wa, wb, wc) < -1e-5 or depth >= nearest[y, x]:
                    continue
                nearest[y, x] = depth
                u = int(wa * texels[face, 0, 0] + wb * texels[face, 1, 0] + wc * texels[face, 2, 0])
                v = int(wa * texels[face, 0, 1] + wb * texels[face, 1, 1] + wc * texels[face, 2, 1])
                brightness = wa * light[a] + wb * light[b] + wc * light[c]
                for channel in range(3):
                    image[y, x, channel] = min(texture[v, u, channel] * brightness, 255.0)
                image[y, x, 3] = 255


@numba.njit(cache=True, fastmath=True)
def room_texels(
    texels: np.ndarray, world_from_pixel: np.ndarray, eye: np.ndarray, half_side: float, per_metre: float
) -> None:
    """Fills `texels` (2, H, W) with where each pixel's ray meets the floor or the wall of a round room.

    The texture holds the floor, a square around the origin, and beneath it the wall, unrolled, from the floor up.
    """
    side = 2 * half_side * per_metre
    inside = eye[0] ** 2 + eye[1] ** 2 - half_side**2
    for y in range(texels.shape[1]):
        for x in range(texels.shape[2]):
            dx = world_from_pixel[0, 0] * (x + 0.5) + world_from_pixel[0, 1] * (y + 0.5) + world_from_pixel[0, 2]
            dy = world_from_pixel[1, 0] * (x + 0.5) + world_from_pixel[1, 1] * (y + 0.5) + world_from_pixel[1, 2]
            dz = world_from_pixel[2, 0] * (x + 0.5) + world_from_pixel[2, 1] * (y + 0.5) + world_from_pixel[2, 2]
            flat, along = dx * dx + dy * dy + 1e-12, eye[0] * dx + eye[1] * dy
            reach = (math.sqrt(along * along - flat * inside) - along) / flat
            height = eye[2] + reach * dz
            if height < 0:
                reach = -eye[2] / dz
                texels[0, y, x] = (eye[0] + reach * dx + half_side) * per_metre
                texels[1, y, x] = (eye[1] + reach * dy + half_side) * per_metre
            else:
                texels[0, y, x] = (math.atan2(eye[1] + reach * dy, eye[0] + reach * dx) + math.pi) * side / 2
                texels[1, y, x] = side + 1 + height * per_metre

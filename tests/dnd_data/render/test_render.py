"""The renderer, against projective geometry worked out by hand."""

import numpy as np
import pytest

from dnd_data.render import Lens
from dnd_data.render.raster import draw_mesh, room_texels, vertex_normals
from dnd_data.simulate.cameras import look_at

TEXTURE = np.array([[[200, 0, 0], [0, 0, 200]]], np.uint8)


def drawn(screen, faces, columns):
    image = np.zeros((40, 40, 4), np.uint8)
    texels = np.array([[[column + 0.5, 0.5]] * 3 for column in columns], np.float32)
    draw_mesh(image, np.array(screen, float), np.array(faces), texels, np.ones(len(screen)), TEXTURE)
    return image


def test_a_square_covers_exactly_its_pixels_and_is_clipped_at_the_border():
    image = drawn([[10, -5, 1], [10, 20, 1], [30, 20, 1], [30, -5, 1]], [[0, 1, 2], [0, 2, 3]], [0, 0])
    expected = np.zeros((40, 40), bool)
    expected[:20, 10:30] = True
    assert ((image[..., 3] == 255) == expected).all()


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_nearer_face_hides_the_farther(order):
    screen = [[x, y, depth] for depth in (1, 2) for x, y in ((0, 0), (0, 40), (40, 0))]
    image = drawn(screen, np.array([[0, 1, 2], [3, 4, 5]])[order], order)
    assert image[5, 5] == pytest.approx([200, 0, 0, 255], abs=1)


def test_faces_seen_from_behind_or_behind_the_camera_are_not_drawn():
    assert not drawn([[0, 0, 1], [40, 0, 1], [0, 40, 1]], [[0, 1, 2]], [0]).any()
    assert not drawn([[0, 0, -1], [0, 40, -1], [40, 0, -1]], [[0, 1, 2]], [0]).any()


def test_normals_of_a_regular_tetrahedron_point_away_from_its_centre():
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], np.float32)
    faces = np.array([[0, 1, 2], [0, 3, 1], [0, 2, 3], [1, 3, 2]])
    assert vertex_normals(corners, faces) == pytest.approx(corners / np.sqrt(3), abs=1e-6)


def test_the_middle_pixel_shows_the_spot_of_floor_that_the_camera_aims_at():
    eye, texels = np.array([1.0, -3.0, 1.5]), np.empty((2, 5, 5), np.float32)
    world_from_pixel = look_at(eye, np.array([0.5, 1.0, 0.0])) @ np.linalg.inv(Lens(10.0, 5, 5).intrinsics)
    room_texels(texels, world_from_pixel, eye, 5.0, 10.0)
    assert texels[:, 2, 2] == pytest.approx([55, 60], abs=1e-3)

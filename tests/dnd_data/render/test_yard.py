"""The yard, against geometry worked out by hand, and against the camera's motion that it should show."""

import cv2
import numpy as np
import pytest

from dnd_data.render import Lens
from dnd_data.render.yard import Yard, first_hits
from dnd_data.simulate.cameras import look_at
from dnd_data.simulate.carried import carried_camera

LENS = Lens(300.0, 320, 240)


def rays(eye, target):
    return look_at(eye, target) @ np.linalg.inv(LENS.intrinsics)


def test_a_ray_stops_at_the_nearer_of_two_boxes_the_floor_or_nothing():
    boxes = np.array([[[9, -2, 0], [10, 2, 3]], [[4, -0.5, 0], [5, 0.5, 2]]], float)
    eye, everywhere = np.array([0.0, 0.0, 1.0]), np.array([[0, 0, 320, 240]] * 2)
    depth, surface = first_hits(boxes, everywhere, rays(eye, np.array([1.0, 0, 1])), eye, 320, 240)
    assert depth[[120, 120, 239], [160, 210, 0]] == pytest.approx([4, 9, 300 / 119.5])
    assert surface[0, 0] == -1


def test_the_floor_moves_in_the_picture_as_the_camera_does():
    eyes, target = np.array([[0.0, 0.0, 1.5], [0.04, 0.03, 1.5]]), np.array([1.0, 0.0, 0.0])
    yard = Yard(np.mgrid[0:3, -1:2, 0:1].reshape(3, -1).T.astype(float), np.random.default_rng(0))
    first, second = (yard.view(rays(eye, target + eye - eyes[0]), eye, (320, 240))[..., 1] for eye in eyes)
    found = cv2.calcOpticalFlowPyrLK(first, second, np.array([[159.5, 119.5]], np.float32), None)[0][0] + 0.5
    expected = LENS.intrinsics @ look_at(eyes[0], target).T @ (target - eyes[1])
    assert found == pytest.approx(expected[:2] / expected[2], abs=0.4)


@pytest.mark.parametrize(("way", "ahead_m"), [("behind", (-5, -2)), ("ahead", (2, 5)), ("alongside", (-1.5, 1.5))])
def test_a_carried_camera_keeps_its_place_beside_a_walker(way, ahead_m):
    pelvis = np.linspace([0, 0, 0.9], [0, 6, 0.9], 150)
    ahead = (carried_camera(pelvis, way, np.random.default_rng(0), 30.0).position[0] - pelvis)[:, 1]
    assert ahead_m[0] < ahead.min() < ahead.max() < ahead_m[1]

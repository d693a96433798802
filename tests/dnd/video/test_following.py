"""Who is who. People are coloured blocks, and a stand-in detector takes the nearest block, as the real one might."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from dnd.video.blazepose import LANDMARK_NAMES, Crop, Pyramid, Sighting
from dnd.video.following import Follower
from dnd.video.identity import identify

FPS, SIZE, SIDE = 30, (640, 240), 200.0
RED, BLUE, GREEN = (200, 40, 40), (40, 60, 200), (40, 170, 60)
HEIGHTS = {"shoulder": -45, "elbow": -20, "wrist": 0, "hip": 0, "knee": 35, "ankle": 70}
FIGURE = np.array(
    [(8 if "left" in name else -8, HEIGHTS.get(name.split("_")[-1], -60)) for name in LANDMARK_NAMES], float
)


class StandIn:
    def __init__(self):
        self.places, self.faces_show = {}, True

    def find(self, patch, view):
        return [Crop(x, 120, SIDE) for x in self.places.values() if abs(x - view.x) < view.side / 2 and self.faces_show]

    def follow(self, cut, crop, *, attempts=2, mirrored=False):
        x = min(cut.__self__.places.values(), key=lambda x: abs(x - crop.x), default=np.inf)
        if abs(x - crop.x) > 0.4 * SIDE:
            return None
        return Sighting(
            FIGURE + np.array([x, 120]), np.zeros((33, 3)), np.ones(33), np.ones(33), 1.0, Crop(x, 120, SIDE)
        )


def follow(scene, seconds, cuts=(), faces_from_s=0.0):
    """`scene(time)` gives each colour's place. Returns the people, and the place of each by frame."""
    times, detector = np.arange(round(seconds * FPS)) / FPS, StandIn()
    follower = Follower(detector, SIZE)
    for index, time in enumerate(times):
        image = Pyramid(np.full((SIZE[1], SIZE[0], 3), 128, np.uint8))
        image.places = detector.places = scene(time)
        detector.faces_show = time >= faces_from_s
        for colour, x in image.places.items():
            image.level(0)[40:200, max(round(x) - 12, 0) : round(x) + 12] = colour
        follower.step(time, image, new_shot=partial(cuts.__contains__, index))
    people = identify(follower.tracklets, times, list(cuts), SIZE)
    assert all(a.stop <= b.start for person in people for a, b in pairwise(person.tracklets))
    return people, [{t.start + i: c.x for t in p.tracklets for i, c in enumerate(t.crops)} for p in people]


def colours_of(path, scene):
    return {colour for frame, x in path.items() for colour, at in scene(frame / FPS).items() if at == x}


def test_two_who_cross_keep_their_identities():
    def scene(time):
        red, blue = 100 + 130 * time, 541 - 130 * time
        return {BLUE: blue} if abs(red - blue) < 24 else {RED: red, BLUE: blue}

    paths = follow(scene, 3.4)[1]
    assert [colours_of(path, scene) for path in paths] == [{BLUE}, {RED}]
    assert all(min(path) == 0 and max(path) == 101 for path in paths)


def test_a_bystander_does_not_inherit_the_track_of_someone_who_vanishes():
    def scene(time):
        return {RED: 300.0, BLUE: 350.0} if time < 1 else {BLUE: 350.0}

    assert [colours_of(path, scene) for path in follow(scene, 2.5)[1]] == [{BLUE}, {RED}]


def test_someone_who_takes_anothers_place_is_someone_else():
    def scene(time):
        return {RED if time < 1.5 else GREEN: 300.0}

    assert [colours_of(path, scene) for path in follow(scene, 2.5)[1]] == [{RED}, {GREEN}]


def test_a_short_gap_is_left_empty_in_one_track():
    (person,), (path,) = follow(lambda time: {} if 1 <= time < 1.3 else {RED: 100 + 100 * time}, 2.5)
    assert sorted(set(range(75)) - set(path)) == list(range(30, 39))
    assert person.jumps == ()


@pytest.mark.parametrize(("second", "count"), [(RED, 1), (GREEN, 2)])
def test_after_a_long_absence_the_clothes_decide(second, count):
    people = follow(lambda time: {RED: 100.0} if time < 1 else {} if time < 4 else {second: 500.0}, 5)[0]
    assert len(people) == count


def test_a_person_is_found_again_after_a_cut_and_marked_as_moved():
    (person,), (path,) = follow(lambda time: {RED: 100.0 if time < 1 else 500.0}, 2, cuts=(30,))
    assert person.jumps == (30,)
    assert len(path) == 60


def test_someone_noticed_late_is_traced_back():
    (path,) = follow(lambda time: {RED: 200 + 100 * time}, 1.5, faces_from_s=0.3)[1]
    assert min(path) == 0


def test_a_glimpse_is_nobody():
    assert follow(lambda time: {RED: 300.0} if time < 0.2 else {}, 2)[0] == []

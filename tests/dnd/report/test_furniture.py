import numpy as np
import pytest
from support.known_movements import WEIGHT, hanger, moved, sitter, stepper, with_contact

from dnd.analysis.curves import Curves
from dnd.report.furniture import find_furniture


def test_level_ground_has_no_furniture():
    assert find_furniture(Curves(stepper(fps=30.0))) == ([], [])


@pytest.mark.parametrize(("name", "share"), [("seat", 0.15), ("left_hand", 0.07)])
def test_a_light_touch_is_given_no_furniture(name, share):
    touching = with_contact(stepper(2, 30.0), name, [0.2, 0.3, 0.6], [0, 0, share * WEIGHT])
    assert find_furniture(Curves(touching)) == ([], [])


@pytest.mark.parametrize(("rise", "slope"), [(0.17, 0.0), (0.0, 0.15)])
def test_every_loaded_point_lies_on_a_tread_which_is_level_on_stairs_and_tilted_on_a_ramp(rise, slope):
    motion = moved(stepper(6, 30.0, (0.3, 0.3) if rise else (0.45, 0.45), rise=rise, slope=slope), 2.0)
    tops = np.array([slab.top for slab in find_furniture(Curves(motion)).slabs])
    along, across = tops[:, 0] - tops[:, 3], tops[:, 2] - tops[:, 3]
    np.testing.assert_allclose(along[:, 2] / np.linalg.norm(along[:, :2], axis=1), slope, atol=0.01)
    axes = np.stack(
        [along, across, np.cross(along, across) / np.linalg.norm(np.cross(along, across), axis=1)[:, None]], -1
    )
    points = motion.contact_points[(motion.contact > 0.5) & (motion.contact_points[..., 2] > 0.1)]
    places = np.linalg.solve(axes, (points[:, None] - tops[:, 3])[..., None])[..., 0]
    is_on = (np.abs(places[..., :2] - 0.5) <= 0.5).all(-1) & (np.abs(places[..., 2]) < 0.01)
    assert len(points) > 100 and is_on.any(1).all()


def test_a_seat_that_is_used_three_times_is_drawn_once_at_its_height():
    motion = sitter(3)
    (seat,), _ = find_furniture(Curves(motion))
    assert (seat.kind, seat.base) == ("seat", pytest.approx(0, abs=0.002))
    np.testing.assert_allclose(seat.top.mean(0), motion.contact_points[0, 4], atol=0.005)


def test_two_hands_overhead_share_a_bar_and_a_hand_by_itself_has_a_handhold():
    motion = hanger()
    slabs, (bar,) = find_furniture(Curves(motion))
    assert slabs == [] and np.ptp(bar[:, 1]) > np.ptp(motion.contact_points[30, 4:, 1])
    np.testing.assert_allclose(bar.mean(0), motion.contact_points[30, 4:].mean(0), atol=1e-6)

    leaning = with_contact(stepper(2, 30.0), "left_hand", [0.2, 0.3, 0.9], [0, 0, WEIGHT / 5])
    _, (handhold,) = find_furniture(Curves(with_contact(leaning, "right_hand_load", [0, 0, 1], [0, 0, -99])))
    np.testing.assert_allclose(handhold.mean(0), [0.2, 0.3, 0.9])

"""Keeping up with a camera. Slowness is played by blocking a thread, or by handing frames over in heaps."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.known_motion import body

from dnd.online import session
from dnd.online.session import LOOK_AHEAD, WINDOW, KeepingUp, LiveSession
from dnd.online.spotting import FPS, Glimpse, on_even_clock
from dnd.options import Options
from dnd_data.body.points import body_keypoints
from dnd_data.names import KEYPOINT_NAMES


def standing():
    rotations = torch.eye(3).repeat(1, 24, 1, 1)
    rotations[0, 0] = torch.diag(torch.tensor([1.0, -1.0, -1.0]))
    points = body_keypoints(body(), torch.zeros(10), rotations, torch.tensor([[0.0, 0.0, 3.0]]))[0].double().numpy()
    rays = points[:, :2] / points[:, 2:]
    return Glimpse(time_s=0.0, points=points, rays=rays, visibility=np.ones(len(rays)), in_picture=rays)


STANDING = standing()


def ticks(start, stop):
    return [replace(STANDING, time_s=tick / FPS, starts_afresh=tick == 0) for tick in range(start, stop)]


def through_the_clock(times):
    """Of a person who moves along x at 1 m/s."""
    glimpses = [replace(STANDING, time_s=t, points=np.full((len(KEYPOINT_NAMES), 3), t)) for t in times]
    return [tick for pair in zip([None, *glimpses], glimpses, strict=False) for tick in on_even_clock(*pair)]


@given(st.lists(st.floats(0.02, 0.14), min_size=2, max_size=30))
def test_uneven_frames_give_every_tick_once_and_where_the_person_then_was(steps):
    times = np.cumsum(steps)
    first, *later = through_the_clock(times)
    expected = first.time_s + np.arange(1, len(later) + 1) / FPS
    np.testing.assert_allclose([tick.time_s for tick in later], expected, atol=1e-9)
    np.testing.assert_allclose([tick.points[0, 0] for tick in later], expected, atol=1e-6)
    assert times[-1] - [first, *later][-1].time_s < 1 / FPS


def test_a_long_gap_is_left_empty_and_an_absence_starts_afresh():
    made = through_the_clock([0.0, 0.3, 5.0])
    assert [np.isnan(tick.points[0, 0]) for tick in made[1:8]] == [True] * 7
    assert [(tick.time_s, tick.starts_afresh) for tick in made[-2:]] == [(0.3, False), (5.0, True)]


def test_frames_that_come_in_time_are_all_answered_and_the_feet_carry_the_weight():
    estimator = KeepingUp(Options(mass=60, camera="static"))
    windows = [window for tick in ticks(0, 40) for window in estimator.add([tick])] + estimator.finish()
    np.testing.assert_allclose(np.concatenate([window.time for window in windows]), np.arange(40) / FPS, atol=1e-9)
    assert np.concatenate([window.grf[..., 2].sum(1) for window in windows]).mean() == pytest.approx(589, rel=0.05)


def test_forces_from_guessed_feet_are_unreliable():
    frames = [replace(tick, is_guessed=3 <= index < 12) for index, tick in enumerate(ticks(0, 28))]
    estimator = KeepingUp(Options(camera="static"))
    reliable = np.concatenate([window.reliable for tick in frames for window in estimator.add([tick])])
    assert np.flatnonzero(~reliable).tolist() == list(range(3, 12))


def test_frames_that_pile_up_are_dropped_for_the_newest():
    estimator = KeepingUp(Options(camera="static"))
    for stop in (100, 200, 300):
        (window,) = estimator.add(ticks(stop - 100, stop))
        assert window.time[0] == pytest.approx((stop - WINDOW - LOOK_AHEAD) / FPS)


def test_a_busy_detector_gets_only_the_newest_frame(monkeypatch):
    looked, is_looking, may_go_on = [], threading.Event(), threading.Event()

    class Busy:
        def __init__(self, _):
            pass

        def look(self, time_s, _):
            looked.append(time_s)
            is_looking.set()
            may_go_on.wait()

    monkeypatch.setattr(session, "Spotter", Busy)
    with LiveSession(Options(), lambda _: None, lambda _: None) as live:
        for time_s in range(50):
            live.offer(time_s, np.zeros((2, 2, 3)))
            is_looking.wait()
        may_go_on.set()
    assert looked == [0, 49]

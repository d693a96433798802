"""The truth differs from the motion by known amounts, which the benchmark must give back."""

import numpy as np
import pytest
import torch
from support.known_motion import body
from support.known_movements import COUNTERMOVEMENT_JUMP, jumper, squatter, stepper

from dnd.analysis.gait import foot_loads
from dnd.analysis.measures import measure
from dnd.benchmark.measures import Truth, score_events, stature_of
from dnd.benchmark.scores import Scores


def errors(ours, true, activity, delay_frames=0):
    points = dict(zip(true.joint_names, true.joints_world.swapaxes(0, 1), strict=True))
    loads = np.pad(foot_loads(true), ((delay_frames, 0), (0, 0)), constant_values=np.nan)[: len(true)]
    scores = Scores("")
    score_events(scores, measure(ours), Truth(true.fps, points, loads, activity), "x")
    return {name.partition(",")[0]: means["model"] for name, means in scores.summary().items()}


def test_steps():
    found = errors(stepper(lengths=(0.5, 0.5)), stepper(lengths=(0.54, 0.54)), "walk", delay_frames=3)
    assert found["Steps: step length"] == pytest.approx(4, abs=0.2)
    assert found["Feet: lift-off"] == pytest.approx(30, abs=1)
    assert found["Feet: missed"] == found["Steps: peak vertical force"] == 0


def test_jumps_and_one_that_is_missed():
    true = jumper(COUNTERMOVEMENT_JUMP)
    found = errors(true, true, "jump")
    assert found["Jumps: flight time"] < 3 and found["Jumps: peak power"] < 2 and found["Jumps: missed"] == 0
    assert errors(jumper([(2.7, 0)]), true, "jump")["Jumps: missed"] == 100


def test_squats():
    found = errors(squatter([0.3, 0.3, 0.0], left_share=0.45), squatter([0.35] * 3), "squat")
    expected = {"Squats: count": 1, "Squats: depth": 5, "Squats: left load share": 5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.1)


def test_the_height_is_read_from_the_markers_of_a_bending_body():
    true = squatter([0.35] * 3)
    points = dict(zip(true.joint_names, 0.9 * true.joints_world.swapaxes(0, 1), strict=True))
    height = stature_of(Truth(true.fps, points, foot_loads(true), "squat"), body())
    assert height == pytest.approx(0.9 * float(body().height(torch.tensor(true.betas))), abs=0.02)

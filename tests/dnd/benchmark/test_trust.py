"""The trust benchmark's counting, on estimators whose trustworthiness is known."""

from dataclasses import replace

import numpy as np
import pytest
from support.captured import walk
from support.known_motion import body, posed

from dnd.benchmark import trust
from dnd_data.errors import InputError
from dnd_data.labels.takes import make_take

STILL = posed(np.zeros((20, 24, 3)), np.zeros((20, 3)))


def result(wrong_rows=0, reliable_from=0):
    torques = STILL.joint_torques.copy()
    torques[:wrong_rows, 3, 0] += 0.6 * STILL.mass
    return replace(STILL, joint_torques=torques, reliable=np.arange(20) >= reliable_from)


@pytest.mark.parametrize(("degrees", "per_kg", "is_wrong"), [(15, 0.4, False), (25, 0, True), (0, 0.6, True)])
def test_a_frame_is_badly_wrong_by_its_knee_or_its_moment(degrees, per_kg, is_wrong):
    poses, torques = STILL.poses.copy(), STILL.joint_torques.copy()
    poses[7, 5, 0], torques[7, 3, 0] = np.radians(degrees), torques[7, 3, 0] + per_kg * STILL.mass
    wrong = trust.badly_wrong(posed(poses, np.zeros((20, 3)), joint_torques=torques), STILL)
    assert np.flatnonzero(wrong).tolist() == [7] * is_wrong


def test_shares_are_counted_by_frame_and_a_refusal_has_none():
    sound = [result(reliable_from=1)] * 3
    answers = iter([*sound, result(8, reliable_from=6), result(0, reliable_from=4), *[None] * 7])

    def run(track, mass):
        if (answer := next(answers)) is None:
            raise InputError(track.source, "it is too short", "Give a longer one")
        return answer

    scores = trust.score_trust([make_take(walk(), body(), 30.0)], body(), run, "", len(trust.DAMAGES))
    shares = {name: columns["model"] for name, columns in scores.summary().items()}
    assert shares["Undamaged frames marked reliable, poses (%)"] == 95
    assert shares["Badly wrong frames, all damage (%)"] == 20
    assert shares["Of those, marked reliable, all damage (%)"] == 25
    assert shares["Good frames not marked reliable, all damage (%)"] == 12.5

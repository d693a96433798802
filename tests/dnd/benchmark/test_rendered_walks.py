"""The rendered benchmark: its videos show its truth, and its scores are those of a known error."""

from types import SimpleNamespace

import numpy as np
import pytest

from dnd.benchmark.rendered import RenderedWalk, render_walks, score_walks
from dnd.video import read_video
from dnd_data.body import load_body
from dnd_data.names import LIMB_JOINTS
from dnd_data.records import KeypointTrack


class Result(SimpleNamespace):
    def __len__(self):
        return len(self.present)


def scores_of(tmp_path, share_walked, present):
    standing, travel = np.random.default_rng(0).normal(0, 0.3, (24, 3)), np.linspace([0, 0, 0], [4, 0, 0], 101)[:, None]
    RenderedWalk(tmp_path / "a.mp4", "behind", standing + travel, np.eye(3), np.zeros(3), 800.0, 1.7).save()
    joints = np.where(present[:, None, None], standing + share_walked * travel, np.nan)
    track = KeypointTrack(source="a", fps=30.0, points=joints)
    result = Result(joints_world=joints, present=present, reliable=present)
    scores = score_walks([RenderedWalk.load(tmp_path / "a.mp4")], lambda _: track, lambda *_: result)
    return {name: columns["model"] for name, columns in scores.summary().items()}


def test_a_walk_that_is_a_tenth_short_scores_so(tmp_path):
    scores = scores_of(tmp_path, 0.9, np.ones(101, bool))
    assert scores["Distance error, behind (%)"] == pytest.approx(10)
    assert scores["Root trajectory error, behind (%)"] == pytest.approx(2.5, abs=0.05)


def test_losing_the_person_halfway_costs_half_the_distance(tmp_path):
    assert scores_of(tmp_path, 1.0, np.arange(101) <= 50)["Distance error, behind (%)"] == pytest.approx(50)


@pytest.mark.slow
def test_the_video_shows_the_person_where_the_truth_has_them(shared_data, tmp_path):
    (walk,) = render_walks(shared_data / "mocap", tmp_path, load_body(), "validation", 1)
    (track,) = read_video(walk.video, focal_px=walk.focal_px, progress=False)
    truth = (walk.joints[:, LIMB_JOINTS] - walk.camera_position[:, None]) @ walk.camera_rotation
    assert np.linalg.norm(track.rays[:, :12] * truth[..., 2:] - truth[..., :2], axis=-1).mean() < 0.07
    written = walk.video.stat().st_mtime_ns
    assert render_walks(tmp_path / "no takes", tmp_path, load_body(), "validation", 1)[0].focal_px == walk.focal_px
    assert walk.video.stat().st_mtime_ns == written

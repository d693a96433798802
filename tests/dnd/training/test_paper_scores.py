"""The protocol, on estimates whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from miniature import experiments
from miniature.experiments import NETWORKS

from dnd.paper_table import summarize
from dnd.training.paper_scores import Scorer, stretches
from dnd_data.body.points import turn_root
from dnd_data.datasets import Human36M
from dnd_models.config import Architecture, Method
from dnd_models.hybrik import HybrIKBackbone
from dnd_models.inference import Model


@pytest.fixture(scope="module")
def scorer(tmp_path_factory):
    root = experiments.data_root(tmp_path_factory)
    data = Human36M(root=str(root), cache_dir=str(root / "cache"), fps=25.0, backbone=HybrIKBackbone)
    torch.manual_seed(0)
    return Scorer(Model(Architecture(lifter_width=0, **NETWORKS), Method(), 25.0).eval(), data)


@pytest.fixture(scope="module")
def perfect(scorer):
    """A clip whose backbone made no mistake."""
    clip = scorer.data.store.clips("h36m", "test")[0].open()
    rotations = turn_root(clip.tensor("rotations"), clip.tensor("camera_rotation").mT).numpy()
    pelvis = clip.to_camera(clip.joints)[:, 0]
    return replace(clip, initial_rotations=rotations, initial_pelvis=pelvis, initial_betas=clip.betas)


def pooled(scorer, clip):
    return summarize({clip.name: scorer.score(clip)})["pooled"]


def test_a_perfect_backbone_has_no_error_and_the_untrained_model_follows_it(scorer, perfect):
    rows = pooled(scorer, perfect)
    for name in ("MPJPE", "PA-MPJPE", "PVE", "ACCEL", "G-MPJPE", "G-PVE 10 s", "W-MPJPE100", "WA-MPJPE100", "RTE"):
        assert rows["backbone"][name] < 0.5, name
    assert rows["model"]["MPJPE"] < 50 and rows["model"]["PVE"] < 50


def test_a_backbone_that_hovers_has_only_global_errors(scorer, perfect):
    up = perfect.camera_rotation[:, 2]
    row = pooled(scorer, replace(perfect, initial_pelvis=perfect.initial_pelvis + 0.3 * up))["backbone"]
    assert [row["G-MPJPE"], row["G-PVE"]] == pytest.approx([300, 300], abs=0.5)
    assert row["Floating"] == pytest.approx(300, abs=20)
    assert row["MPJPE"] < 0.5 and row["FS"] == row["GP"] == 0


def test_an_invalid_frame_is_not_scored(scorer, perfect):
    rotations = perfect.initial_rotations.copy()
    rotations[~perfect.valid] = np.eye(3)
    row = pooled(scorer, replace(perfect, initial_rotations=rotations))["backbone"]
    assert not perfect.valid.all() and row["MPJPE"] < 0.5 and row["ACCEL"] < 0.5


def test_short_gaps_are_bridged_and_long_ones_split(perfect):
    valid = np.repeat([False, True, False, True, False, True, False, True], [2, 5, 12, 5, 13, 6, 13, 3])
    clip = replace(perfect[np.zeros(len(valid), int)], valid=valid)
    assert [len(part) for part in stretches(clip)] == [22, 6]


def test_frames_are_pooled_and_clips_averaged():
    clips = {"a": {"MPJPE": [(10.0, 1)], "Sliding": [(np.nan, 1)]}, "b": {"MPJPE": [(30.0, 1), (60.0, 2)]}}
    summary = summarize({name: {"backbone": {}, "model": measures} for name, measures in clips.items()})
    assert summary["pooled"]["model"] == {"MPJPE": 40}
    assert summary["mean_of_clips"]["model"] == {"MPJPE": 30}

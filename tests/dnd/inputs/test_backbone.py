"""HybrIK in place of the lifter."""

import numpy as np
import pytest
import torch
from miniature import datasets, experiments

from dnd.inputs.hybrik_track import backbone_track, load_backbone
from dnd_data.body import RETARGETED_NOTICE, load_body
from dnd_data.datasets.images import Images, boxes_around
from dnd_data.errors import InputError
from dnd_data.names import KEYPOINT_NAMES
from dnd_data.records import KeypointTrack


def test_each_seen_frame_gets_the_backbones_pose_of_its_own_image(tmp_path_factory):
    root = experiments.data_root(tmp_path_factory)
    folder, lens = root / "3DPW" / "imageFiles" / "downtown_bus_00", datasets.LENS.intrinsics
    points = np.random.default_rng(0).normal([0, 0, 4], 0.4, (datasets.FRAMES, len(KEYPOINT_NAMES), 3))
    points[5:7] = np.nan
    seen = np.isfinite(points).all((1, 2))
    track = KeypointTrack(source=str(folder), fps=30.0, points=points, intrinsics=lens)
    backbone = load_backbone(root / "hybrik.pth")

    images = Images(str(folder), "image_%05d.jpg").read(np.flatnonzero(seen))
    rotations, pelvis, _ = backbone.estimate(images, boxes_around(points, lens, 30.0)[seen], lens)
    poses = backbone_track(track, folder, backbone, body=load_body(root / "smpl"), fps=30.0)
    assert np.isnan(poses.pelvis[~seen]).all()
    torch.testing.assert_close((poses.rotations[seen], poses.pelvis[seen]), (rotations, pelvis), atol=1e-3, rtol=0)
    assert RETARGETED_NOTICE in backbone_track(track, folder, backbone, body=load_body(), fps=30.0).notices


@pytest.mark.parametrize("weights", [None, "missing.pth"])
def test_missing_weights_say_where_to_get_them(weights):
    with pytest.raises(InputError, match=r"github\.com/jeffffffli/HybrIK"):
        load_backbone(weights)

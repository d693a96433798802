import os

import numpy as np
import pytest
import pytorch_lightning as pl
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st
from miniature import hybrik, smpl
from torch.testing import assert_close
from torch.utils.data import DataLoader, default_collate

from dnd_data.body import load_body, pose_joints
from dnd_data.errors import InputError
from dnd_data.names import LIMB_JOINTS
from dnd_models.hybrik import Architecture, HybrIK, HybrIKBackbone, HybrIKModule, load_hybrik
from dnd_models.hybrik.ik import inverse_kinematics, pose_points, shape_space, twists_of
from dnd_models.hybrik.network import Prediction, project, soft_argmax
from dnd_models.hybrik.resnet import ResNet
from dnd_models.training import metrics

TINY = Architecture(depth=18, width=4, crop_size=32, heatmap_channels=8, depth_bins=8, hidden=16)


def random_pose(seed, spread):
    """Rest points of 8 bodies, and their rotations. The root turns freely."""
    torch.manual_seed(seed)
    mean, directions = shape_space(load_body())
    rotations = roma.rotvec_to_rotmat(spread * torch.randn(8, 24, 3))
    rotations[:, 0] = roma.random_rotmat(8)
    return mean + torch.einsum("pck,bk->bpc", directions, torch.randn(8, 10)), rotations


@given(st.integers(0, 10**6), st.floats(0, 1.5), st.booleans())
def test_inverse_kinematics_recovers_a_pose_from_joints_and_twists(seed, spread, adaptive):
    rest, rotations = random_pose(seed, spread)
    points = pose_points(rest, rotations, torch.randn(8, 3))
    found = inverse_kinematics(rest, points, 3 * twists_of(rest, rotations), adaptive=adaptive)
    assert_close(pose_points(rest, found, points[:, 0]), points, atol=1e-3, rtol=0)
    meshes = (load_body().vertices(torch.zeros(10), each[0], torch.zeros(3)) for each in (found, rotations))
    assert_close(*meshes, atol=1e-3, rtol=0)


def test_a_bone_folded_right_back_has_a_finite_gradient():
    rest = shape_space(load_body())[0]
    points = rest.clone()
    points[7] = 2 * rest[4] - rest[7]
    rotations = inverse_kinematics(rest, points.requires_grad_(), torch.tensor([1.0, 0.0]).expand(23, 2))
    assert_close(pose_points(rest, rotations, rest[0])[7], points[7], atol=1e-4, rtol=0)
    assert torch.autograd.grad(rotations.sum(), points)[0].isfinite().all()


def test_soft_argmax_finds_a_peak_as_width_height_depth():
    logits = torch.zeros(4, 8, 16)
    logits[1, 6, 2] = 50
    assert_close(soft_argmax(logits), torch.tensor([2 / 16, 6 / 8, 1 / 4]) - 0.5)


def test_a_perfect_prediction_gives_the_pose_and_its_place_before_the_camera():
    network = HybrIK(TINY, *shape_space(load_body())).eval()
    betas, rotations = torch.randn(8, 10), random_pose(0, 0.5)[1]
    rest, pelvis = network.rest_points(betas), torch.tensor([0.8, -0.3, 5.0]).expand(8, 3)
    boxes, lens = torch.tensor([[700.0, 400, 500]] * 8), torch.tensor([[[1100.0, 0, 500], [0, 1090, 480], [0, 0, 1]]])
    uvd, camera = project(pose_points(rest, rotations, pelvis), boxes, lens)
    found = network.solve(Prediction(uvd, twists_of(rest, rotations), betas, camera), boxes, lens)
    assert_close(found, (rotations, pelvis), atol=1e-3, rtol=0)
    assert camera[0, 0] == pytest.approx(1100 / 5 / 500)


@pytest.mark.parametrize("wrapped", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_published_checkpoint_loads_by_its_layer_names(wrapped, tmp_path_factory, tmp_path):
    state = hybrik.published_state()
    torch.save({"model": state} if wrapped else state, tmp_path / "res34.pth", _use_new_zipfile_serialization=wrapped)
    network = load_hybrik(tmp_path / "res34.pth")
    loaded = network.state_dict()
    assert all(torch.equal(loaded[name], value) for name, value in state.items() if not name.startswith("smpl."))
    mean, directions = shape_space(load_body(smpl.shared_folder(tmp_path_factory)))
    assert_close((network.mean_points, network.point_directions), (mean, directions), atol=1e-4, rtol=0)
    image, box = np.zeros((300, 400, 3), np.uint8), np.array([[200.0, 150.0, 280.0]])
    rotations, pelvis, _ = HybrIKBackbone(network).estimate([image], box, np.diag([500.0, 500.0, 1.0]))
    assert np.isfinite(rotations).all() and pelvis[0, 2] > 0


@pytest.mark.parametrize(
    ("state", "cause"),
    [({"preact.stage2.0.weight": torch.zeros(1)}, "HRNet"), ({"fc.weight": torch.zeros(1)}, "lacks the layer")],
)
def test_another_checkpoint_is_refused(state, cause, tmp_path):
    torch.save(state, tmp_path / "other.pth")
    with pytest.raises(InputError, match=cause):
        load_hybrik(tmp_path / "other.pth")


@pytest.mark.skipif("CI" not in os.environ, reason="downloads 47 MB from the Hugging Face hub; set CI=true to allow it")
def test_imagenet_weights_come_from_the_hub():
    from huggingface_hub import hf_hub_download
    from matplotlib.cbook import get_sample_data
    from matplotlib.image import imread
    from safetensors.torch import load_file

    resnet = ResNet(18)
    resnet.load_imagenet()
    published = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    assert all(torch.equal(value, published[name]) for name, value in resnet.state_dict().items())
    # The published classifier only knows a photograph if the layers are wired as they were in training.
    portrait = imread(get_sample_data("grace_hopper.jpg"))[:512:2, ::2]
    pixels = ((torch.tensor(portrait) / 255 - 0.45) / 0.226).permute(2, 0, 1)
    scores = resnet.eval()(pixels[None]).mean((2, 3)) @ published["fc.weight"].T + published["fc.bias"]
    assert 652 in scores[0].topk(3).indices  # "Military uniform".


@pytest.mark.slow
def test_brief_training_beats_the_mean_pose_on_unseen_people():
    pl.seed_everything(0)
    sizes = Architecture(depth=18, width=12, crop_size=64, heatmap_channels=24, depth_bins=8, hidden=64)
    training, unseen = (
        hybrik.rendered_crops(range(100), 64),
        default_collate(hybrik.rendered_crops(range(100, 110), 64)),
    )
    module = HybrIKModule(sizes, learning_rate=4e-3, milestones=(15,))
    trainer = pl.Trainer(max_epochs=18, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(module, DataLoader(training, 16, shuffle=True))

    network = module.network.eval()
    with torch.no_grad():
        prediction = network(unseen["image"])
        pose = network.solve(prediction, unseen["box"], unseen["intrinsics"])
    joints = pose_joints(network.rest_points(prediction.betas)[:, :24], *pose)[1]
    mean_pose = default_collate(training)["joints"].mean(0).expand_as(joints)
    ours, baseline = (
        1000 * metrics.mpjpe(each[:, LIMB_JOINTS, :], unseen["joints"][:, LIMB_JOINTS, :], hips=(0, 1))
        for each in (joints, mean_pose)
    )
    print(f"MPJPE on unseen frames: {ours:.0f} mm, against {baseline:.0f} mm for the mean pose")
    assert ours < 0.7 * baseline

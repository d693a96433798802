"""What an earlier release wrote opens whole. `record_release.py` made the files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy.spatial.transform import Rotation

import dnd
from dnd import train
from dnd.cli import main
from dnd_data.datasets.store import StoredClip
from dnd_data.labels.take_file import load_takes
from dnd_models.weights import load_model


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*/motion.npz")), ids=lambda path: path.parent.name)
def release(request):
    return request.param.parent


def test_a_result_keeps_every_array_and_can_be_exported(release, tmp_path):
    motion = dnd.load(release)
    with np.load(release / "motion.npz") as stored:
        for name in set(stored.files) - {"format_version"}:
            np.testing.assert_array_equal(getattr(motion, name), stored[name], name)
    assert main(["export", str(release), "report,bvh,gltf,opensim,csv", "--out", str(tmp_path)]) == 0
    assert {"report.html", "motion.bvh", "motion.glb", "markers.trc", "motion.csv"} <= {
        f.name for f in tmp_path.iterdir()
    }


def numbers(state):
    return torch.cat([tensor.flatten().float() for tensor in state.values()]).numpy()


@pytest.mark.parametrize("name", ["model.safetensors", "last.ckpt"])
def test_weights_load_whole_and_give_the_same_poses(release, name, tmp_path):
    file = release / "run" / name
    stored = torch.load(file, weights_only=True)["state_dict"] if name == "last.ckpt" else load_file(file)
    assert np.isin(numbers(stored), numbers(load_model(file).state_dict())).all()

    assert (
        main(["run", str(release / "walk.npz"), "--out", str(tmp_path), "--no-report", "--checkpoint", str(file)]) == 0
    )
    then, now = np.load(release / "run" / "poses.npy"), dnd.load(tmp_path).poses
    then, now = (Rotation.from_rotvec(poses[:, 12:].reshape(-1, 3)) for poses in (then, now))
    # Above the waist. The physics after the networks moves the legs, and may improve.
    assert np.degrees((then.inv() * now).magnitude().mean()) < 2.0


def test_a_run_resumes(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))
    assert train.main(["fit", "--config", "run/config.yaml", "--trainer.max_epochs", "2"]) == 0
    assert "Going on from" in capsys.readouterr().out
    before, after = (torch.load(home / "run" / "last.ckpt", weights_only=True) for home in (release, Path()))
    assert (after["epoch"], after["global_step"]) == (1, 2 * before["global_step"])
    assert not np.isin(numbers(after["state_dict"]), numbers(before["state_dict"])).all()


def test_prepared_motion_capture_opens(release):
    file = next(release.glob("prepared/train-*.npz"))
    (take,) = load_takes(file)
    with np.load(file) as stored:
        rotations = Rotation.from_rotvec(stored["poses"].reshape(-1, 3)).as_matrix()
        np.testing.assert_allclose(take.rotations.reshape(-1, 3, 3), rotations, atol=1e-5)
        np.testing.assert_array_equal(take.betas, stored["betas"][0])
        np.testing.assert_array_equal(take.pelvis, stored["pelvis"])
        np.testing.assert_array_equal(take.contact[:, :4], stored["contact"])
        np.testing.assert_array_equal(take.force[:, :4], stored["force"])


@pytest.mark.parametrize("dataset", ["amass", "3dpw"])
def test_a_prepared_dataset_opens(release, dataset):
    folder = release / "store" / dataset
    name, valid_runs = next(iter(json.loads((folder / "index.json").read_bytes()).items()))
    clip, frames = StoredClip(folder / name, valid_runs).open(), np.load(folder / name)
    for field in frames.dtype.names:
        np.testing.assert_array_equal(getattr(clip, field), frames[field], field)
    for field, value in json.loads((folder / name).with_suffix(".json").read_bytes()).items():
        if field != "images":
            np.testing.assert_array_equal(getattr(clip, field), value, field)
    assert (clip.images is None) == (dataset == "amass")

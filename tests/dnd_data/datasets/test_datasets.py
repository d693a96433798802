"""Each loader, on a miniature of its download, against the motion from which the miniature was made."""

import json
import os
import pickle
import shutil
import tracemalloc

import numpy as np
import pytest
import torch
from miniature import datasets, motion, smpl
from miniature.motion import Z_UP

from dnd_data.body import load_body
from dnd_data.datasets import AMASS, EMDB, Backbone, Crops, Human36M, Mix, ThreeDPW
from dnd_data.datasets.crops import mirrored
from dnd_data.datasets.regressor import SWAP_LEGS, load_regressor
from dnd_data.errors import InputError
from dnd_models.hybrik.ik import pose_points, shape_space
from dnd_models.hybrik.network import project

MM = {"atol": 1e-3, "rtol": 0}


class Counter(Backbone):
    """Reports the number on each image as the pelvis's x. It fails once `allowed` clips are done."""

    calls, allowed = 0, None

    def __init__(self, weights):
        pass

    def estimate(self, images, boxes, intrinsics):
        if Counter.calls == Counter.allowed:
            raise KeyboardInterrupt
        Counter.calls += 1
        pelvis = np.array([[datasets.number_on(image), 0.0, 4.0] for image in images])
        return np.tile(np.eye(3), (len(boxes), 24, 1, 1)), pelvis, np.zeros((len(boxes), 10))


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return datasets.shared_root(tmp_path_factory)


@pytest.fixture(scope="module")
def options(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("loaders")
    (folder / "weights").write_text("first")
    paths = {"root": root, "smpl_dir": root / "smpl", "cache_dir": folder, "backbone_weights": folder / "weights"}
    return {"backbone": Counter, "window": 8} | {name: str(path) for name, path in paths.items()}


def clips_of(data, split):
    return {clip.name: clip for clip in (stored.open() for stored in data.store.clips(data.test_on, split))}


def assert_filmed(clip, actor, camera, invalid):
    valid = ~np.isin(np.arange(len(actor)), invalid)
    np.testing.assert_array_equal(clip.valid, valid)
    np.testing.assert_allclose(clip.joints[valid], actor.moved(Z_UP).joints[valid], **MM)
    np.testing.assert_allclose(clip.to_camera(clip.joints)[valid], actor.moved(*camera).joints[valid], **MM)
    np.testing.assert_allclose(clip.rotations[valid], actor.moved(Z_UP).matrices[valid], atol=1e-5)
    np.testing.assert_array_equal(clip.initial_pelvis[valid, 0], np.flatnonzero(valid))
    assert clip.gender == actor.gender


def test_3dpw_gives_both_actors_their_valid_frames_and_the_camera(options):
    clips = clips_of(ThreeDPW(**options), "test")
    assert len(clips) == 4
    for sequence in datasets.PW3D["test"]:
        for number, invalid in enumerate(datasets.PW3D_INVALID):
            clip = clips[f"{sequence}_{number}"]
            assert_filmed(clip, datasets.pw3d_actor(sequence, number), motion.camera(datasets.FRAMES, 30), invalid)
            assert clip.has_stairs == ("stairs" in sequence)


@pytest.mark.parametrize(("subset", "name"), [(1, "P0_09_outdoor_walk"), (2, "P0_10_long_walk")])
def test_emdb_gives_the_chosen_subset(subset, name, options):
    clips = clips_of(EMDB(emdb_subset=subset, **options), "test")
    assert list(clips) == [name]
    assert_filmed(clips[name], datasets.emdb_actor(), motion.camera(datasets.FRAMES, 30), datasets.EMDB_INVALID)


@pytest.mark.parametrize("layout", ["json", "official"])
def test_h36m_at_25_hz(layout, options, tmp_path):
    if layout == "official":
        datasets.write_h36m_official(tmp_path / "Human3.6M", subjects=(9, 11))
        options = options | {"root": str(tmp_path)}
    clips = list(clips_of(Human36M(fps=25, h36m_test_cameras=(1, 4), **options), "test").values())
    for clip, (subject, camera) in zip(clips, [(9, 1), (9, 4), (11, 1), (11, 4)], strict=True):
        frames = np.arange(0, datasets.H36M_FRAMES, 2)
        valid = (frames != datasets.H36M_UNFITTED) | (layout == "official")
        np.testing.assert_array_equal(clip.valid, valid)
        np.testing.assert_array_equal(clip.initial_pelvis[valid, 0], frames[valid])
        rotation, shift = datasets.h36m_camera(subject, camera)
        measured = datasets.h36m_joints(subject)[frames[valid]] @ rotation.T + shift
        np.testing.assert_allclose(clip.to_camera(clip.h36m_joints)[valid], measured, **MM)
        np.testing.assert_allclose(clip.intrinsics[[0, 1, 0, 1], [0, 1, 2, 2]], datasets.H36M_LENS)
        if layout == "json":
            np.testing.assert_allclose(clip.joints[valid], datasets.h36m_actor(subject).joints[frames[valid]], **MM)
        else:
            assert clip.rotations is None
            np.testing.assert_allclose(clip.joints[:, [4, 21]], datasets.h36m_joints(subject)[::2, [2, 16]], **MM)


@pytest.mark.parametrize("nesting", ["frame", "camera, frame", "frame, camera"])
def test_the_later_h36m_fits_are_read_in_any_nesting(nesting, options, root, tmp_path):
    labels = shutil.copytree(root / "h36m" / "annotations", tmp_path / "annotations")
    (tmp_path / "images").symlink_to(root / "h36m" / "images")
    earlier = labels / "Human36M_subject9_smpl_param.json"
    fits = json.loads(earlier.read_bytes())["14"]["2"]
    by_camera = {"camera, frame": dict.fromkeys("1234", fits), "frame, camera": {k: {"1": v} for k, v in fits.items()}}
    later = {"14": {"2": by_camera.get(nesting, fits)}}
    (labels / "Human36M_subject9_SMPL_NeuralAnnot.json").write_text(json.dumps(later))
    earlier.unlink()
    clip = clips_of(Human36M(fps=25, **options | {"root": str(tmp_path)}), "test")["s_09_act_14_subact_02_ca_04"]
    np.testing.assert_allclose(clip.rotations[:8], datasets.h36m_actor(9).matrices[:16:2], atol=1e-5)


def test_h36m_trains_on_five_subjects_and_four_cameras(options):
    names = clips_of(Human36M(fps=25, **options), "train")
    assert {(name[2:4], name[-1]) for name in names} == {(f"0{s}", c) for s in "15678" for c in "1234"}


def test_the_crop_camera_moves_and_sees_the_same_world(options):
    batches = {}
    for camera in ("crop", "static"):
        data = Human36M(fps=25, h36m_camera=camera, **options)
        clip = data.store.clips("h36m", "test")[0].open()[:8]
        batches[camera] = batch = data.sampling("test").batch(clip, np.random.default_rng(0))
        in_world = batch["joints"] @ batch["camera_rotation"].mT + batch["camera_position"][:, :, None]
        np.testing.assert_allclose(in_world[0], clip.joints, **MM)
        assert bool(batch["camera_is_still"]) == (camera == "static")
    assert batches["static"]["camera_position"].std(1).max() < 1e-6
    assert batches["crop"]["camera_position"].std(1).max() > 1e-3


def test_amass_is_resampled_by_time_and_labelled(options):
    data = AMASS(**options)
    clips = {name: clip for split in ("train", "validation", "test") for name, clip in clips_of(data, split).items()}
    assert clips.keys() == datasets.AMASS.keys()
    for name, clip in clips.items():
        actor = datasets.amass_actor(name, fps=30)[: len(clip)]
        assert len(clip) in (30, 31)
        np.testing.assert_allclose(clip.rotations[:, 1:], actor.matrices[:, 1:], atol=2e-3)
        if actor.gender == "neutral" and "stageii" not in name:  # The others are given the nearest neutral shape.
            np.testing.assert_allclose(motion.levelled(actor.joints, clip.joints), clip.joints, **MM)
        assert clip.contact.any(-1).all()
        np.testing.assert_allclose(clip.force.sum(1).mean(0), [0, 0, 1], atol=0.05)


def test_a_wrong_amass_rate_can_be_overridden(options):
    clips = clips_of(AMASS(amass_rates={"SFU/*": 60}, **options), "validation")
    assert len(clips["SFU/0005/walk_poses.npz"]) == 61


def test_the_mix_keeps_its_shares_and_marks_its_labels(options):
    data = Mix(weights={"3dpw": 0.2, "h36m": 0.3, "amass": 0.5}, test_on="3dpw", fps=25, batch_size=200, **options)
    batch = next(iter(data.train_dataloader()))
    is_amass, is_3dpw = batch["has_contact"], ~batch["has_floor"]
    assert is_amass.float().mean() == pytest.approx(0.5, abs=0.1)
    assert is_3dpw.float().mean() == pytest.approx(0.2, abs=0.08)
    assert not batch["force"][~is_amass].any()
    assert batch["valid"].all()
    assert all(values.isfinite().all() for values in batch.values())


def test_memory_does_not_grow_with_the_clips(options, tmp_path):
    held = []
    for seconds in (1, 10):
        file = tmp_path / str(seconds) / "amass" / "CMU" / "01" / "take_poses.npz"
        file.parent.mkdir(parents=True)
        np.savez(file, **datasets.estimators.amass_arrays(motion.actor(30 * seconds, 30).moved(Z_UP), 30.0))
        data = AMASS(**options | {"root": str(tmp_path / str(seconds))})
        data.draws("train")[0]
        tracemalloc.start()
        draws = data.draws("train")
        draws[1]
        held.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert held[1] - held[0] < 50_000  # The longer clip's frames take 330 kB more.


def test_the_backbone_cache_resumes_and_follows_the_weights(options, tmp_path, monkeypatch):
    weights = tmp_path / "weights"
    options = options | {"cache_dir": str(tmp_path / "cache"), "backbone_weights": str(weights)}

    def calls_in_a_pass():
        before = Counter.calls
        ThreeDPW(**options).store.clips("3dpw", "test")
        return Counter.calls - before

    weights.write_text("first")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Counter, "allowed", Counter.calls + 3)
        calls_in_a_pass()
    assert [calls_in_a_pass(), calls_in_a_pass()] == [1, 0]
    stamp = weights.stat().st_mtime_ns
    weights.write_text("other")
    os.utime(weights, ns=(stamp, stamp))
    assert calls_in_a_pass() == 4
    assert len(list(tmp_path.glob("cache/backbone-*/*"))) == 1


def test_a_crop_and_its_mirror_image_agree_with_their_labels(options, root):
    data = Crops(weights={"h36m": 1}, test_on="h36m", root=str(root), cache_dir=options["cache_dir"], crop_size=32)
    sample = data.draws("test")[0]
    rest = shape_space(load_body(root / "smpl"))
    places = []
    for each in (sample, mirrored(sample)):
        posed = pose_points(rest[0] + rest[1] @ each["betas"], each["rotations"], each["joints"][0])[:24]
        np.testing.assert_allclose(posed, each["joints"], atol=0.005)
        places.append(project(each["joints"][None], each["box"][None], each["intrinsics"][None])[0][0])
    assert sample["image"].shape == (32, 32, 3)
    assert 0.25 < places[0][:, :2].abs().max() < 0.45
    torch.testing.assert_close(places[1][20], places[0][21] * torch.tensor([-1, 1, 1]))


def test_both_regressors_in_circulation_give_the_left_leg_first(root, tmp_path):
    (tmp_path / "SMPL_NEUTRAL.pkl").symlink_to(next(root.rglob(smpl.FILE_NAMES["neutral"])))
    np.save(tmp_path / "J_regressor_h36m_correct.npy", smpl.h36m_regressor()[SWAP_LEGS])
    torch.testing.assert_close(load_regressor(tmp_path), load_regressor(root / "smpl"))


@pytest.mark.parametrize(
    ("kind", "wanted", "address"),
    [
        (ThreeDPW, "sequenceFiles", "virtualhumans.mpi-inf.mpg.de"),
        (Human36M, "D3_Positions", "vision.imar.ro"),
        (AMASS, ".npz", "amass.is.tue.mpg.de"),
        (EMDB, "_data.pkl", "eth-ait.github.io"),
    ],
)
def test_a_missing_dataset_says_what_where_and_whence(kind, wanted, address, options, tmp_path):
    with pytest.raises(InputError) as caught:
        clips_of(kind(**options | {"root": str(tmp_path)}), "test")
    assert all(part in str(caught.value) for part in (wanted, str(tmp_path), address))


@pytest.mark.parametrize("damage", ["labels cut short", "other labels", "missing image"])
def test_a_damaged_download_is_named(damage, options, root, tmp_path):
    shutil.copytree(root / "3DPW", tmp_path / "3DPW")
    file = next(tmp_path.rglob("downtown_bus_00/image_00003.jpg" if "image" in damage else "downtown_bus_00.pkl"))
    if damage == "missing image":
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:999] if "short" in damage else pickle.dumps({"genders": ["m"]}))
    with pytest.raises(InputError) as caught:
        clips_of(ThreeDPW(**options | {"root": str(tmp_path)}), "test")
    assert caught.value.path == str(file)

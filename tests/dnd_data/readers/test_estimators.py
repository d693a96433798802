import os
import pickle
from dataclasses import replace

import joblib
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from miniature import estimators, motion, smpl
from miniature.estimators import CAMERA, FOCAL, FPS, FRAMES, SEEN, person
from scipy.spatial.transform import Rotation

from dnd.inputs import read_tracks
from dnd_data.body import RETARGETED_NOTICE, load_body, pose_joints
from dnd_data.errors import InputError
from dnd_data.files import safe_pickle
from dnd_data.readers.estimators import read_estimator

PEOPLE = {"hybrik": 1, "vibe": 2, "phalp": 2, "wham": 2, "tram": 2, "gvhmr": 1, "amass": 1}
IN_CAMERA = ("hybrik", "vibe", "phalp")


@pytest.fixture(scope="module")
def body(tmp_path_factory):
    return load_body(smpl.shared_folder(tmp_path_factory))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return {name: getattr(estimators, name)(tmp_path_factory.mktemp(name)) for name in PEOPLE}


def joints_of(track, body):
    rest = body.rest_joints(torch.from_numpy(track.betas))
    return pose_joints(rest, torch.from_numpy(track.rotations), torch.from_numpy(track.pelvis))[1].numpy()


@pytest.mark.parametrize("name", PEOPLE)
def test_each_format_gives_the_known_motion_in_the_right_rows(name, files, body):
    tracks = read_estimator(files[name], fps=FPS, body=body, focal_px=FOCAL)
    assert len(tracks) == PEOPLE[name]
    for number, track in enumerate(tracks):
        actor = replace(person(number), betas=np.zeros(10)) if name == "gvhmr" else person(number)
        truth = actor.moved(*CAMERA).joints if name in IN_CAMERA else actor.joints @ motion.Z_UP.T
        if name not in ("gvhmr", "amass"):
            truth[np.setdiff1d(np.arange(FRAMES), SEEN[number])] = np.nan
        assert track.frame == ("camera" if name in IN_CAMERA else "world")
        np.testing.assert_allclose(joints_of(track, body), truth, atol=1e-4)
        np.testing.assert_allclose(track.rotations[SEEN[number], 1:], actor.matrices[SEEN[number], 1:], atol=1e-5)


@pytest.mark.parametrize("name", PEOPLE)
def test_the_name_does_not_matter_and_the_free_body_serves(name, files, tmp_path):
    path = files[name]
    if path.is_file():
        path = tmp_path / "Résultat 1.BIN"
        path.write_bytes(files[name].read_bytes())
    track = read_tracks(path, fps=FPS, body=load_body())[0]
    assert RETARGETED_NOTICE in track.notices
    assert np.isfinite(joints_of(track, load_body())[SEEN[0]]).all()


@pytest.mark.parametrize("name", [name for name in PEOPLE if name != "amass"])
def test_a_missing_rate_is_asked_for(name, files, body):
    with pytest.raises(InputError, match="--fps"):
        read_estimator(files[name], body=body)


@pytest.mark.parametrize("name", IN_CAMERA)
def test_without_a_focal_length_a_phones_is_assumed(name, files, body):
    track = read_estimator(files[name], fps=FPS, body=body)[0]
    np.testing.assert_allclose(track.intrinsics, [[1536, 0, 540], [0, 1536, 960], [0, 0, 1]])
    assert track.pelvis[5, 2] == pytest.approx(person().moved(*CAMERA).joints[5, 0, 2] * 1536 / FOCAL, abs=0.01)
    assert any("--focal" in notice for notice in track.notices)


def test_hybriks_older_quaternions_give_the_same_poses(files, body, tmp_path):
    content = safe_pickle.load(files["hybrik"])
    quats_xyzw = Rotation.from_matrix(content["pred_thetas"].reshape(-1, 3, 3)).as_quat()
    content["pred_thetas"] = np.roll(quats_xyzw, 1, axis=1).reshape(-1, 96)
    (tmp_path / "res.pk").write_bytes(pickle.dumps(content))
    older, newer = (read_estimator(path, fps=FPS, body=body)[0] for path in (tmp_path / "res.pk", files["hybrik"]))
    np.testing.assert_allclose(older.rotations, newer.rotations, atol=1e-5)


def test_aist_has_its_own_unit_and_rate(body, tmp_path):
    actor = replace(person(), betas=np.zeros(10))
    content = {"smpl_poses": actor.poses, "smpl_trans": 93.0 * actor.transl, "smpl_scaling": np.array([93.0])}
    (tmp_path / "dance.pkl").write_bytes(pickle.dumps(content))
    (track,) = read_estimator(tmp_path / "dance.pkl", body=body)
    assert track.fps == 60
    np.testing.assert_allclose(joints_of(track, body), actor.joints @ motion.Z_UP.T, atol=1e-4)


def test_shots_become_cuts(files, body):
    assert read_estimator(files["phalp"], fps=FPS, body=body)[0].cuts == (20,)


def test_any_of_trams_files_leads_to_the_others(files, body, tmp_path):
    everyone = read_estimator(files["tram"] / "camera.npy", fps=FPS, body=body)
    second = files["tram"] / "hps" / "hps_track_1.npy"
    np.testing.assert_array_equal(read_estimator(second, fps=FPS, body=body)[0].pelvis, everyone[1].pelvis)
    (tmp_path / "alone.npy").write_bytes(second.read_bytes())
    (alone,) = read_estimator(tmp_path / "alone.npy", fps=FPS, body=body)
    assert alone.frame == "camera"
    np.testing.assert_allclose(joints_of(alone, body)[SEEN[1]], person(1).moved(*CAMERA).joints[SEEN[1]], atol=1e-4)


@pytest.mark.parametrize("form", ["y up", "split", "pickle", "smplx", "gendered"])
def test_the_imitations_of_amass(form, body, tmp_path):
    actor = person()
    arrays = estimators.amass_arrays(actor if form == "y up" else actor.moved(motion.Z_UP), 59.94, form == "smplx")
    if form == "split":
        poses = arrays.pop("poses")
        arrays |= {"root_orient": poses[:, :3], "pose_body": poses[:, 3:66]}
    if form == "gendered":
        arrays["gender"] = b"female"
    with (tmp_path / "take").open("wb") as file:
        pickle.dump(arrays, file) if form == "pickle" else np.savez(file, **arrays)
    (track,) = read_estimator(tmp_path / "take", body=body)
    assert track.fps == 59.94
    np.testing.assert_allclose(track.rotations, actor.moved(motion.Z_UP).matrices, atol=1e-6)
    foreign_shape = form in ("smplx", "gendered")
    np.testing.assert_array_equal(track.betas, 0 if foreign_shape else actor.betas)
    assert any("mean shape" in notice for notice in track.notices) == foreign_shape


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda arrays: {"poses": np.degrees(arrays["poses"])}, "radians"),
        (lambda arrays: {"trans": 1000 * arrays["trans"]}, "metres"),
        (lambda arrays: {"trans": 0 * arrays["trans"]}, "path is lost"),
        (lambda arrays: {"trans": arrays["trans"][1:]}, "shape"),
        (lambda arrays: {"poses": arrays["poses"][:, :100]}, "100 numbers"),
        (lambda arrays: {"poses": np.nan * arrays["poses"]}, "saw nobody"),
        (lambda _: {"mocap_framerate": 1000.0}, "frame rate"),
        (lambda _: {"gender": "unknown"}, "gender"),
        (lambda _: estimators.amass_arrays(person().moved(*CAMERA), FPS), "stands along -y"),
    ],
)
def test_a_wrong_motion_is_refused_with_its_cause(change, cause, body, tmp_path):
    arrays = estimators.amass_arrays(person().moved(motion.Z_UP), FPS)
    np.savez(tmp_path / "take.npz", **arrays | change(arrays))
    with pytest.raises(InputError, match=cause):
        read_estimator(tmp_path / "take.npz", body=body)


def test_other_files_are_left_to_other_readers(body, tmp_path):
    np.savez(tmp_path / "ours.npz", poses=person().poses, trans=person().transl)
    joblib.dump({"weights": np.zeros(3)}, tmp_path / "other.pkl")
    (tmp_path / "noise.bin").write_bytes(bytes(range(256)))
    for path in (tmp_path, *tmp_path.iterdir()):
        assert read_estimator(path, fps=FPS, body=body) is None


def test_an_empty_result_and_an_endless_one_are_refused(files, body, tmp_path):
    joblib.dump({}, tmp_path / "empty.pkl")
    with pytest.raises(InputError, match="found nobody"):
        read_estimator(tmp_path / "empty.pkl", fps=FPS, body=body)
    content = safe_pickle.load(files["wham"])
    content[0]["frame_ids"][-1] = 10**8
    joblib.dump(content, tmp_path / "long.pkl")
    with pytest.raises(InputError, match="limit"):
        read_estimator(tmp_path / "long.pkl", fps=FPS, body=body)


def test_code_in_a_result_is_not_run(body, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    (tmp_path / "res.pk").write_bytes(pickle.dumps({"pred_thetas": Trap()}))
    with pytest.raises(InputError, match="not plain data"):
        read_estimator(tmp_path / "res.pk", fps=FPS, body=body)
    assert not (tmp_path / "sprung").exists()


DAMAGE = [
    lambda value: None,
    lambda value: "text",
    lambda value: {"a": 1},
    lambda value: 3,
    lambda value: [[1], [1, 2]],
    lambda value: value[:0] if isinstance(value, list | np.ndarray) else [],
    lambda value: value[1:] if isinstance(value, list | np.ndarray) else -1,
    lambda value: np.full(np.shape(value), np.nan),
    lambda value: np.zeros(np.shape(value)),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["hybrik", "vibe", "phalp", "wham", "gvhmr"])
@given(data=st.data())
def test_a_damaged_field_gives_tracks_or_a_message(name, files, body, tmp_path_factory, data):
    content = parent = safe_pickle.load(files[name])
    key = data.draw(st.sampled_from(list(parent)))
    if isinstance(parent[key], dict) and data.draw(st.integers(0, 5)):
        parent = parent[key]
        key = data.draw(st.sampled_from(list(parent)))
    parent[key] = data.draw(st.sampled_from(DAMAGE))(parent[key])
    path = tmp_path_factory.getbasetemp() / "damaged.pkl"
    path.write_bytes(pickle.dumps(content))
    try:
        tracks = read_estimator(path, fps=FPS, body=body) or []
    except InputError as error:
        assert error.path == str(path)
    else:
        assert all(np.isfinite(joints_of(track, body)).all((1, 2)).sum() >= 3 for track in tracks)

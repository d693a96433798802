"""Recognising files, the limits of size, and files that other programs wrote."""

import gzip
import io

import numpy as np
import pytest
from support.captured import bvh_text, csv_rows, csv_text, keypoints, posed
from support.read_checks import assert_refused

from dnd.inputs import read_tracks
from dnd_data import limits
from dnd_data.body import load_body
from dnd_data.errors import InputError
from dnd_data.names import LIMB_JOINTS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Dear diary,\n", "no format"),
        (bytes(range(256)), "no format"),
        (gzip.compress(b"HIERARCHY\n" * 99, mtime=0)[:-12], "gzip archive is cut short"),
    ],
)
def test_other_files_are_refused(content, cause):
    assert_refused(content, cause)


def test_a_missing_file_and_a_plain_folder_are_refused(tmp_path):
    for path, cause in ((tmp_path / "walk.bvh", "no such file"), (tmp_path, "folder holds")):
        with pytest.raises(InputError, match=cause):
            read_tracks(path, body=load_body())


def test_archives_are_measured_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    assert_refused(gzip.compress(bvh_text().encode() + b" " * 2**20), "limit of 1 MiB")
    archive = io.BytesIO()
    np.savez_compressed(archive, keypoints=np.zeros(2**18))
    assert_refused(archive.getvalue(), "limit of 1 MiB")


def test_too_many_rows_are_refused_before_any_is_parsed():
    assert_refused(csv_text(csv_rows(keypoints())[:1]) + "?\n" * (2 * limits.MAX_FRAMES), "over 216000 frames")


READ = {
    "bvh/bvhtoolbox.bvh": (101, 24),
    "bvh/cmu_02_01_leading_t_pose.bvh": (344, 120),
    "bvh/cmu_131_03_3dsmax.bvh": (1102, 120),
    "bvh/cmu_13_10_daz.bvh": (2397, 120),
    "c3d/bmc_gait.c3d": (487, 100),
    "c3d/cmu_05_13.c3d": (1095, 120),
    "trc/pose2sim_markerless.trc": (100, 60),
}
REFUSED = {
    "c3d/pyomeca_markers_analogs.c3d": "the knees, ankles",
    "trc/cortex_walk1.trc": "left-handed",
    "trc/opensim_dataWithEformat.trc": "the hips, knees",
    "trc/opensim_dataWithNaNsOfDifferentCases.trc": "the knees, ankles",
    "trc/opensim_gait10dof18musc_walk_CRLF_line_ending.trc": "--static-trial",
}


@pytest.mark.parametrize("name", READ)
def test_samples_show_an_adult_on_the_floor(shared_data, name):
    (track,) = read_tracks(shared_data / "samples" / name, body=load_body())
    assert (len(track), track.fps) == READ[name]
    joints = track.points if hasattr(track, "points") else posed(track)[1][:, LIMB_JOINTS]
    hip, _, ankle, shoulder = np.nanmedian(joints[:, :8, 2].reshape(-1, 4, 2).min(-1), axis=0)
    assert 0 < ankle < 0.16 and 0.7 < hip < 1.05 and 1.15 < shoulder < 1.55


@pytest.mark.parametrize("name", ["c3d/opensim_walking2.c3d", "trc/opensim_dataWithBlanksForMissingMarkers.trc"])
def test_samples_without_arms_show_their_legs(shared_data, name):
    (track,) = read_tracks(shared_data / "samples" / name, body=load_body())
    assert 0.8 < np.nanmedian(track.points[:, :2, 2]) < 1.05 and np.isnan(track.points[:, 6:12]).all()


@pytest.mark.parametrize(
    ("name", "hip_height", "mass", "height"),
    [
        ("cases/child.c3d", 0.72, 32.1, 1.45),
        ("cases/sprinter.c3d", 0.94, None, None),
        ("cases/theia.c3d", 0.92, None, None),
        ("cases/freemocap.csv", 0.88, None, None),
    ],
)
def test_laboratories_files_show_a_whole_body(shared_data, name, hip_height, mass, height):
    (track,) = read_tracks(shared_data / name, body=load_body())
    assert np.isfinite(track.points[:, :12]).any(0).all()
    assert np.nanmedian(track.points[:, :2, 2]) == pytest.approx(hip_height, abs=0.03)
    assert (track.mass, track.height) == (mass, height)


def test_a_man_who_lies_throughout_is_not_stood_up(shared_data):
    (track,) = read_tracks(shared_data / "mocap/accad/Male1_A9_LieDown.bvh.gz", body=load_body())
    assert posed(track)[1][:, 1:3, 2].mean() == pytest.approx(0.11, abs=0.03)


@pytest.mark.parametrize("name", REFUSED)
def test_samples_of_part_of_a_body_are_refused(shared_data, name):
    with pytest.raises(InputError, match=REFUSED[name]):
        read_tracks(shared_data / "samples" / name, body=load_body())


@pytest.mark.parametrize(
    ("trial", "static"),
    [("gait2354_s01/walk", "walk_static.trc"), ("bmclab_run/run", "run_static.trc"), ("opencap_s4/static1", None)],
)
def test_markers_agree_with_joint_centres_derived_elsewhere(shared_data, trial, static):
    stem = shared_data / "forceplate" / trial
    (track,) = read_tracks(f"{stem}.trc", body=load_body(), static_trial=static and stem.with_name(static))
    (reference,) = read_tracks(f"{stem}_keypoints.npz", body=load_body())
    distance = np.linalg.norm(track.points - reference.points, axis=-1)[:, :12].mean(0)
    assert track.fps == reference.fps
    assert distance.mean() < 0.02 and distance.max() < 0.05


def test_lateral_markers_alone_come_near_the_calibrated_joints(shared_data):
    folder = shared_data / "forceplate" / "opencap_s4"
    alone, calibrated = (
        read_tracks(folder / "walking1.trc", body=load_body(), static_trial=static)[0].points[:, 2:6]
        for static in (None, folder / "static1.trc")
    )
    assert np.linalg.norm(alone - calibrated, axis=-1).mean() < 0.02

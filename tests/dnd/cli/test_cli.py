"""The command and the Python entry points, as a user meets them."""

import errno
import os
import signal
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import torch
from miniature import hybrik, smpl
from support.known_motion import body, walker
from support.sample_files import FPS, FRAMES, write_keypoints, write_video

import dnd
from dnd import pipeline
from dnd.cli import main
from dnd.cli.arguments import build_parser
from dnd.jobs import results
from dnd.jobs.plan import folder_names
from dnd.options import Options
from dnd.video.detector_files import cache_folder, load_weights
from dnd.video.h264 import H264Writer
from dnd_models.weights import SHIPPED

USUAL_FILES = ("motion.npz", "measures.json", "report.html")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_keypoints(Path("walk.npz"))


@pytest.fixture
def command(capsys):
    """Runs a command line, and gives its status, its output and its lines of error."""

    def run(line, *more):
        status = main([*line.split(), *more])
        out, err = capsys.readouterr()
        return status, out, err.splitlines()

    return run


@pytest.fixture
def estimates(monkeypatch):
    """Replaces the estimator, where only what surrounds it is tested. Lists the tracks that it was given."""
    tracks = []

    def estimate(given, wanted, options, progress):
        tracks.extend(given[index] for index in wanted)
        return {i: replace(walker(0.5, notices=given[i].notices), mass=options.mass or 70.0) for i in wanted}

    monkeypatch.setattr(pipeline, "_estimate", estimate)
    return tracks


def snapshot(folder):
    return {file: file.is_file() and file.read_bytes() for file in Path(folder).rglob("*")}


def test_help_imports_nothing_heavy():
    answer = subprocess.run([sys.executable, "-X", "importtime", "-m", "dnd", "run", "--help"], capture_output=True)
    imported = {line.rpartition("|")[2].strip() for line in answer.stderr.decode().splitlines()}
    assert answer.returncode == 0 and b"--mass KG" in answer.stdout
    assert "dnd.cli.commands" in imported and not imported & {"torch", "numpy", "scipy", "cv2"}


def test_the_command_and_python_take_the_same_settings():
    names = {field.name for field in fields(Options)}
    assert names <= set(vars(build_parser().parse_args(["run", "a", "--out", "b"])))
    assert names == {"person", *pipeline._Settings.__annotations__}


def test_the_command_and_python_give_the_same_result(command):
    source = write_keypoints(Path("Zoë's files/-first walk.NPZ"))
    status, out, errors = command("run --out out --mass 61.5 --export csv,bvh,video", str(source))
    assert (status, errors) == (0, [])
    assert {file.name for file in Path("out").iterdir()} == {*USUAL_FILES, "motion.bvh", "motion.csv"}
    saved, motion = dnd.load("out"), dnd.run(source, mass=61.5)
    assert (len(saved), saved.fps, saved.mass) == (FRAMES, FPS, 61.5)
    np.testing.assert_array_equal(saved.grf, motion.grf)
    assert "61.5 kg" in out and "no overlay.mp4" in out and all(notice in out for notice in motion.notices)


def test_a_video_is_run_with_what_the_user_knows_about_it(command):
    write_video(Path("walk.MOV"))
    flags = "--mass 55 --height 1.5 --focal 520 --fps 12 --camera static --export gltf,video"
    models = ["--detector", str(cache_folder()), "--checkpoint", str(SHIPPED)]
    load_weights()
    status, out, _ = command(f"run walk.MOV --out out {flags}", *models)
    assert status == 0 and "520 px" in out
    motion = dnd.load("out")
    assert (len(motion), motion.fps, motion.mass, motion.intrinsics[0, 0]) == (FRAMES, 12, 55, 520)
    assert float(body().height(torch.tensor(motion.betas))) == pytest.approx(1.5, abs=0.15)
    assert np.ptp(motion.camera_rotation, axis=0).max() < 0.01  # It really pans, so the ground may pass for a belt.
    assert Path("out/overlay.mp4").is_file() and 'id="video-bytes"' in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_hybrik_can_take_the_lifters_place(command):
    write_video(Path("walk.mp4"))
    torch.save(hybrik.published_state(), "hybrik.pth")
    assert command("run walk.mp4 --out out --backbone hybrik --backbone-weights hybrik.pth")[0] == 0
    with_hybrik, with_lifter = dnd.load("out"), dnd.run("walk.mp4")
    assert with_hybrik.present.all() and not np.allclose(with_hybrik.poses, with_lifter.poses, atol=0.1)


def test_the_users_smpl_is_the_body_of_the_result_and_its_exports(command, tmp_path_factory):
    pytest.importorskip("smplx")
    folder = str(smpl.shared_folder(tmp_path_factory))
    assert command("run walk.npz --out out --smpl", folder)[0] == 0
    assert "smpl" in dnd.load("out").body.lower()
    assert command("export out gltf --smpl", folder)[0] == 0
    status, _, (error,) = command("export out gltf")
    assert status == 1 and "--smpl" in error


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--mass 70kg", "without a unit"),
        ("--mass nan", "kilograms"),
        ("--height 175", "metres"),
        ("--fps 0", "positive"),
        ("--person 0", "from 1"),
        ("--export fbx", "bvh,gltf"),
        ("--camera tripod", "static"),
        ("--backbone-weights walk.npz", "--backbone hybrik"),
    ],
)
def test_a_bad_setting_gets_one_line(command, flags, expected):
    status, out, (error,) = command(f"run walk.npz --out out {flags}")
    assert (status, out) == (2, "") and expected in error


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("missing.mp4", "missing.mp4: there is no such file"),
        ("empty.mp4", "empty.mp4: the file is empty"),
        ("empty.npz", "empty.npz: the file is empty"),
        ("cut.mp4", "cut.mp4: it is truncated"),
        ("cut.npz", "cut.npz: "),
        ("nobody.mp4", "nobody.mp4: nobody was found"),
        ("nobody.mp4 --detector walk.npz", "walk.npz: it does not hold BlazePose"),
        ("nobody.mp4 --checkpoint walk.npz", "walk.npz: "),
        ("nobody.mp4 --backbone hybrik", "--backbone-weights"),
        ("walk.npz --checkpoint missing.ckpt", "missing.ckpt: there is no such file"),
        ("walk.npz --smpl .", "SMPL"),
        ("walk.npz --person 2", "there is no person 2"),
        ("walk.npz --out walk.npz/result", "walk.npz: it is a file"),
    ],
)
def test_a_bad_file_gets_one_line_and_leaves_nothing(command, arguments, expected):
    with H264Writer(Path("nobody.mp4"), 10, (128, 128), 128, {}) as writer:
        for image in np.random.default_rng(0).integers(0, 255, (6, 128, 128, 3), np.uint8):
            writer.add(image)
    for source, suffix in {"nobody.mp4": "mp4", "walk.npz": "npz"}.items():
        Path(f"empty.{suffix}").touch()
        Path(f"cut.{suffix}").write_bytes(Path(source).read_bytes()[: Path(source).stat().st_size // 2])
    before = snapshot(".")
    status, _, errors = command(f"run --out out/new {arguments}")
    (error,) = (line for line in errors if not line.startswith("First video"))
    assert status == 1 and expected in error
    assert snapshot(".") == before


def test_a_result_never_replaces_its_input(command):
    write_keypoints(Path("motion.npz"))
    status, _, (error,) = command("run motion.npz --out .")
    assert status == 1 and "would replace this input" in error


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def ctrl_c():
    raise KeyboardInterrupt


def kill():
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize(
    ("accident", "expected_status", "expected"),
    [(full_disk, 1, "No space left"), (ctrl_c, 130, "interrupted"), (kill, 130, "interrupted")],
)
def test_an_accident_while_writing_leaves_the_earlier_result_whole(
    command, estimates, monkeypatch, accident, expected_status, expected
):
    command("run walk.npz --out out --no-report --export csv")
    before = snapshot("out")
    monkeypatch.setattr(results, "write_csv", lambda _, path: (path.write_text("half"), accident()))
    status, _, (error,) = command("run walk.npz --out out --no-report --export csv --mass 90")
    assert status == expected_status and expected in error
    assert snapshot("out") == before and len(before) == 3


def test_files_of_an_earlier_result_are_pointed_out(command, estimates, monkeypatch):
    command("run walk.npz --out out --no-report --export csv")
    assert "earlier" not in command("run walk.npz --out out --no-report")[1]
    monkeypatch.setattr(pipeline, "_estimate", lambda *_: {0: walker(0.7)})
    assert "earlier, different result: motion.csv" in command("run walk.npz --out out --no-report")[1]


def test_people_are_listed_and_chosen(command, estimates, monkeypatch):
    (first,) = pipeline.find_people(Path("walk.npz"), Options())
    second = replace(first, points=first.points + np.array([2.0, 0, 1.0]))
    monkeypatch.setattr(pipeline, "_read", lambda *_: [first, second])
    _, out, _ = command("run walk.npz --out one --person 2 --no-report")
    assert "Found 2 people" in out and "* 2: seen for 1.3 s" in out and "on the right" in out
    assert [track.points is second.points for track in estimates] == [True]
    command("run walk.npz --out all --person all --no-report")
    assert sorted(map(str, Path("all").rglob("*.npz"))) == ["all/person_1/motion.npz", "all/person_2/motion.npz"]
    assert len(dnd.run("walk.npz", person="all")) == 2


def test_a_rerun_does_only_what_is_left(command, estimates):
    def rerun(flags=""):
        estimates.clear()
        status, out, _ = command(f"run walk.npz late.npz --out out --jobs 1 --no-report {flags}")
        return status, [Path(track.source).stem for track in estimates], out.splitlines()[-1]

    assert rerun() == (1, ["walk"], "1 done, 0 skipped, 1 failed.")
    write_keypoints(Path("late.npz"))
    assert rerun() == (0, ["late"], "1 done, 1 skipped, 0 failed.")
    assert rerun()[1] == []
    Path("out/walk/motion.npz").unlink()
    assert rerun()[1] == ["walk"]
    os.utime("late.npz", (0, 0))
    assert rerun()[1] == ["late"]
    for flags in ("--force", "--export csv", "--mass 80"):
        assert rerun(flags)[1] == ["walk", "late"]


def test_inputs_run_in_parallel_and_a_bad_one_stops_no_other(command):
    write_keypoints(Path("day 2/walk.npz"))
    status, out, (error,) = command("run missing.npz walk.npz", "day 2/walk.npz", "--out=out", "--jobs=2")
    assert status == 1 and "missing.npz" in error and out.endswith("2 done, 0 skipped, 1 failed.\n")
    first, second = map(dnd.load, Path("out").glob("*/motion.npz"))
    np.testing.assert_array_equal(first.grf, second.grf)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("/a/walk.mp4 /a/run.bvh.gz", "walk run"),
        ("/a/walk.mp4 /a/Walk.trc", "walk_mp4 Walk_trc"),
        ("/s1/day/walk.mp4 /s2/day/walk.mp4 /s2/run.mp4", "s1_day_walk s2_day_walk run"),
        ("/a/...mp4 /a/b.mp4", "input b"),
    ],
)
def test_each_input_gets_a_folder_of_its_own(paths, names):
    assert folder_names([Path(path) for path in paths.split()]) == names.split()


def test_exports_from_a_saved_result_are_those_of_the_run(command, estimates):
    command("run walk.npz --out out --no-report --export bvh,gltf,opensim,csv")
    assert command("export out bvh,gltf,opensim,csv --out again")[0] == 0
    assert len(snapshot("again")) == 6
    assert all(content == (Path("out") / file.name).read_bytes() for file, content in snapshot("again").items())
    status, _, (error,) = command("export out video")
    assert status == 1 and "--video" in error


@pytest.mark.parametrize(("given", "policy"), [({}, "PASSIVE"), ({"OMP_WAIT_POLICY": "ACTIVE"}, "ACTIVE")])
def test_torchs_threads_are_told_to_sleep_before_it_loads_unless_the_user_has_chosen(given, policy):
    script = "import os, sys, dnd.cli; dnd.cli.main([]); print(os.environ['OMP_WAIT_POLICY'], 'torch' in sys.modules)"
    environment = {name: value for name, value in os.environ.items() if name != "OMP_WAIT_POLICY"} | given
    answer = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert answer.stdout.split() == [policy, "False"]

"""`make train`, `make eval` and `make sweep` on the miniature datasets."""

import json
import math
import shutil
import signal
import subprocess
import sys
import time

import pytest
import torch
import yaml
from miniature import datasets, experiments
from miniature.experiments import ENVIRONMENT, PROJECT, make_arguments

from dnd import paper_table, sweep, train

QUIET = ("--trainer.logger", "false")
THREE_EPOCHS = (*QUIET, "--trainer.max_epochs", "3")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return experiments.data_root(tmp_path_factory)


@pytest.fixture(scope="module", autouse=True)
def in_project():
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(PROJECT)
        for name, value in ENVIRONMENT.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="module")
def trained(root, tmp_path_factory):
    """Three unbroken epochs of the 3dpw experiment in one process, and its table."""
    run = tmp_path_factory.mktemp("runs") / "3dpw"
    for target in ("train", "eval"):
        assert train.main(make_arguments(target, "3dpw", root, run, *THREE_EPOCHS)) == 0
    return run


def launch(arguments):
    return subprocess.Popen([sys.executable, "-m", "dnd.train", *arguments])


def read(path):
    return json.loads(path.read_bytes())


def weights(run):
    return torch.load(run / "last.ckpt", weights_only=True)["state_dict"]


def test_3dpw_is_scored_on_its_valid_frames_and_fs_and_gp_leave_out_stairs(trained):
    table = read(trained / "table.json")
    assert table["scored_frames"] == table["valid_frames"] == 2 * (2 * datasets.FRAMES - 3)
    for name, rows in table["clips"].items():
        assert all(("FS" in row and "GP" in row) == ("stairs" not in name) for row in rows.values())
    assert all(math.isfinite(value) for row in table["pooled"].values() for value in row.values())
    assert {"MPJPE", "PA-MPJPE", "PVE", "ACCEL", "W-MPJPE100", "RTE", "Jitter"} <= table["pooled"]["model"].keys()
    assert table["window_ms"].keys() == {"backbone", "model"}


def test_hybrik_trains_and_then_serves_h36m_with_its_results_in_wandb(root, tmp_path, capsys):
    for target in ("train", "eval"):
        assert train.main(make_arguments(target, "hybrik", root, tmp_path / "hybrik", *QUIET)) == 0
    assert 0 < read(tmp_path / "hybrik" / "test_metrics.json")["test/mpjpe_mm"] < 2000

    run, backbone = tmp_path / "h36m", ("--data.backbone_weights", tmp_path / "hybrik" / "last.ckpt")
    for target in ("train", "eval"):
        assert train.main(make_arguments(target, "h36m", root, run, *backbone)) == 0
    table, printed = read(run / "table.json"), capsys.readouterr().out
    assert table["fps"] == 25 and len(table["clips"]) == 2
    for name in ("MPJPE", "PVE", "FS", "GP", "G-MPJPE", "G-PVE 10 s"):
        assert name in printed and f"{table['pooled']['model'][name]:.1f}" in printed
    logs = b"".join(file.read_bytes() for file in run.glob("wandb/offline-run-*/*.wandb"))
    assert all(name in logs for name in (b"train/contact", b"val/mpjpe_mm", b"test/PA-MPJPE"))
    assert list(run.glob("wandb/offline-run-*/files/media/images/val/forces*.png"))


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["no_ifc", "no_pct", "no_attention", "expected_contact", "accnet", "velnet"])
def test_each_variant_combines_with_a_dataset_and_joins_the_ablation_table(variant, root, trained, tmp_path):
    run = tmp_path / f"3dpw-{variant}"
    for target in ("train", "eval"):
        assert train.main(make_arguments(target, f"3dpw {variant}", root, run, *THREE_EPOCHS)) == 0
    assert read(run / "table.json")["pooled"]["model"] != read(trained / "table.json")["pooled"]["model"]
    assert [line.split()[1] for line in paper_table.compare([run, trained]).splitlines()[2:]] == [variant, "D&D"]


@pytest.mark.slow
@pytest.mark.parametrize("option", ["joints=euler", "solver=paper", "extra_contacts=[left_hand,right_hip]"])
def test_each_option_trains_and_is_scored(option, root, tmp_path):
    for target in ("train", "eval"):
        assert train.main(make_arguments(target, "h36m", root, tmp_path, *QUIET, f"--model.method.{option}")) == 0
    assert math.isfinite(read(tmp_path / "table.json")["pooled"]["model"]["MPJPE"])


@pytest.mark.slow
def test_h36m_in_the_official_layout_trains_and_has_no_mesh_to_score(root, tmp_path):
    datasets.write_h36m_official(tmp_path / "h36m")
    for name in ("smpl", "amass", "hybrik.pth"):
        (tmp_path / name).symlink_to(root / name)
    for target in ("train", "eval"):
        assert train.main(make_arguments(target, "h36m", tmp_path, tmp_path / "run", *QUIET)) == 0
    row = read(tmp_path / "run" / "table.json")["pooled"]["model"]
    assert all(math.isfinite(row[name]) for name in ("MPJPE", "FS", "G-MPJPE")) and "PVE" not in row


def test_emdb_scores_a_model_from_another_run(root, trained, tmp_path):
    start = ("--model.start_from", trained / "last.ckpt")
    assert train.main(make_arguments("eval", "emdb", root, tmp_path, *QUIET, *start)) == 0
    assert list(read(tmp_path / "table.json")["clips"]) == ["P0_10_long_walk"]
    assert "emdb PA-MPJPE" in paper_table.compare([trained, tmp_path])


def test_a_killed_run_resumes_to_the_same_weights(root, trained, tmp_path, capsys):
    arguments = make_arguments("train", "3dpw", root, tmp_path, *THREE_EPOCHS)
    process = launch(arguments)
    while process.poll() is None and not (tmp_path / "last.ckpt").exists():
        time.sleep(0.02)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert torch.load(tmp_path / "last.ckpt", weights_only=True)["epoch"] < 2
    assert train.main(arguments) == 0
    assert "Going on" in capsys.readouterr().out
    torch.testing.assert_close(weights(tmp_path), weights(trained), atol=0, rtol=0)


def test_two_processes_train_and_score_as_one_does(root, tmp_path):
    (tmp_path / "two.yaml").write_text("trainer:\n  devices: 2\n")
    # An untrained backbone's poses are impossible, and simulating those turns rounding errors into percents.
    planned = (*THREE_EPOCHS, "--model.method.rollout", "false", "--model.method.balance", "false")
    alone, shared = tmp_path / "alone", tmp_path / "shared"
    for target in ("train", "eval"):
        process = launch(make_arguments(target, "3dpw", root, shared, *planned, "--config", tmp_path / "two.yaml"))
        assert train.main(make_arguments(target, "3dpw", root, alone, *planned)) == 0
        assert process.wait() == 0
    for file in ("metrics.json", "test_metrics.json"):
        assert read(shared / file) == pytest.approx(read(alone / file), rel=1e-3, abs=1e-4)
    one, two = (read(run / "table.json") for run in (alone, shared))
    assert two["clips"].keys() == one["clips"].keys()
    assert two["pooled"]["model"] == pytest.approx(one["pooled"]["model"], rel=1e-3, abs=0.01)


@pytest.mark.slow
def test_a_two_trial_sweep_runs_offline(root, tmp_path):
    small = [*experiments.shrinking(root, "3dpw"), "--data.root", str(root)]
    assert sweep.main(["experiments/sweeps/losses.yaml", "--count", "2", "--out", str(tmp_path), *small]) == 0
    best, other = read(tmp_path / "sweep.json")["trials"]
    assert best["score"] < other["score"]
    for trial in (best, other):
        run = tmp_path / trial["run"]
        losses = yaml.safe_load((run / "config.yaml").read_bytes())["model"]["init_args"]["losses"]
        assert losses["contact"] == trial["settings"]["model.losses.contact"]
        assert list(run.glob("wandb/offline-run-*/*.wandb"))


@pytest.mark.parametrize(
    ("target", "extra", "message"),
    [
        (
            "train",
            ("--model.schedule.learning_rate", "0.1"),
            "trained with model.schedule.learning_rate 0.001, not 0.1",
        ),
        ("eval", ("--model.method.inertial_forces", "false"), "trained with model.method.inertial_forces True"),
        ("eval", ("--resume", "false"), "no checkpoint to test"),
        ("eval", ("--ckpt_path", "Makefile"), "no checkpoint"),
        ("train", ("--resume", "false", "--data.root", "nowhere"), "smpl.is.tue.mpg.de"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_the_run_whole(target, extra, message, root, trained, tmp_path, capsys):
    run = shutil.copytree(trained, tmp_path / "run")
    assert train.main(make_arguments(target, "3dpw", root, run, *THREE_EPOCHS, *extra)) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert all(file.read_bytes() == (run / file.name).read_bytes() for file in trained.iterdir())

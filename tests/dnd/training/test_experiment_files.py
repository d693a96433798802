"""Experiment and sweep files, and where wandb may log."""

import os
from pathlib import Path

import pytest
import yaml
from miniature.experiments import PROJECT

from dnd import sweep, train
from dnd.training import tracking
from dnd.training.experiment_file import flattened, read_settings
from dnd_data.errors import InputError

EXPERIMENTS = PROJECT / "experiments"
PLAIN = "# Réglages\ntrainer:\n  max_epochs: 30\n  lr: 5.0e-5\n"


def configs(*names):
    return [word for name in ("base", *names) for word in ("--config", str(EXPERIMENTS / f"{name}.yaml"))]


def printed_settings(capsys, *arguments):
    with pytest.raises(SystemExit):
        train.main(["fit", *arguments, "--print_config"])
    return flattened(yaml.safe_load(capsys.readouterr().out))


def test_a_variant_and_a_flag_each_change_one_of_the_papers_settings(capsys):
    settings = printed_settings(capsys, *configs("h36m", "no_ifc"), "--model.architecture.attention_radius", "7")
    expected = {
        "model.architecture.width": 256, "model.architecture.gru_size": 1024, "model.schedule.optimizer": "adam",
        "model.schedule.learning_rate": 5e-5, "model.schedule.milestones": [15, 25], "trainer.max_epochs": 30,
        "data.batch_size": 32, "data.fps": 25, "model.method.attention": True,
        "model.method.inertial_forces": False, "model.architecture.attention_radius": 7,
    }  # fmt: skip
    assert {name: settings[name] for name in expected} == expected


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("cp1252"),
        PLAIN.replace("30", "030").replace("5.0e", "5e").encode(),
        f"---\n{PLAIN}---\n".replace("  ", "\N{NO-BREAK SPACE}" * 2).encode(),
    ],
)
def test_an_ordinary_file_reads_as_the_clean_one(content, tmp_path):
    (tmp_path / "mine.yaml").write_bytes(content)
    assert read_settings(tmp_path / "mine.yaml") == {"trainer": {"max_epochs": 30, "lr": 5e-5}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3", "line 3 .* a is given twice"),
        ("model:\n  # width: 3\n", "line 1 .* model has no value"),
        ("a:\n\tb: 1", "line 2"),
        ("a: 1\n---\na: 2", "not one mapping"),
        ("# a: 1", "no settings"),
        ("- a", "not one mapping"),
        ("a: !!python/object/apply:os.getcwd []", "line 1"),
        ("a: &a [*a]", "more than 10000 values"),
    ],
)
def test_an_ambiguous_file_is_refused(text, cause, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_settings(tmp_path / "mine.yaml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("trainer: {max_epoch: 3}", ["mine.yaml", "max_epoch"]),
        ("model: {init_args: {architecture: {widht: 3}}}", ["mine.yaml", "widht"]),
        ("model: {init_args: {method: {contact_sampling: hard}}}", ["mine.yaml", "hard", "threshold"]),
        ("model: {init_args: {schedule: {learning_rate: -1}}}", ["model.schedule.learning_rate is -1"]),
    ],
)
def test_a_wrong_setting_gets_one_line(text, words, tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(text)
    assert train.main(["fit", *configs("3dpw"), "--config", str(tmp_path / "mine.yaml")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert all(word in line for word in words) and len(line) < 400, line


def test_a_grid_has_every_point_and_a_random_search_repeats_itself():
    grid, random = (EXPERIMENTS / "sweeps" / f"{name}.yaml" for name in ("learning_rate", "losses"))
    rates = [trial["model.schedule.learning_rate"] for trial in sweep.plan_trials(grid, read_settings(grid), None)]
    assert rates == [1e-3, 2e-3, 4e-3]
    trials = sweep.plan_trials(random, read_settings(random), None)
    values = [value for trial in trials for value in trial.values()]
    assert len(trials) == 20 and trials[:2] == sweep.plan_trials(random, read_settings(random), 2)
    assert min(values) >= 0.1 and max(values) <= 10 and 30 < sum(value < 1 for value in values) < 50


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "bayes"}, "wandb's server"),
        ({"method": "random"}, "number of trials"),
        ({"runcap": 3}, "no setting 'runcap'"),
        ({"parameters": {"rate": {"min": 0, "max": 1}}}, "parameter rate"),
    ],
)
def test_a_sweep_that_cannot_run_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        sweep.plan_trials(Path("sweep.yaml"), {"method": "grid", "parameters": {"rate": {"value": 1}}} | change, None)


@pytest.mark.parametrize(("host", "mode"), [(None, "offline"), ("example.org", "offline"), ("api.wandb.ai", "online")])
def test_wandb_stays_offline_and_silent_until_a_login(host, mode, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"NETRC": str(tmp_path / "netrc")})
    monkeypatch.setattr(tracking, "WandbLogger", lambda *_, **options: options)
    if host:
        (tmp_path / "netrc").write_text(f"machine {host} login user password invented\n")
    assert tracking.wandb_logger(tmp_path, "fit", {})["mode"] == mode
    assert os.environ.get("WANDB_ERROR_REPORTING") == ("false" if mode == "offline" else None)

"""Training and scoring on a folder of BVH files, and the benchmark's own parts."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from support.known_motion import body, posed

from dnd import train
from dnd.benchmark import __main__ as benchmark
from dnd.benchmark.newton import by_newton
from dnd.benchmark.scores import Scores
from dnd.benchmark.trials import load_trials
from dnd.exports.bvh import write_bvh
from dnd_data import procedural
from dnd_data.body.points import body_keypoints
from dnd_data.labels.takes import make_take
from dnd_models.weights import load_model

EXPERIMENTS = Path(__file__).parents[3] / "experiments"


def squat(seed):
    return procedural.squat(body(), np.zeros(10), np.random.default_rng(seed), seconds=2.0, fps=30.0)


@pytest.fixture(scope="module")
def mocap(tmp_path_factory):
    folder, splits = tmp_path_factory.mktemp("mocap"), ("train", "validation", "test")
    for seed, split in enumerate(splits):
        track = squat(seed)
        poses = Rotation.from_matrix(track.rotations.reshape(-1, 3, 3)).as_rotvec().reshape(-1, 24, 3)
        write_bvh(posed(poses, track.pelvis), folder / f"{split}.bvh")
    (folder / "index.csv").write_text("\n".join(["file,split", *(f"{split}.bvh,{split}" for split in splits)]))
    return folder


def test_the_shipped_recipe_trains_through_both_stages_and_is_scored(mocap, tmp_path, capsys):
    settings = {
        "trainer.default_root_dir": tmp_path, "trainer.max_epochs": 2, "trainer.logger": "false",
        "model.schedule.rollout_from_epoch": 1, "data.root": mocap, "data.cache": tmp_path, "data.variations": 1,
        "data.synthetic_takes": 1, "data.steps_per_epoch": 1, "data.validation_steps": 1, "data.batch_frames": 16,
        "data.windows": [8], "model.start_from": "shipped",
    }  # fmt: skip
    configs = [f"--config={EXPERIMENTS / name}.yaml" for name in ("base", "mocap", "supports")]
    assert train.main(["fit", *configs, *(f"--{key}={value}" for key, value in settings.items())]) == 0
    assert load_model(tmp_path / "last.ckpt").architecture == load_model().architecture

    assert benchmark.main(["--run", str(tmp_path), "--data", str(mocap), "--only", "mocap", "forceplate"]) == 0
    (table,) = json.loads((tmp_path / "scores.json").read_text(encoding="utf-8")).values()
    assert 30 < table["MPJPE (mm)"]["input"] < 70
    assert table["ACCEL (mm/frame²)"]["filter"] < table["ACCEL (mm/frame²)"]["input"] / 3
    assert "Left out" in capsys.readouterr().out


def test_a_run_without_weights_is_not_scored_as_the_shipped_model(mocap, tmp_path, capsys):
    assert benchmark.main(["--run", str(tmp_path), "--data", str(mocap)]) == 1
    assert "model.safetensors" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_best_filter_is_one_width_for_all_takes():
    scores = Scores("two takes")
    for narrow, wide in ((1.0, 4.0), (5.0, 3.0)):
        scores.add("error", narrow, "filter 1")
        scores.add("error", wide, "filter 2")
    assert scores.summary() == {"error": {"filter": 3.0}}


def test_the_newton_baseline_finds_a_squats_force():
    take = make_take(squat(0), body(), 30.0)
    points = body_keypoints(body(), take.betas, take.rotations, take.pelvis).numpy()
    total = take.force[..., 2].sum(1).numpy()
    assert np.abs(by_newton(points, 30.0).force[..., 2].sum(1) - total).mean() < 0.3 * np.abs(total - 1).mean()


def test_the_newton_baseline_scores_about_what_the_data_set_reports(shared_data):
    squats = [trial for trial in load_trials(shared_data / "forceplate", body()) if trial.activity == "squat"]
    for trial in squats:
        forces = torch.from_numpy(by_newton(trial.track.points, trial.track.fps).force)
        assert float(trial.error(forces, trial.track.fps)) == pytest.approx(trial.newton_percent, abs=1.5)
    assert len(squats) == 2

"""The experiments as the Makefile runs them, shrunk to the miniature datasets."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import torch

from dnd_data.body import load_body
from dnd_models.hybrik import Architecture, HybrIK
from dnd_models.hybrik.ik import shape_space
from miniature import datasets

PROJECT = Path(__file__).resolve().parents[2]
BACKBONE = {"depth": 18, "width": 4, "crop_size": 32, "heatmap_channels": 8, "depth_bins": 8, "hidden": 16}
NETWORKS = {"width": 16, "dilations": [1], "controller_width": 8, "controller_dilations": [1], "gru_size": 8}
# Gloo would otherwise listen on whatever address the machine's name has.
ENVIRONMENT = {"WANDB_MODE": "offline", "GLOO_SOCKET_IFNAME": "lo0" if os.uname().sysname == "Darwin" else "lo"}


def data_root(tmp_path_factory):
    """The datasets, and an untrained backbone where the published one belongs."""
    root = datasets.shared_root(tmp_path_factory)
    if not (root / "hybrik.pth").is_file():
        torch.manual_seed(0)
        network = HybrIK(Architecture(**BACKBONE), *shape_space(load_body(root / "smpl")))
        torch.save(network.state_dict(), root / "hybrik.pth")
    return root


def shrinking(root, experiment):
    """Arguments that make an experiment small."""
    data = {"cache_dir": str(root / "cache"), "batch_size": 4, "steps_per_epoch": 2, "validation_steps": 1}
    if experiment == "hybrik":
        model, data = {"sizes": BACKBONE, "start_from": None}, data | {"crop_size": 32, "workers": 0}
    else:
        model = {"architecture": NETWORKS, "schedule": {"learning_rate": 1e-3, "milestones": [2]}}
        data |= {"window": 8}
    trainer = {"max_epochs": 1, "accelerator": "cpu", "log_every_n_steps": 1, "enable_model_summary": False}
    file = root / f"small-{experiment}.yaml"
    file.write_text(json.dumps({"trainer": trainer, "model": {"init_args": model}, "data": {"init_args": data}}))
    return ["--config", str(file)]


def make_arguments(target, experiment, root, run, *extra):
    """What `make` would pass to `python -m dnd.train`, from the project's folder."""
    settings = {"EXP": experiment, "DATA": root, "RUN": run, "VENV": "env"}
    settings["ARGS"] = shlex.join([*shrinking(root, experiment.split()[0]), *map(str, extra)])
    command = ["make", "-ns", "-o", "env/.installed", target, *(f"{name}={value}" for name, value in settings.items())]
    words = shlex.split(subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, check=True).stdout)
    assert words[1:3] == ["-m", "dnd.train"]
    return words[3:]

"""Records a release's public surface, and tiny files of each kind that it writes, for later releases to open.

Run it in a checkout of the release, with that release installed:

    python tests/release/record_release.py tests/release/RELEASE

It is written against release ab007a0. Every motion in it is procedural.
"""

import contextlib
import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import public_surface

import dnd
from dnd import train

CHECKOUT = Path.cwd()
sys.path[:0] = [str(CHECKOUT / "tests"), str(CHECKOUT / "tests" / "app")]

NETWORKS = {
    "lifter_width": 8, "lifter_dilations": [1], "width": 8, "dilations": [1], "controller_width": 4,
    "controller_dilations": [1],
}  # fmt: skip
DATA = {
    "root": "mocap", "cache": "prepared", "windows": [16], "batch_frames": 32, "steps_per_epoch": 2,
    "validation_steps": 1, "variations": 0, "synthetic_takes": 0,
}  # fmt: skip
EXPERIMENT = {
    "trainer": {"max_epochs": 1, "accelerator": "cpu", "logger": False, "default_root_dir": "run"},
    "model": {"init_args": {"architecture": NETWORKS, "schedule": {"rollout_from_epoch": 0}}},
    "data": {"init_args": DATA},
}


def record_motion():
    import sample_files

    sample_files.write_keypoints(Path("walk.npz"))
    dnd.run("walk.npz", mass=70).save("motion.npz")
    sample_files.write_bvh(sample_files.walk(), Path("walk.bvh"))
    Path("mocap").mkdir()
    Path("mocap/walk.bvh.gz").write_bytes(gzip.compress(Path("walk.bvh").read_bytes(), mtime=0))
    Path("mocap/index.csv").write_text("file,split\nwalk.bvh.gz,train\nwalk.bvh.gz,validation\n")


def record_training():
    Path("tiny.yaml").write_text(json.dumps(EXPERIMENT))
    configs = [CHECKOUT / "experiments/base.yaml", CHECKOUT / "experiments/mocap.yaml", "tiny.yaml"]
    assert train.main(["fit", *(f"--config={file}" for file in configs)]) == 0
    np.save("run/poses.npy", dnd.run("walk.npz", checkpoint="run/model.safetensors").poses.astype(np.float32))
    Path("run/metrics.json").unlink()


def record_datasets():
    from miniature import datasets, smpl

    from dnd_data.datasets.sources import Settings
    from dnd_data.datasets.store import Store

    smpl.write(Path("data/smpl"))
    datasets.write_amass(Path("data/amass"))
    datasets.write_3dpw(Path("data/3DPW"))
    store = Store(Settings(Path("data"), Path("data/smpl"), 20.0), Path("cache"), None)
    for dataset in ("amass", "3dpw"):
        shutil.copytree(store.clips(dataset, "validation")[0].path.parent, f"store/{dataset}")


def main(out):
    out.mkdir(parents=True)
    (out / "surface.json").write_text(json.dumps(public_surface.describe(CHECKOUT), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record_motion()
        record_training()
        record_datasets()
        for name in ("walk.npz", "motion.npz", "mocap", "prepared", "run", "store"):
            shutil.move(name, out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())

"""A training step through the rollout, on rbdyn's kernels and on its PyTorch reference. One thread, float32."""

from contextlib import nullcontext

import numpy as np
import torch
from timing import least_seconds

import rbdyn
from dnd_data import procedural
from dnd_data.labels.takes import make_take
from dnd_data.simulate.filming import crop, film
from dnd_models.module import DnD
from dnd_models.weights import load_model

WINDOWS, FRAMES = 32, 32


def main() -> None:
    torch.set_num_threads(1)
    module, rng = DnD(load_model().architecture, start_from="shipped").train(), np.random.default_rng(0)
    take = make_take(procedural.walk_and_jump(module.body, np.zeros(10), rng, seconds=6.0, fps=30.0), module.body, 30.0)
    batch = film([crop(take, FRAMES, rng) for _ in range(WINDOWS)], module.body, 30.0, rng)

    def step(reference: bool, rollout: bool = True) -> None:
        with rbdyn.use_reference() if reference else nullcontext():
            module.zero_grad()
            module.losses(batch, rollout)["loss"].backward()

    kernels, reference, networks = least_seconds(lambda: step(False), lambda: step(True), lambda: step(False, False))
    print(f"\nA training step, {WINDOWS} × {FRAMES} frames, forward and backward\n")
    print("| Work | Kernels (s) | Reference (s) | Ratio |\n|---|---|---|---|")
    print(f"| The whole step | {kernels:.2f} | {reference:.2f} | {reference / kernels:.1f}× |")
    ours, theirs = kernels - networks, reference - networks
    print(f"| Less the networks and losses | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f}× |")


if __name__ == "__main__":
    main()

"""How far the model-made force labels are from force plates, on people that they were not fitted to."""

import argparse
from pathlib import Path

import numpy as np

from dnd_data.body import load_body
from dnd_data.corpus.measured import label_errors, measured_take, read_plate_trials
from dnd_data.labels.takes import labelled

FPS = 30.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plates", type=Path, help="a folder of trials, laid out as docs/body.md says")
    body, rng = load_body(), np.random.default_rng(0)
    trials = read_plate_trials(parser.parse_args().plates, "validation")
    takes = [measured_take(trial, body, FPS, rng) for trial in trials]
    for title, legs_only in (("Whole bodies", False), ("Legs only", True)):
        if measured := [take for take in takes if take.legs_only == legs_only]:
            errors = label_errors(measured, [labelled(take, body, FPS) for take in measured])
            print(f"{title}, {len(measured)} trials:", ", ".join(f"{name} {e:.1f}%" for name, e in errors.items()))


if __name__ == "__main__":
    main()

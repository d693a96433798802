"""Force-plate trials as takes, and the gathering of a split."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.supported import FPS, posed_take

from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.body.points import body_keypoints
from dnd_data.corpus.gather import gather_takes
from dnd_data.corpus.measured import label_errors, measured_take, read_plate_trials
from dnd_data.errors import InputError
from dnd_data.geometry.directions import Y, about
from dnd_data.labels.takes import sole_points
from dnd_data.names import GRAVITY, KEYPOINT_NAMES

RATE, MASS, BELT_M_S = 100.0, 60.0, 1.1
LEGS = [name for name in KEYPOINT_NAMES if name.endswith(("hip", "knee", "ankle", "heel", "foot_index"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One walk, on a tilted floor and a treadmill. A foot that is down has 0.8 body weights, a quarter on its toe."""
    folder, body = tmp_path_factory.mktemp("plates"), load_body()
    track = procedural.walk_and_jump(body, np.full(10, -0.5), np.random.default_rng(0), seconds=8.0, fps=RATE)
    betas, rotations, pelvis = map(torch.from_numpy, (track.betas, track.rotations[150:450], track.pelvis[150:450]))
    points = body_keypoints(body, betas, rotations, pelvis).numpy()
    soles = sole_points(body.skeleton(betas), rotations, pelvis).reshape(-1, 2, 2, 3)
    force = (soles[..., 2].min(-1) < 0.002)[..., None] * np.array([0, 0, 0.8 * MASS * GRAVITY])
    pressure, scored = np.array([0.75, 0.25]) @ soles, np.arange(300) >= 60

    def write(name, names, move, turn):
        chosen = points[:, [KEYPOINT_NAMES.index(name) for name in names]]
        np.savez(folder / f"{name}_keypoints.npz", fps=RATE, keypoints=chosen @ turn.T + move, keypoint_names=names)
        np.savez(
            folder / f"{name}_truth.npz", force=force @ turn.T, cop=pressure @ turn.T + move, scored=scored, mass=MASS
        )

    write("floor", KEYPOINT_NAMES, np.array([0, 0, 0.3]), about(Y, 0.02))
    write("belt", LEGS, np.arange(300)[:, None, None] / RATE * [-BELT_M_S, 0, 0], np.eye(3))
    rows = ["trial,split,surface", "floor,train,floor", "belt,train,treadmill", "absent,test,floor"]
    (folder / "index.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture(scope="module")
def trials(folder):
    return read_plate_trials(folder, "train")


def take_of(trial):
    return measured_take(trial, load_body(), FPS, np.random.default_rng(0))


def test_the_body_fits_the_markers_on_a_level_floor_with_upright_forces(trials):
    take = take_of(trials[0])
    fitted = body_keypoints(load_body(), take.betas, take.rotations, take.pelvis)
    assert (fitted - take.markers)[:, :12].norm(dim=-1).mean() < 0.004
    assert posed_take(take).soles[..., 2].amin(1).abs().mean() < 0.006
    total = take.force[take.force_known].sum((0, 1))
    assert total[:2].norm() / total[2] < 0.008


def test_a_scored_force_is_the_plates_and_is_split_by_the_centre_of_pressure(trials):
    take = take_of(trials[0])
    assert not take.force_known[:18].any() and take.force_known[19:].all() and take.measured
    left = take.force[take.force_known, :2, 2]
    assert left[left.sum(1) > 0.4].median(0).values.tolist() == pytest.approx([0.6, 0.2], abs=0.04)
    assert not take.force[take.force_known][take.contact[take.force_known] == 0].any()


def test_a_treadmill_becomes_a_floor_and_legs_get_arms_that_swing_against_them(trials):
    on_floor, take = map(take_of, trials)
    assert take.legs_only and not on_floor.legs_only
    torch.testing.assert_close(*(t.pelvis[-1] - t.pelvis[0] for t in (take, on_floor)), atol=0.03, rtol=0)
    ahead = posed_take(take).joints[..., 0]
    assert np.corrcoef(ahead[:, 4] - ahead[:, 5], ahead[:, 18] - ahead[:, 19])[0, 1] < -0.8


def test_a_larger_copy_needs_the_same_forces(trials):
    def swings(trial):
        com = posed_take(take_of(trial)).com[:, 2]
        return com.mean(), com.diff(n=2).std()

    (height, force), (larger_height, larger_force) = swings(trials[0]), swings(trials[0].scaled(1.2))
    assert larger_height / height == pytest.approx(1.2, abs=0.02)
    assert larger_force / force == pytest.approx(1, abs=0.08)


def test_gathering_never_opens_a_test_trial_and_keeps_to_the_floor_if_asked(folder):
    def kinds(split, **options):
        return [t.kind for t in gather_takes(None, split, load_body(), FPS, plates=folder, variations=1, **options)]

    assert kinds("test", synthetic_takes=0) == []
    assert kinds("train", synthetic_takes=1, other_supports=False) == ["synthetic"] + ["plates"] * 4
    assert kinds("train", synthetic_takes=1).count("seat") == 2
    with pytest.raises(InputError, match="absent"):
        read_plate_trials(folder, "test")


def test_the_error_of_labels_is_in_percent_of_weight(trials):
    take = take_of(trials[0])
    take = replace(take, force=torch.full_like(take.force, 0.25))
    errors = label_errors([take], [replace(take, force=take.force + torch.tensor([0.015, 0.02, 0.05]))])
    assert [errors[name] for name in ("vertical", "horizontal", "toe")] == pytest.approx([10, 5, 5], abs=1e-3)

"""Windows and mirror images of a take, and the file of prepared takes."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch
from support.supported import performed, posed_take

from dnd_data.errors import InputError
from dnd_data.labels.record import FRAME_FIELDS
from dnd_data.labels.take_file import load_takes, save_takes
from dnd_data.names import KEYPOINT_NAMES


@pytest.fixture(scope="module")
def take():
    kneeling = performed("kneel", 1)
    noise = torch.rand(len(kneeling), len(KEYPOINT_NAMES), 3, generator=torch.Generator().manual_seed(0))
    return replace(kneeling, markers=noise, ground=noise[:, 0, :2], measured=True, kind="kneel")


def assert_same(first, second):
    for field in fields(first):
        mine, theirs = getattr(first, field.name), getattr(second, field.name)
        if isinstance(mine, torch.Tensor):
            torch.testing.assert_close(mine, theirs)
        else:
            assert mine == theirs


def test_a_mirror_image_has_the_same_loads_at_the_mirrored_points(take):
    def first_moments(take):
        posed = posed_take(take)
        forces = torch.cat([take.force, take.support_force], 1)
        touching = torch.cat([take.contact, take.support], 1)[..., None]
        return (torch.cat([posed.soles, posed.supports], 1) * (forces[..., 2:] + touching)).sum(1)

    torch.testing.assert_close(first_moments(take.mirrored()), first_moments(take) * torch.tensor([-1, 1, 1]))
    assert_same(take.mirrored().mirrored(), take)
    assert take.mirrored().ground[:, 0].equal(take.ground[:, 1])


def test_a_window_cuts_every_field_that_has_frames(take):
    window = take.window(7, 20)
    for name in (field.name for field in fields(take)):
        values = getattr(take, name)
        if isinstance(values, torch.Tensor) and len(values) == len(take):
            assert getattr(window, name).equal(values[7:27])


def test_takes_come_back_from_their_file(take, tmp_path):
    takes = [replace(take.window(0, 30), markers=None, measured=False, legs_only=True), take]
    save_takes(takes, tmp_path / "takes.npz")
    for loaded, saved in zip(load_takes(tmp_path / "takes.npz"), takes, strict=True):
        assert_same(loaded, saved)


def test_the_first_format_means_a_flat_floor_and_a_later_one_is_refused(tmp_path):
    arrays = {"names": ["walk"], "lengths": [4], "betas": np.zeros((1, 10), "f"), "poses": np.zeros((4, 24, 3), "f")}
    arrays |= {"pelvis": np.ones((4, 3), "f"), "contact": np.ones((4, 4), "f"), "force": np.ones((4, 4, 3), "f")}
    np.savez(tmp_path / "old.npz", format_version=1, **arrays)
    (take,) = load_takes(tmp_path / "old.npz")
    assert all(len(getattr(take, name)) == 4 for name in FRAME_FIELDS)
    assert take.force_known.all() and not take.support.any() and not take.ground.any() and take.kind == "flat"
    np.savez(tmp_path / "new.npz", format_version=3, **arrays)
    with pytest.raises(InputError, match="later release"):
        load_takes(tmp_path / "new.npz")

"""The planner's solver, the trunk's pieces, and the stored weights."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors.torch import save_file
from support.filmed import tiny_module

from dnd_data.errors import InputError
from dnd_models.networks import temporal
from dnd_models.planning.banded import fit_path
from dnd_models.planning.levels import support_levels
from dnd_models.weights import SHIPPED, load_model, save_weights


def evidence(frames, seed):
    generator = torch.Generator().manual_seed(seed)
    shapes = [(1, frames - order, 1) for order in range(3)]
    return [torch.rand(shape, generator=generator, dtype=torch.float64) + 0.1 for shape in shapes for _ in range(2)]


def fit(*parts):
    return fit_path([parts[:2]], [parts[2:4]], [parts[4:]])


@given(st.integers(3, 40), st.integers(0, 2**31))
def test_the_banded_fit_is_the_dense_least_squares_solution(frames, seed):
    parts = evidence(frames, seed)
    values, weights = (np.concatenate([part.ravel() for part in parts[start::2]]) for start in (0, 1))
    design = np.vstack([np.diff(np.eye(frames), n=order, axis=0) for order in range(3)])
    expected = np.linalg.lstsq(design * weights[:, None] ** 0.5, values * weights**0.5)[0]
    np.testing.assert_allclose(fit(*parts).ravel(), expected, atol=1e-9)


def test_the_banded_fit_has_the_right_gradient():
    assert torch.autograd.gradcheck(fit, [part.requires_grad_() for part in evidence(6, 0)])


def test_long_input_in_pieces_gives_what_it_gives_whole(monkeypatch):
    torch.manual_seed(0)
    trunk, features = temporal.Trunk(3, 8, (1, 2, 4)).eval(), torch.randn(1, 70, 3)
    whole = trunk(features)
    monkeypatch.setattr(temporal, "CHUNK_FRAMES", 16)
    torch.testing.assert_close(trunk(features), whole)


@pytest.mark.parametrize("in_world", [True, False])
def test_a_jump_down_from_a_box_has_two_levels(in_world):
    heights = torch.cat([torch.full((30,), 1.3), torch.linspace(1.4, 1.0, 10), torch.full((30,), 1.0)])
    contact = torch.cat([torch.ones(30), torch.zeros(10), torch.ones(30)])
    levels = support_levels(
        heights[None, :, None].expand(1, 70, 4), contact[None, :, None].expand(1, 70, 4), 30, in_world
    )
    torch.testing.assert_close(levels[0, [0, 29, 40, 69]], torch.tensor([0.3, 0.3, 0.0, 0.0]))


@pytest.mark.parametrize(("take_off", "landing"), [(30, 32), (60, 65)], ids=["a blink", "while leaving"])
def test_a_doubtful_flight_changes_no_level(take_off, landing):
    frames = torch.arange(70)[None, :, None].expand(1, 70, 4)
    heights, contact = 0.3 * (frames < landing), ((frames < take_off) | (frames >= landing)).float()
    assert support_levels(heights, contact, 30, in_world=False).abs().max() == 0


def test_weights_come_back_with_their_settings(tmp_path):
    model = tiny_module(attention=False, extra_contacts=("left_hand",)).model
    save_weights(model, "free", tmp_path / "model.safetensors")
    loaded = load_model(tmp_path / "model.safetensors")
    assert not loaded.method.attention
    assert tuple(loaded.method.extra_contacts) == ("left_hand",)
    torch.testing.assert_close(loaded.state_dict(), model.state_dict(), atol=1e-3, rtol=0)


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 15e6


def test_a_checkpoint_that_would_run_code_is_refused(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save({"state_dict": Payload()}, tmp_path / "last.ckpt")
    with pytest.raises(InputError, match="holds no D&D model"):
        load_model(tmp_path / "last.ckpt")
    assert not (tmp_path / "ran").exists()


def test_weights_of_a_later_format_are_refused(tmp_path):
    save_file({"x": torch.zeros(1)}, tmp_path / "new.safetensors", {"format_version": "99"})
    with pytest.raises(InputError, match="Upgrade"):
        load_model(tmp_path / "new.safetensors")

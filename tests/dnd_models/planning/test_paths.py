"""The planner's solver, the trunk's pieces, and the stored weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors.torch import save_file
from support.filmed import TINY, batch, tiny_module

from dnd_data.errors import InputError
from dnd_models.module import DnD
from dnd_models.networks import temporal
from dnd_models.planning.banded import fit_path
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


def test_weights_that_couple_the_axes_give_the_dense_solution_and_its_gradient():
    torch.manual_seed(0)
    values, roots = torch.randn(1, 5, 2).double(), torch.randn(1, 5, 2, 2).double()

    def coupled(values, roots):
        return fit_path([(values, roots @ roots.mT)], [], [(values[:, 2:], torch.ones(1, 3, 1))])

    bend = np.kron(np.diff(np.eye(5), n=2, axis=0), np.eye(2))
    weight = torch.block_diag(*(roots @ roots.mT)[0]).numpy()
    pull = weight @ values.ravel().numpy() + bend.T @ values[:, 2:].ravel().numpy()
    np.testing.assert_allclose(coupled(values, roots).ravel(), np.linalg.solve(weight + bend.T @ bend, pull))
    assert torch.autograd.gradcheck(coupled, [values.requires_grad_(), roots.requires_grad_()])


def test_long_input_in_pieces_gives_what_it_gives_whole(monkeypatch):
    torch.manual_seed(0)
    trunk, features = temporal.Trunk(3, 8, (1, 2, 4)).eval(), torch.randn(1, 70, 3)
    whole = trunk(features)
    monkeypatch.setattr(temporal, "CHUNK_FRAMES", 16)
    torch.testing.assert_close(trunk(features), whole)


def test_weights_come_back_with_their_settings(tmp_path):
    model = tiny_module(attention=False, extra_contacts=("left_hand",)).model
    save_weights(model, "free", tmp_path / "model.safetensors")
    loaded = load_model(tmp_path / "model.safetensors")
    assert not loaded.method.attention
    assert tuple(loaded.method.extra_contacts) == ("left_hand",)
    torch.testing.assert_close(loaded.state_dict(), model.state_dict(), atol=1e-3, rtol=0)


def test_a_network_grown_to_version_2_starts_out_as_it_was(tmp_path):
    old = tiny_module()
    for weight in old.parameters():
        weight.data += 0.02 * torch.randn_like(weight)
    save_weights(old.model, "free", tmp_path / "old.safetensors")
    same = DnD(TINY, start_from=str(tmp_path / "old.safetensors"))
    grown = DnD(replace(TINY, version=2, dilations=(1, 2)), start_from=str(tmp_path / "old.safetensors"))
    before, after = (module.eval()(batch()).plan for module in (same, grown))
    torch.testing.assert_close(after.control.target, before.control.target)
    torch.testing.assert_close(after.contact[..., :4], before.contact)


def test_an_experiment_of_version_1_can_start_from_weights_of_version_2(tmp_path):
    new = tiny_module(version=2)
    for weight in new.parameters():
        weight.data += 0.02 * torch.randn_like(weight)
    save_weights(new.model, "free", tmp_path / "new.safetensors")
    old, given = DnD(TINY, start_from=str(tmp_path / "new.safetensors")), batch()
    given["told_travel"] *= 0  # Version 1 does not read it.
    before, after = (module.eval()(given).plan for module in (new, old))
    torch.testing.assert_close(after.contact, before.contact[..., :4], atol=1e-3, rtol=0)


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 20e6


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

"""What is kept on disk spares the next process its work, and is never used if it is damaged or someone else's."""

import os

import pytest
import torch
from rigid_models import run_python

import rbdyn
from rbdyn._compiler import launch, program, store

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs owners and rights of files")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("RBDYN_CACHE_DIR", str(tmp_path))
    store.write("file", b"data", b"key")
    assert store.read("file", b"key") == b"data" and list(tmp_path.iterdir()) == [tmp_path / "file"]
    return tmp_path / "file"


def test_a_second_process_starts_light_and_redoes_only_what_is_damaged(tmp_path):
    code = """
import sys, torch, rbdyn
from rbdyn._compiler import machine, program
model, compiled, recorded = rbdyn.Model.from_arrays([-1], ["prismatic"], masses=[2.0]), [], []
machine._compile = lambda text, real=machine._compile: compiled.append(text) or real(text)
program._assemble = lambda *given, real=program._assemble: recorded.append(given) or real(*given)
v = torch.ones(1, requires_grad=True)
rbdyn.inverse_dynamics(model, v, v, v).sum().backward()
assert v.grad.item() == 2 and {counts}, (len(compiled), len(recorded))
assert not {{"torch._dynamo", "sympy", "numba"}} & sys.modules.keys()
"""
    run_python(code.format(counts="len(compiled) > 3 and len(recorded) == 2"), RBDYN_CACHE_DIR=str(tmp_path))
    programs = [program.Program.from_bytes(x.read_bytes()[32:]) for x in tmp_path.glob("*.bin")]
    damaged = tmp_path / f"{min(set(programs[0].symbols) ^ set(programs[1].symbols))}.o"
    damaged.write_bytes(damaged.read_bytes()[:-9])
    run_python(code.format(counts="len(compiled) == len(recorded) == 1"), RBDYN_CACHE_DIR=str(tmp_path))


def test_programs_that_share_a_file_are_told_apart(stored, monkeypatch):
    monkeypatch.setattr(program, "_MOST_STORED", 1)
    for axis in torch.eye(3)[[0, 1, 0, 0]]:
        launch._plans.clear(), launch._programs.clear()
        slider = rbdyn.Model.from_arrays([-1], ["prismatic"], axes=[axis.tolist()], masses=[2.0])
        assert torch.equal(rbdyn.center_of_mass(slider, torch.ones(1)), axis)
    assert len(list(stored.parent.glob("*.bin"))) == 1


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-1], lambda x: x[:-1] + b"b", lambda x: x + x])
def test_a_damaged_file_is_not_used(stored, damage):
    stored.write_bytes(damage(stored.read_bytes()))
    assert store.read("file", b"key") is None


def test_a_file_is_not_used_under_another_name_or_key(stored):
    assert store.read("file", b"other") is None
    stored.rename(stored.with_name("other"))
    assert store.read("other", b"key") is None


@posix_only
@pytest.mark.parametrize("mode", [0o664, 0o646])
def test_a_file_that_others_may_write_is_replaced(stored, mode):
    stored.chmod(mode)
    assert store.read("file", b"key") is None
    store.write("file", b"new")
    assert store.read("file") == b"new"


@posix_only
def test_another_users_file_is_not_used(stored, monkeypatch):
    if os.geteuid() == 0:
        os.chown(stored, 1234, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert store.read("file", b"key") is None


@posix_only
def test_a_link_is_followed_neither_to_read_nor_to_write(stored):
    target = stored.rename(stored.with_name("target"))
    stored.symlink_to(target)
    assert store.read("file", b"key") is None
    store.write("file", b"new")
    assert target.read_bytes().endswith(b"data")


def test_a_folder_that_cannot_be_written_is_no_error(stored, monkeypatch):
    monkeypatch.setenv("RBDYN_CACHE_DIR", str(stored / "below_a_file"))
    store.write("file", b"new")
    assert store.read("file") is None

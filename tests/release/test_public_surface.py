"""Programs written against an earlier release keep working: the surface may grow, and may lose nothing."""

import json
from pathlib import Path

import public_surface
import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*/surface.json")), ids=lambda path: path.parent.name)
def promised(request):
    return json.loads(request.param.read_bytes())


def breaks(old, new):
    """The parameters on which a call that fits `old` would fail, or mean something else, under `new`."""
    positional = [parameter for parameter in old if not parameter.startswith("*")]
    moved = [was for was, now in zip(positional, [*new, *[""] * len(old)], strict=False) if not serves(now, was)]
    lost = [was for was in old if was not in positional and not any(serves(now.lstrip("*"), was[1:]) for now in new)]
    known = {parameter.lstrip("*") for parameter in old}
    return moved + lost + [now for now in new if "=" not in now and now.lstrip("*") not in known]


def serves(now, was):
    return now == was or ("=" not in was and now.startswith(f"{was}="))


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a", "b=1", "*c=2"], []),
        (["a=0", "b=1", "c=2", "*d=3"], []),
        (["b=1", "a", "*c=2"], ["a", "b=1"]),
        (["a", "*b=1", "*c=2"], ["b=1"]),
        (["a", "b=1", "*c=3"], ["*c=2"]),
        (["a", "b=1", "*c=2", "*d"], ["*d"]),
        (["a"], ["b=1", "*c=2"]),
    ],
)
def test_what_counts_as_a_break(new, broken):
    assert breaks(["a", "b=1", "*c=2"], new) == broken


def test_python_names_keep_their_arguments(promised):
    now = public_surface.python_names()
    assert promised["python"].keys() <= now.keys()
    del promised["python"]["rbdyn.Model"]  # Its constructor takes private parts; programs use its class methods.
    assert {
        name: found for name, old in promised["python"].items() if (found := breaks(old or [], now[name] or []))
    } == {}


def test_results_that_unpack_keep_their_length(promised):
    for name, old in promised["python"].items():
        if old and (fields := getattr(public_surface.resolve(name), "_fields", None)):
            assert len(fields) == len(old), name


def test_commands_keep_their_flags(promised):
    now = {name: flags for each in public_surface.PROGRAMS for name, flags in public_surface.commands(each).items()}
    for command, flags in promised["commands"].items():
        assert flags.keys() <= now[command].keys(), command
        for flag, facts in now[command].items():
            old = flags.get(flag, facts | {"required": False})
            assert facts["values"] == old["values"] and facts["required"] <= old["required"], (command, flag)
            assert set(old["choices"]) <= set(facts["choices"]) or not facts["choices"], (command, flag)


def test_make_keeps_its_targets_and_variables(promised):
    assert set(promised["make"]) <= set(public_surface.make_names(CHECKOUT))


def test_experiments_keep_their_files_classes_and_keys(promised):
    assert [name for name in promised["experiments"] if not (CHECKOUT / name).is_file()] == []
    for class_path, keys in promised["settings"].items():
        now = public_surface.settings(public_surface.resolve(class_path))
        assert keys.keys() <= now.keys(), class_path
        assert [key for key, choices in keys.items() if now[key] and not set(choices) <= set(now[key])] == []

"""Describes what programs may rely on, as plain data. It uses only public names, so any release can run it."""

import argparse
import dataclasses
import importlib
import inspect
import re
import typing
from pathlib import Path
from pkgutil import resolve_name as resolve
from unittest import mock

TAUGHT = (
    "dnd.video.read_video", "dnd.video.frames", "dnd.inputs.read_tracks", "dnd_data.body.load_body",
    "dnd_data.body.Body.height", "dnd_data.procedural.stand", "dnd_data.procedural.squat", "dnd_data.procedural.jump",
    "dnd_data.procedural.walk_and_jump",
)  # fmt: skip
PROGRAMS = {
    "dnd": "dnd.cli", "dnd.demo": "dnd.demo", "dnd.synthesize": "dnd.synthesize", "dnd.sweep": "dnd.sweep",
    "dnd.paper_table": "dnd.paper_table", "dnd.benchmark": "dnd.benchmark.__main__",
    "dnd.benchmark.ablations": "dnd.benchmark.ablations",
}  # fmt: skip
_OWN = ("dnd", "dnd_data", "dnd_models", "rbdyn")
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def describe(checkout: Path) -> dict:
    experiments = sorted((checkout / "experiments").rglob("*.yaml"))
    named = {name for file in experiments for name in re.findall(r": (dnd\w*\.[\w.]+\.[A-Z]\w+)", file.read_text())}
    named |= {f"dnd_data.datasets.{name}" for name in ("ThreeDPW", "Human36M", "AMASS")}
    return {
        "python": python_names(),
        "commands": {name: flags for program in PROGRAMS for name, flags in commands(program).items()},
        "make": make_names(checkout),
        "experiments": [file.relative_to(checkout).as_posix() for file in experiments],
        "settings": {name: settings(resolve(name)) for name in sorted(named)},
    }


def python_names():
    names = [f"{package}.{name}" for package in ("dnd", "rbdyn") for name in importlib.import_module(package).__all__]
    names += [f"{name}.{member}" for name in names for member in _members(resolve(name))]
    return {name: parameters(name) for name in [*names, *TAUGHT]}


def parameters(name):
    """Each parameter as in a signature, with `*` before those that need their keyword. None for a plain attribute."""
    owner, _, member = name.rpartition(".")
    if inspect.isclass(resolve(owner)) and not inspect.isroutine(getattr(resolve(owner), member, None)):
        assert member in _members(resolve(owner)), f"{name} is gone"
        return None
    function, described = resolve(name), []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind in _VARIADIC:  # Keywords that a TypedDict lists.
            unpacked = typing.get_args(parameter.annotation)
            described += [f"*{key}=..." for kind in unpacked for key in getattr(kind, "__annotations__", ())]
            continue
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        described.append("*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name + default)
    return described


def _members(kind):
    own = [base for base in getattr(kind, "__mro__", ()) if base.__module__.partition(".")[0] in _OWN]
    names = {name for base in own for name in (*vars(base), *getattr(base, "__annotations__", ()))}
    return sorted(name for name in names if not name.startswith("_"))


class _Built(BaseException):
    """Stops a program as soon as it has its parser."""


def commands(program):
    """Each argument of a program and of its subcommands."""

    def stop(parser, *_, **__):
        raise _Built(parser)

    main = importlib.import_module(PROGRAMS[program]).main
    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
            main()
    except _Built as built:
        return dict(_arguments(program, built.args[0]))
    raise AssertionError(f"{program} read no arguments")


def _arguments(name, parser):
    described, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from _arguments(f"{name} {command}", inner)
            continue
        position += not action.option_strings
        facts = {"values": action.nargs, "required": action.required, "choices": list(action.choices or ())}
        described |= dict.fromkeys(action.option_strings or [f"argument {position}"], facts)
    yield name, described


def make_names(checkout):
    text = (checkout / "Makefile").read_text()
    return [
        *re.search(r"^\.PHONY:(.*)$", text, re.MULTILINE)[1].split(),
        *re.findall(r"^(\w+) \?=", text, re.MULTILINE),
    ]


def settings(kind, prefix=""):
    """The YAML keys of a class, each with its choices where it has a fixed set."""
    found = {}
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] not in _OWN or "__init__" not in vars(base):
            continue
        declared = inspect.signature(base.__init__).parameters
        for name, hint in typing.get_type_hints(base.__init__).items():
            if name in declared and declared[name].kind not in _VARIADIC:
                is_literal = typing.get_origin(hint) is typing.Literal
                found[prefix + name] = list(typing.get_args(hint)) if is_literal else []
                for inner in filter(dataclasses.is_dataclass, (hint, *typing.get_args(hint))):
                    found |= settings(inner, f"{prefix}{name}.")
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values()):
            break
    return found

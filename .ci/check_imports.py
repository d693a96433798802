"""Fails unless D&D lies in this environment, and declares every package that it imports.

A borrowed environment also holds the development tools, so running the program there would not show a missing one.
"""

import ast
import sys
from importlib.metadata import packages_distributions, requires
from importlib.util import find_spec
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PACKAGES = ("dnd", "dnd_models", "dnd_data", "rbdyn")


def imported_names(file: Path) -> set[str]:
    nodes = list(ast.walk(ast.parse(file.read_bytes())))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {module.partition(".")[0] for module in modules} - {*sys.stdlib_module_names, *PACKAGES}


def problems() -> list[str]:
    requirements = [Requirement(line) for line in requires("dnd-dynamics") or ()]
    declared = {canonicalize_name(r.name) for r in requirements if not r.marker or r.marker.evaluate({"extra": "smpl"})}
    providers, found = packages_distributions(), []
    for package in PACKAGES:
        folder = Path(find_spec(package).origin).parent
        if not folder.is_relative_to(sys.prefix):
            found.append(f"{package} is read from {folder}, not from the installation")
        for file in folder.rglob("*.py"):
            found += [
                f"{file.relative_to(folder.parent)} imports {name}, which pyproject.toml does not ask for"
                for name in imported_names(file)
                if declared.isdisjoint(map(canonicalize_name, providers.get(name, [name])))
            ]
    return found


if __name__ == "__main__":
    sys.exit("\n".join(problems()) or None)

"""Experiments and sweeps as YAML files, in whatever form an editor saved them."""

import re
from pathlib import Path
from typing import Any

import yaml

from dnd_data.errors import InputError
from dnd_data.readers.text import decode, read_bytes

MAX_BYTES = 2**20
MAX_VALUES = 10_000


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice or left blank, which YAML would pass in silence. Numbers are YAML 1.2's."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            if value.tag.endswith(":null") and not value.value:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value} has no value, not even null", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_yaml_int(self, node: yaml.ScalarNode) -> int:
        return int(node.value) if re.fullmatch(r"[-+]?\d+", node.value) else super().construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)  # 030 is no octal number.
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), "-+0123456789")


def read_settings(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(path, "it is larger than 1 MB, so it is no file of settings", "Check the path")
    try:
        documents = [each for each in yaml.load_all(decode(read_bytes(path)), _Loader) if each is not None]
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        where = f"line {mark.line + 1}" if mark else "it"
        raise InputError(
            path, f"{where} cannot be read: {problem}", "Correct it; YAML is indented with spaces"
        ) from None
    if not documents:
        raise InputError(path, "it holds no settings", "See the files in experiments/")
    if len(documents) > 1 or not isinstance(documents[0], dict):
        raise InputError(path, "it is not one mapping of names to settings", "See the files in experiments/")
    pending: list[Any] = list(documents)
    for _ in range(MAX_VALUES):  # Aliases can make a small file endless.
        if not pending:
            return documents[0]
        value = pending.pop()
        pending += value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    raise InputError(path, f"it holds more than {MAX_VALUES} values", "Remove the aliases that repeat them")


def flattened(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under the dotted names that the command line gives them."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, dict) and value:
            flat |= flattened(value, prefix if name == "init_args" else f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat

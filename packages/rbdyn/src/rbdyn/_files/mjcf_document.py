"""An MJCF file with its includes put in, its settings, and its elements with their defaults applied."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from rbdyn._files.description import pose_of, turn_about
from rbdyn._files.xml_source import Reader, Source, finite_numbers, is_text

Attributes = dict[str, str]
_ORIENTATIONS = ("quat", "axisangle", "xyaxes", "zaxis", "euler")
_PARTLY_INHERITED = ("size", "friction", "polycoef")  # A shorter list keeps the rest of its default.
_MOST_FILES = 1000


class Document:
    def __init__(self, source: Source) -> None:
        self.folder = Path() if is_text(source) else Path(source).parent
        self._reader, self._included = Reader("MJCF"), set() if is_text(source) else {Path(source).resolve()}
        self.root = self._reader.parse(source)
        if self.root.tag != "mujoco":
            remedy = "Use `Model.from_urdf`" if self.root.tag == "robot" else "Give an MJCF file"
            raise ValueError(f"the top element is <{self.root.tag}>, not <mujoco>. {remedy}.")
        self.folders: dict[Element, Path] = {}  # Of the included file that each element came from.
        self._include()
        self.compiler, self.option, self.flags = map(self._settings, ("compiler", "option", "option/flag"))
        self.to_radians = math.pi / 180 if self.compiler.choice("angle", "degree", "radian") == "degree" else 1.0
        self.euler_order = self.compiler.text("eulerseq", "xyz")
        if len(self.euler_order) != 3 or set(self.euler_order.lower()) - set("xyz"):
            raise self.compiler.error("eulerseq", "Give three of the letters x, y, z, X, Y and Z")
        self._defaults: dict[str, dict[str, Attributes]] = {"main": {}}
        self._read_defaults()

    def item(self, element: Element, inherited_class: str = "main", kind: str | None = None) -> "Item":
        """The element with the attributes that its class gives to elements of its `kind`, by default its tag."""
        name = element.get("class", inherited_class)
        if name not in self._defaults:
            raise ValueError(f"a <{element.tag}> has the class {name!r}. Choose from {list(self._defaults)}.")
        return Item(element.tag, _overlaid(self._defaults[name].get(kind or element.tag, {}), element.attrib))

    def enables(self, constraint: str) -> bool:
        return "disable" not in (self.flags.text(constraint), self.flags.text("constraint"))

    def pose(self, item: "Item") -> np.ndarray:
        """(4, 4), from `fromto`, or from `pos` and any of the five forms of an orientation."""
        if "fromto" in item:
            start, end = item.numbers("fromto", 6).reshape(2, 3)
            return pose_of(_z_towards(item.direction("fromto", start - end)), (start + end) / 2)
        return pose_of(self._rotation(item), item.numbers("pos", 3, "0 0 0"))

    def _rotation(self, item: "Item") -> np.ndarray:
        if "axisangle" in item:
            numbers = item.numbers("axisangle", 4)
            return turn_about(item.direction("axisangle", numbers[:3]), numbers[3] * self.to_radians)
        if "xyaxes" in item:
            x, y = item.numbers("xyaxes", 6).reshape(2, 3)
            x = item.direction("xyaxes", x)
            y = item.direction("xyaxes", y - x * (x @ y))
            return np.column_stack([x, y, np.cross(x, y)])
        if "zaxis" in item:
            return _z_towards(item.direction("zaxis", item.numbers("zaxis", 3)))
        if "euler" not in item:
            return rotation_of(item.direction("quat", item.numbers("quat", 4, "1 0 0 0")))
        rotation = np.eye(3)
        for letter, angle in zip(self.euler_order, item.numbers("euler", 3) * self.to_radians, strict=True):
            turn = turn_about(np.eye(3)["xyz".index(letter.lower())], angle)
            rotation = rotation @ turn if letter.islower() else turn @ rotation
        return rotation

    def _settings(self, path: str) -> "Item":
        return Item(path, {key: x for element in self.root.findall(path) for key, x in element.attrib.items()})

    def _include(self) -> None:
        pending = [self.root]
        while pending:
            parent = pending.pop()
            children, waiting = [], list(parent)[::-1]
            while waiting:
                if (child := waiting.pop()).tag == "include":
                    waiting += list(self._included_root(child))[::-1]
                else:
                    children.append(child)
            parent[:] = children
            pending += children

    def _included_root(self, include: Element) -> Element:
        name = include.get("file", "")
        path = existing_file(name, [self.folder, self.folders.get(include, self.folder)], "include")
        if path.resolve() in self._included:
            raise ValueError(f"{name!r} is included twice, or includes itself. Include each file once.")
        if len(self._included) >= _MOST_FILES:
            raise ValueError(f"it includes over {_MOST_FILES:,} files. Give the MJCF of one robot.")
        self._included.add(path.resolve())
        try:
            root = self._reader.parse(path)
        except (ValueError, OSError) as error:
            raise ValueError(f"in {name!r}, {error}") from None
        self.folders |= dict.fromkeys(root.iter(), path.parent)
        return root

    def _read_defaults(self) -> None:
        pending = [(element, "") for element in self.root.findall("default")][::-1]
        while pending:
            element, parent = pending.pop()
            name = element.get("class", "") if parent else "main"
            if parent and (not name or name in self._defaults):
                raise ValueError(f"a <default> has the missing or repeated class {name!r}. Give each its own.")
            own = self._defaults[name] = dict(self._defaults[parent or "main"])
            for child in element:
                if child.tag in ("joint", "geom", "site", "mesh", "equality"):
                    own[child.tag] = _overlaid(own.get(child.tag, {}), child.attrib)
            pending += [(child, name) for child in element.findall("default")][::-1]


@dataclass
class Item:
    """An element's attributes, read with messages that say where a fault is."""

    tag: str
    attributes: Attributes

    def __contains__(self, key: str) -> bool:
        return key in self.attributes

    def text(self, key: str, default: str = "") -> str:
        return self.attributes.get(key, default)

    def choice(self, key: str, *choices: str) -> str:
        """The first choice is the default."""
        if self.text(key, choices[0]) not in choices:
            raise self.error(key, f"Choose from {list(choices)}")
        return self.text(key, choices[0])

    def numbers(self, key: str, count: int | None, default: str = "") -> np.ndarray:
        numbers = finite_numbers(self.text(key, default))
        if numbers is None or count not in (None, len(numbers)):
            raise self.error(key, f"Give {count or 'only'} finite number(s)")
        return numbers

    def amount(self, key: str, default: float = 0.0) -> float:
        """The first number, which must not be negative."""
        numbers = self.numbers(key, None, str(default))
        if not len(numbers) or numbers[0] < 0:
            raise self.error(key, "Give a number, zero or more")
        return float(numbers[0])

    def is_set(self, key: str) -> bool:
        return bool(self.numbers(key, None).any())

    def direction(self, key: str, vector: np.ndarray) -> np.ndarray:
        if not 0 < (length := np.linalg.norm(vector)) < math.inf:
            raise self.error(key, "Give it a direction")
        return vector / length

    def error(self, key: str, remedy: str) -> ValueError:
        name = f" {self.text('name')!r}" if "name" in self else ""
        found = f"has {key}={self.text(key)[:80]!r}" if key in self else f"has no {key}"
        return ValueError(f"<{self.tag}>{name} {found}. {remedy}.")


def existing_file(name: str, folders: Sequence[Path], role: str) -> Path:
    def candidates() -> Iterator[Path]:
        return (folder / name.replace("\\", "/") for folder in folders)

    if (path := next((x for x in candidates() if x.is_file()), None)) is None:
        raise ValueError(f"the {role} {name!r} is not a file. Put it at {next(candidates())}.")
    return path


def rotation_of(quat_wxyz: np.ndarray) -> np.ndarray:
    skew = np.cross(np.eye(3), quat_wxyz[1:])
    return np.eye(3) + 2 * (quat_wxyz[0] * skew + skew @ skew)


def _z_towards(direction: np.ndarray) -> np.ndarray:
    """The smallest turn that takes z there."""
    axis = np.cross([0.0, 0.0, 1.0], direction)
    sine = float(np.linalg.norm(axis))
    return turn_about(axis / sine if sine > 1e-10 else np.eye(3)[0], math.atan2(sine, direction[2]))


def _overlaid(default: Attributes, own: Attributes) -> Attributes:
    if not own.keys().isdisjoint(_ORIENTATIONS):
        default = {key: text for key, text in default.items() if key not in _ORIENTATIONS}
    merged = default | own
    for key in _PARTLY_INHERITED:
        if key in default and key in own:
            words = own[key].split()
            merged[key] = " ".join(words + default[key].split()[len(words) :])
    return merged

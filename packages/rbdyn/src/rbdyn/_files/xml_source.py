"""Read XML that may come from anywhere: of bounded size and depth, and with no entities."""

import os
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

Source = str | os.PathLike[str]
MOST_BYTES, MOST_ELEMENTS, MOST_DEPTH = 16 * 2**20, 200_000, 1000


def is_text(source: Source) -> bool:
    return isinstance(source, str) and source.lstrip("\ufeff \t\r\n").startswith("<")


class Reader:
    """The limits hold for all that one reader parses, so for a file together with those that it includes."""

    def __init__(self, kind: str) -> None:
        self.kind, self.bytes, self.elements, self.depth = kind, 0, 0, 0

    def parse(self, source: Any) -> Element:
        """`source` is a path, an open file or the XML itself."""
        if is_text(source):
            data = source.lstrip("\ufeff \t\r\n")
        elif hasattr(source, "read"):
            data = source.read(MOST_BYTES + 1)
        else:
            with Path(os.fsdecode(source)).open("rb") as file:
                data = file.read(MOST_BYTES + 1)
        self.bytes += len(data)
        if self.bytes > MOST_BYTES:
            raise ValueError(f"it has over {MOST_BYTES // 2**20} MB of XML. Give the {self.kind} of one robot.")
        self.builder, parser = TreeBuilder(), expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_declaration
        try:
            parser.Parse(data, True)
        except (expat.ExpatError, LookupError) as error:
            raise ValueError(f"not valid XML ({error}). Give a complete {self.kind} file.") from None
        return self.builder.close()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.elements, self.depth = self.elements + 1, self.depth + 1
        if self.elements > MOST_ELEMENTS or self.depth > MOST_DEPTH:
            limits = f"over {MOST_ELEMENTS:,} elements, or nests them over {MOST_DEPTH:,} deep"
            raise ValueError(f"it has {limits}. Give the {self.kind} of one robot.")
        self.builder.start(tag, attributes)

    def _end(self, tag: str) -> None:
        self.depth -= 1
        self.builder.end(tag)

    def _refuse_declaration(self, name: str, *_: object) -> None:
        raise ValueError(f"its <!DOCTYPE> declares {name!r}, but entities are never expanded. Write the values out.")


def finite_numbers(text: str) -> np.ndarray | None:
    """None unless every word is one."""
    try:
        numbers = np.array([float(word) for word in text.split()])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None

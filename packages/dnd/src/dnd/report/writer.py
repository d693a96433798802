"""Fills the page's template. Everything that the page needs is written into it."""

import base64
import re
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import jinja2

from dnd.analysis.headlines import describe, headline_figures
from dnd.exports.surface import Surface
from dnd.report.clip import Clip
from dnd.report.content import page_content
from dnd_data.motion import Motion

_PAGE = files("dnd.report") / "page"
_SCRIPTS = ("motion", "drawing", "mesh", "scene", "video", "strides", "charts", "path", "timeline", "player")
_CHUNK_BYTES = 3 * 2**18  # A multiple of three, so that the pieces of base64 join up.


def write_report(motion: Motion, surface: Surface, path: Path, *, title: str, clip: Clip | None = None) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(_asset("page.html")).generate(
        title=title,
        description=describe(motion),
        figures=headline_figures(motion),
        notices=[re.split(r"(--[a-z][a-z-]*)", notice) for notice in motion.notices],
        content=page_content(motion, surface, clip),
        video=clip and _base64_chunks(clip.path),
        style=_asset("page.css"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        script="\n".join(_asset(f"{name}.js") for name in _SCRIPTS),
    )
    with path.open("w", encoding="utf-8", errors="replace") as file:  # A file's name need not be valid Unicode.
        file.writelines(page)


def _asset(name: str) -> str:
    return (_PAGE / name).read_text(encoding="utf-8")


def _base64_chunks(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield base64.b64encode(chunk).decode()

"""Fills a page's template. Everything that the page needs is written into it."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

_PAGE = files("dnd.report") / "page"


def write_page(path: Path, template: str, styles: tuple[str, ...], scripts: tuple[str, ...], **values: Any) -> None:
    """`styles` and `scripts` are files' names without their endings, joined in this order."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template(template).generate(
        style="\n".join(_asset(f"{name}.css") for name in styles),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        script="\n".join(_asset(f"{name}.js") for name in scripts),
        **values,
    )
    with path.open("w", encoding="utf-8", errors="replace") as file:  # A file's name need not be valid Unicode.
        file.writelines(page)


def _asset(name: str) -> str:
    return (_PAGE / name).read_text(encoding="utf-8")

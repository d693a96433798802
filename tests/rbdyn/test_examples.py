"""The examples, which check their own results, and the code on the package's pages."""

import re
import runpy
from pathlib import Path

import pytest

import rbdyn

PACKAGE = Path(__file__).resolve().parents[2] / "packages" / "rbdyn"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(PACKAGE.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path):
    """`check-install` runs them too, on every change."""
    runpy.run_path(str(path))


@pytest.mark.parametrize("page", ["README.md", "docs/conventions.md", "docs/models.md", "docs/simulation.md"])
def test_the_code_on_a_page_runs(page):
    """In the checkout's top folder, where the README's commands run, and `make test` too."""
    blocks = re.findall(r"```python\n(.*?)```", (PACKAGE / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_the_readme_lists_every_function():
    readme = (PACKAGE / "README.md").read_text(encoding="utf-8")
    assert [name for name in rbdyn.__all__ if name.islower() and f"`{name}" not in readme] == []

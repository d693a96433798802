"""Runs the examples of the README and the manual, and follows their links.

Each page runs from top to bottom in a folder with `sample_files` and a result in out/walk. Python blocks are executed.
In shell blocks, `dnd` lines are executed, and `make` lines given to `make -n`. A block under the comment
`<!-- not run: REASON -->` is only parsed, and so is `dnd app`, which would never end.
"""

import glob
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from support import sample_files

from dnd.cli import main
from dnd.cli.arguments import build_parser
from dnd.exports import EXPORT_FILES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PACKAGE_PAGES = [*ROOT.glob("packages/*/README.md"), *sorted(ROOT.glob("packages/*/docs/*.md"))]
BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n+)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    sample_files.write_all(folder)
    shutil.copytree(ROOT / "experiments", folder / "experiments")
    assert main(["run", str(folder / "walk.mp4"), "--out", str(folder / "out" / "walk"), "--mass", "70"]) == 0
    return folder


def run_shell(block, execute):
    for line in block.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(re.sub(r"^(\S*/bin/|(\w+=\S+ )+)", "", line), comments=True) or [""]
        if program == "make":
            answer = subprocess.run(["make", "-n", *arguments], cwd=ROOT, capture_output=True, text=True)
            assert answer.returncode == 0, f"{line}\n{answer.stderr}"
        elif program == "dnd" and execute and arguments[:1] != ["app"]:
            expanded = [name for word in arguments for name in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
            assert main(expanded) == 0, line
        elif program == "dnd":
            build_parser().parse_args(arguments)


@each_of(PAGES)
def test_the_examples_run(page, samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dnd.cli.commands.available_cores", lambda: 1)  # Each further process would import torch again.
    namespace = {"__name__": "__main__"}
    for not_run, language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language in ("sh", "bash", "shell"):
            run_shell(block, execute=not not_run)
        elif language == "python":
            code = compile(block, str(page), "exec")
            if not not_run:
                exec(code, namespace)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_of(PAGES + PACKAGE_PAGES)
def test_the_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r'(?:\]\(|src=")([^)\s"]+)', re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if "://" not in link and (not target.exists() or (anchor and anchor not in anchors(target))):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize(("page", "commands"), [("cli.md", ("run", "export", "compare")), ("app.md", ("app", "live"))])
def test_every_flag_is_documented(page, commands, capsys):
    for command in commands:
        main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) - {"--help"}
    assert flags <= set(re.findall(r"--[a-z-]+", (ROOT / "docs" / page).read_text(encoding="utf-8")))


def test_every_file_and_array_is_documented(samples):
    with np.load(samples / "out" / "walk" / "motion.npz") as result:
        names = {*result.files, *(name for files in EXPORT_FILES.values() for name in files)}
    assert names <= set(re.findall(r"`([\w.]+)`", prose(ROOT / "docs" / "outputs.md")))

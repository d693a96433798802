"""`report.html`, for one person or for everybody in a shot."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dnd.analysis.headlines import describe, headline_figures
from dnd.report.content import Clip, Subject, page_content
from dnd.report.tables import measure_tables
from dnd.report.template import write_page

_SCRIPTS = (
    "plotting", "motion", "drawing", "mesh", "surroundings", "scene", "video", "charts", "path", "timeline", "player",
)  # fmt: skip
_CHUNK_BYTES = 3 * 2**18  # A multiple of three, so that the pieces of base64 join up.


def write_report(subjects: list[Subject], path: Path, *, title: str, clip: Clip | None = None) -> None:
    """Several subjects must share one world and one clock."""
    write_page(
        path,
        "page.html",
        ("common", "page"),
        _SCRIPTS,
        title=title,
        people=[_in_words(subject) for subject in subjects],
        content=page_content(subjects, clip),
        video=clip and _base64_chunks(clip.path),
    )


def _in_words(subject: Subject) -> dict[str, Any]:
    motion, agreement = subject.motion, subject.agreement
    notices = (*motion.notices, *(agreement.notices if agreement else ()))
    return {
        "number": subject.number,
        "description": describe(motion),
        "figures": headline_figures(subject.measures, agreement),
        "notices": [re.split(r"(--[a-z][a-z-]*)", notice) for notice in notices],
        "has_bands": any(
            std is not None for std in (motion.foot_force_std, motion.leg_angle_std, motion.leg_moment_std)
        ),
        "tables": measure_tables(subject.measures, agreement),
    }


def _base64_chunks(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield base64.b64encode(chunk).decode()

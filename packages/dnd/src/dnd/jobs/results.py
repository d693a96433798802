"""Writing one person's files. They appear together, or not at all."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dnd.exports.bvh import write_bvh
from dnd.exports.gltf import write_gltf
from dnd.exports.opensim import write_opensim
from dnd.exports.overlay import write_overlay
from dnd.exports.surface import rest_surface
from dnd.exports.table import write_csv
from dnd.jobs.plan import OUTPUT_FILES
from dnd.jobs.receipt import RECEIPT_NAME
from dnd.options import AnyPath
from dnd.report.clip import Clip
from dnd.report.writer import write_report
from dnd_data.body import Body, load_body
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_files
from dnd_data.motion import Motion


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What some outputs need beside the motion."""

    title: str
    smpl: AnyPath | None = None
    footage: Path | None = None
    clip: Clip | None = None


def write_outputs(
    motion: Motion, folder: Path, outputs: tuple[str, ...], origin: Origin, *, progress: bool = False
) -> list[Path]:
    """Returns the files written."""
    with atomic_files(folder, remove=[RECEIPT_NAME] if "motion" in outputs else []) as staging:
        for output in outputs:
            _write(output, motion, [staging / name for name in OUTPUT_FILES[output]], origin, progress)
    return [folder / name for output in outputs for name in OUTPUT_FILES[output]]


def outdated_files(motion: Motion, folder: Path, outputs: tuple[str, ...]) -> list[str]:
    """Files of an earlier, different result that writing this one will leave in `folder`."""
    others = [name for output, names in OUTPUT_FILES.items() if output not in outputs for name in names]
    left = [name for name in others if (folder / name).is_file()]
    try:
        is_same = bool(left) and np.array_equal(Motion.load(folder / "motion.npz").grf, motion.grf, equal_nan=True)
    except InputError:
        return []
    return [] if is_same else left


def _write(output: str, motion: Motion, paths: list[Path], origin: Origin, progress: bool) -> None:
    match output:
        case "motion":
            motion.save(*paths)
        case "report":
            surface = rest_surface(motion, _body_of(motion, origin))
            write_report(motion, surface, paths[0], title=origin.title, clip=origin.clip)
        case "bvh":
            write_bvh(motion, *paths)
        case "gltf":
            write_gltf(motion, rest_surface(motion, _body_of(motion, origin)), *paths)
        case "opensim":
            write_opensim(motion, *paths)
        case "csv":
            write_csv(motion, *paths)
        case "video":
            assert origin.footage is not None
            write_overlay(motion, _body_of(motion, origin), origin.footage, paths[0], progress=progress)


def _body_of(motion: Motion, origin: Origin) -> Body:
    body = load_body(origin.smpl)
    if body.name != motion.body:
        cause = f"it was made with the body {motion.body}, not {body.name}"
        raise InputError(origin.title, cause, "Give --smpl as it was given to `dnd run`")
    return body

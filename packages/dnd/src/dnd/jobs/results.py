"""Writing a result's files. They appear together, or not at all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from dnd.analysis.findings import Findings, findings_of
from dnd.analysis.measures import measure
from dnd.exports.bvh import write_bvh
from dnd.exports.gltf import Actor, write_gltf, write_gltf_scene
from dnd.exports.measures_file import write_measures
from dnd.exports.opensim import write_opensim
from dnd.exports.surface import rest_surface
from dnd.exports.table import write_csv
from dnd.inputs.force_plates import Plates
from dnd.jobs.plan import OUTPUT_FILES
from dnd.jobs.receipt import RECEIPT_NAME
from dnd.options import AnyPath
from dnd.report.content import Clip, Subject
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
    plates: Plates | None = None


def write_outputs(
    motion: Motion, folder: Path, outputs: tuple[str, ...], origin: Origin, *, progress: bool = False
) -> list[Path]:
    """Returns the files written."""
    findings = cache(lambda: findings_of(motion, origin.plates))
    with atomic_files(folder, remove=[RECEIPT_NAME] if "motion" in outputs else []) as staging:
        for output in outputs:
            _write(output, motion, findings, [staging / name for name in OUTPUT_FILES[output]], origin, progress)
    return [folder / name for output in outputs for name in OUTPUT_FILES[output]]


def write_everybody(motions: dict[int, Motion], folder: Path, outputs: tuple[str, ...], origin: Origin) -> list[Path]:
    """One glTF file, and one report if `outputs` has one, with all the people of a shot, by their numbers.

    Returns the files written: none for a single person.
    """
    if len(motions) < 2:
        return []
    surfaces = {number: rest_surface(motion, _body_of(motion, origin)) for number, motion in motions.items()}
    names = [*(OUTPUT_FILES["report"] if "report" in outputs else ()), *OUTPUT_FILES["gltf"]]
    with atomic_files(folder) as staging:
        actors = [Actor(motion, surfaces[number], f"person_{number}_") for number, motion in motions.items()]
        write_gltf_scene(actors, staging / names[-1])
        if "report" in outputs:
            subjects = [Subject(measure(motion), surfaces[number], number=number) for number, motion in motions.items()]
            write_report(subjects, staging / names[0], title=origin.title, clip=origin.clip)
    return [folder / name for name in names]


def outdated_files(motion: Motion, folder: Path, outputs: tuple[str, ...]) -> list[str]:
    """Files of an earlier, different result that writing this one will leave in `folder`."""
    others = [name for output, names in OUTPUT_FILES.items() if output not in outputs for name in names]
    left = [name for name in others if (folder / name).is_file()]
    try:
        is_same = bool(left) and np.array_equal(Motion.load(folder / "motion.npz").grf, motion.grf, equal_nan=True)
    except InputError:
        return []
    return [] if is_same else left


def _write(
    output: str, motion: Motion, findings: Callable[[], Findings], paths: list[Path], origin: Origin, progress: bool
) -> None:
    match output:
        case "motion":
            motion.save(*paths)
        case "measures":
            write_measures(*findings(), *paths)
        case "report":
            measures, agreement = findings()
            subject = Subject(measures, rest_surface(motion, _body_of(motion, origin)), agreement)
            write_report([subject], paths[0], title=origin.title, clip=origin.clip)
        case "bvh":
            write_bvh(motion, *paths)
        case "gltf":
            write_gltf(motion, rest_surface(motion, _body_of(motion, origin)), *paths)
        case "opensim":
            write_opensim(motion, *paths)
        case "csv":
            write_csv(motion, *paths)
        case "video":
            from dnd.exports.overlay import write_overlay  # Only a video should wait for OpenCV and FFmpeg.

            assert origin.footage is not None
            write_overlay(motion, _body_of(motion, origin), origin.footage, paths[0], progress=progress)


def _body_of(motion: Motion, origin: Origin) -> Body:
    body = load_body(origin.smpl)
    if body.name != motion.body:
        cause = f"it was made with the body {motion.body}, not {body.name}"
        raise InputError(origin.title, cause, "Give --smpl as it was given to `dnd run`")
    return body

"""More files from a result that is already there."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from dnd.analysis.findings import findings_of
from dnd.analysis.headlines import plate_error
from dnd.inputs.force_plates import plates_for
from dnd.jobs.plan import SCRATCH_PREFIX, check_destination, check_not_overwritten
from dnd.jobs.results import Origin, write_outputs
from dnd.jobs.summary import in_sentences, say_written
from dnd.pipeline import load
from dnd.report.clip import make_clip
from dnd.video.footage import open_footage
from dnd_data.errors import InputError
from dnd_data.motion import Motion


def export_result(
    result: Path,
    folder: Path,
    outputs: tuple[str, ...],
    *,
    footage: Path | None,
    smpl: Path | None,
    progress: bool,
    forces: Path | None = None,
    title: str | None = None,
) -> Iterator[str]:
    """Writes the outputs, and yields the summary. `footage` is the video that the result was made from."""
    motion = load(result)
    check_destination(folder)
    plates = None if forces is None else plates_for(result, forces)
    origin = Origin(title=title or (footage or result).absolute().name, smpl=smpl, footage=footage, plates=plates)
    if forces is not None:
        check_not_overwritten(forces, folder, outputs)
    if footage is not None:
        check_not_overwritten(footage, folder, outputs)
        _check_footage(motion, footage)
    elif "video" in outputs:
        raise InputError(result, "a result does not hold its video", "Name the original with --video")
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX) as scratch:
        if footage is not None and "report" in outputs:
            origin = replace(origin, clip=make_clip(footage, motion.fps, Path(scratch) / "clip.mp4"))
        files = write_outputs(motion, folder, outputs, origin, progress=progress)
    if plates is not None and (agreement := findings_of(motion, plates).agreement) is not None:
        error = plate_error(agreement)
        yield from (*in_sentences([str(error)] if error else []), *agreement.notices)
    yield say_written(files)


def _check_footage(motion: Motion, path: Path) -> None:
    if motion.intrinsics is None:
        raise InputError(path, "the result was not made from a video", "Leave --video out")
    footage = open_footage(path, motion.fps)
    off_centre = abs(2 * motion.intrinsics[:2, 2] - footage.size).max()
    if len(footage.clock.positions) != len(motion) or off_centre > 2:
        raise InputError(path, "its length or size is not the result's", "Give the video that `dnd run` was given")

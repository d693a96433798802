"""The command line's grammar and help."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, get_args

from dnd import __version__
from dnd.exports import EXPORT_FILES
from dnd.options import Backbone, CameraMode, Person

_INPUTS = """\
inputs:
  a video or a folder of images; BVH; TRC or C3D markers; keypoints as CSV or .npz; SMPL poses as .npz;
  or a result of HybrIK, VIBE, WHAM, GVHMR, 4D-Humans or TRAM

examples:
  dnd run walk.mp4 --out out/walk --mass 70 --height 1.75
  dnd run trials/*.c3d --out out/trials --export opensim,csv
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message.rstrip('.')}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    description = "World motion, foot contacts, ground reaction forces and joint torques from video."
    parser = _Parser(prog="dnd", description=description, epilog="Start with: dnd run VIDEO --out DIR")
    parser.add_argument("--version", action="version", version=f"dnd {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    _add_run(
        commands.add_parser(
            "run",
            help="estimate motion and forces",
            description="Estimate motion and forces. Writes motion.npz and report.html.",
            usage="%(prog)s INPUT [INPUT ...] --out DIR [options]",
            epilog=_INPUTS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )
    about = "write exports or the report from an earlier result"
    _add_export(commands.add_parser("export", help=about, description=f"{about.capitalize()}."))
    return parser


def _add_run(run: argparse.ArgumentParser) -> None:
    run.add_argument("inputs", nargs="+", type=_path, metavar="INPUT", help="several inputs get a subfolder each")

    add = run.add_argument_group("results").add_argument
    add("--out", required=True, type=_path, metavar="DIR", help="the folder for the results")
    formats = tuple(EXPORT_FILES)
    add("--export", type=_names(formats), action="extend", default=[], metavar="LIST", help=_any_of(formats))
    add("--no-report", action="store_true", help="write no report.html")

    add = run.add_argument_group("the person").add_argument
    add("--mass", type=_number, metavar="KG", help="forces scale with it (default: from the body's size)")
    add("--height", type=_number, metavar="M", help="sets the scale of a video's world")
    add("--person", type=_person, default=1, metavar="N|all", help="whom to follow (default: 1, the most prominent)")
    add("--load", type=_number, metavar="KG", help="a weight that the person carries")
    add("--load-on", choices=("hands", "back", "shoulders"), default="hands", help="where (default: hands)")
    add("--load-during", nargs=2, type=_number, metavar=("START", "END"), help="when, in seconds (default: throughout)")

    add = run.add_argument_group("the recording").add_argument
    add("--fps", type=_number, help="the rate it was recorded at, if the file has none or is slow motion")
    add("--focal", type=_number, metavar="PX", help="the focal length in pixels (default: estimated)")
    add("--camera", choices=get_args(CameraMode), default="auto", help="whether it stood still (default: auto)")
    add("--static-trial", type=_path, metavar="FILE", help="a standing trial with the same markers, TRC or C3D")
    add("--markers", type=_path, metavar="FILE", help="which label is which marker, if they are not recognised")

    add = run.add_argument_group("models").add_argument
    add("--checkpoint", type=_path, metavar="FILE", help="weights from `make train`, instead of the shipped ones")
    add("--detector", type=_path, metavar="PATH", help="BlazePose's folder or .task file, instead of fetching it")
    add("--smpl", type=_path, metavar="DIR", help="your SMPL model files, instead of the free body")
    add("--backbone", choices=get_args(Backbone), default="lifter", help="what turns a video into poses")
    add("--backbone-weights", type=_path, metavar="FILE", help="HybrIK's checkpoint")

    add = run.add_argument_group("several inputs").add_argument
    add("--jobs", type=_count, metavar="N", help="inputs to work on at once (default: one a core, at most 8)")
    add("--force", action="store_true", help="also run those that are already finished")


def _add_export(export: argparse.ArgumentParser) -> None:
    add, formats = export.add_argument, (*EXPORT_FILES, "report")
    add("result", type=_path, metavar="RESULT", help="a motion.npz, or its folder")
    add("formats", type=_names(formats), metavar="LIST", help=_any_of(formats))
    add("--out", type=_path, metavar="DIR", help="the folder to write to (default: the result's)")
    add("--video", type=_path, metavar="FILE", help="the original, for the overlay and the report")
    add("--smpl", type=_path, metavar="DIR", help="as it was given to `dnd run`")


def _any_of(names: tuple[str, ...]) -> str:
    return f"any of {','.join(names)}"


def _names(choices: tuple[str, ...]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = text.lower().replace(",", " ").split()
        if not names or not set(names) <= set(choices):
            raise argparse.ArgumentTypeError(f"got {text!r}; give {_any_of(choices)}")
        return names

    return parse


def _path(text: str) -> Path:
    if not text:  # An unset shell variable, which must not stand for the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"got {text!r}; give a number such as 1.75, without a unit") from None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"got {text!r}; give a whole number from 1")
    return int(text)


def _person(text: str) -> Person:
    if text.lower() == "all":
        return "all"
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"got {text!r}; give a number from 1, or all")
    return int(text)

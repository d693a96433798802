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

_Add = Callable[..., argparse.Action]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message.rstrip('.')}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    description = "World motion, foot contacts, ground reaction forces and joint torques from video."
    parser = _Parser(prog="dnd", description=description, epilog="Start with: dnd app, or dnd run VIDEO --out DIR")
    parser.add_argument("--version", action="version", version=f"dnd {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    _add_run(
        commands.add_parser(
            "run",
            help="estimate motion and forces",
            description="Estimate motion and forces. Writes motion.npz, measures.json and report.html.",
            usage="%(prog)s INPUT [INPUT ...] --out DIR [options]",
            epilog=_INPUTS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )
    for name, about, add_arguments in (
        ("app", "analyse recordings on a page in the browser", _add_app),
        ("live", "show the body and its forces while a camera runs, then save the result", _add_live),
        ("export", "write exports or the report from an earlier result", _add_export),
        ("compare", "set two results side by side", _add_compare),
    ):
        add_arguments(commands.add_parser(name, help=about, description=f"{about.capitalize()}."))
    return parser


def _add_run(run: argparse.ArgumentParser) -> None:
    run.add_argument("inputs", nargs="+", type=_path, metavar="INPUT", help="several inputs get a subfolder each")

    add = _add_results(run)
    add("--forces", type=_path, metavar="FILE", help="measured forces to check against: a .mot, or a C3D with plates")

    add = _add_person(run)
    add("--person", type=_person, default=1, metavar="N|all", help="whom to follow (default: 1, the most prominent)")
    add("--load", type=_number, metavar="KG", help="a weight that the person carries")
    add("--load-on", choices=("hands", "back", "shoulders"), default="hands", help="where (default: hands)")
    add("--load-during", nargs=2, type=_number, metavar=("START", "END"), help="when, in seconds (default: throughout)")

    add = run.add_argument_group("the recording").add_argument
    add("--fps", type=_number, help="the rate it was recorded at, if the file has none or is slow motion")
    _add_camera(add)
    add("--static-trial", type=_path, metavar="FILE", help="a standing trial with the same markers, TRC or C3D")
    add("--markers", type=_path, metavar="FILE", help="which label is which marker, if they are not recognised")

    add = _add_models(run)
    add("--smpl", type=_path, metavar="DIR", help="your SMPL model files, instead of the free body")
    add("--backbone", choices=get_args(Backbone), default="lifter", help="what turns a video into poses")
    add("--backbone-weights", type=_path, metavar="FILE", help="HybrIK's checkpoint")

    add = run.add_argument_group("several inputs").add_argument
    add("--jobs", type=_count, metavar="N", help="inputs to work on at once (default: one a core, at most 8)")
    add("--force", action="store_true", help="also run those that are already finished")


def _add_app(app: argparse.ArgumentParser) -> None:
    about = "the folder that keeps recordings and results (default: dnd-results in your home folder)"
    app.add_argument("--out", type=_path, metavar="DIR", help=about)
    _add_page(app)
    _add_models(app)


def _add_live(live: argparse.ArgumentParser) -> None:
    live.add_argument("source", type=_path, metavar="SOURCE", help="a camera's number, from 0, or a video to play")
    _add_results(live)
    _add_person(live)
    add = live.add_argument_group("the recording").add_argument
    add("--seconds", type=_positive, metavar="S", help="stop after so long (default: at Ctrl-C, or the video's end)")
    _add_camera(add)
    _add_page(live)
    _add_models(live)


def _add_compare(compare: argparse.ArgumentParser) -> None:
    add = compare.add_argument
    add("first", type=_path, metavar="A", help="a motion.npz, or its folder")
    add("second", type=_path, metavar="B", help="the later one, whose change from A is given")
    add("--out", required=True, type=_path, metavar="DIR", help="the folder for comparison.html and comparison.csv")


def _add_results(parser: argparse.ArgumentParser) -> _Add:
    add, formats = parser.add_argument_group("results").add_argument, tuple(EXPORT_FILES)
    add("--out", required=True, type=_path, metavar="DIR", help="the folder for the results")
    add("--export", type=_names(formats), action="extend", default=[], metavar="LIST", help=_any_of(formats))
    add("--no-report", action="store_true", help="write no report.html")
    return add


def _add_person(parser: argparse.ArgumentParser) -> _Add:
    add = parser.add_argument_group("the person").add_argument
    add("--mass", type=_number, metavar="KG", help="forces scale with it (default: from the body's size)")
    add("--height", type=_number, metavar="M", help="sets the scale of a video's world")
    return add


def _add_camera(add: _Add) -> None:
    add("--focal", type=_number, metavar="PX", help="the focal length in pixels (default: estimated)")
    add("--camera", choices=get_args(CameraMode), default="auto", help="whether it stands still (default: auto)")


def _add_models(parser: argparse.ArgumentParser) -> _Add:
    add = parser.add_argument_group("models").add_argument
    add("--checkpoint", type=_path, metavar="FILE", help="weights from `make train`, instead of the shipped ones")
    add("--detector", type=_path, metavar="PATH", help="BlazePose's folder or .task file, instead of fetching it")
    return add


def _add_page(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the page").add_argument
    add("--port", type=_port, metavar="N", help="0 takes any free one (default: 8642 if it is free)")
    add("--no-browser", action="store_true", help="only print the page's address")


def _add_export(export: argparse.ArgumentParser) -> None:
    add, formats = export.add_argument, (*EXPORT_FILES, "measures", "report")
    add("result", type=_path, metavar="RESULT", help="a motion.npz, or its folder")
    add("formats", type=_names(formats), metavar="LIST", help=_any_of(formats))
    add("--out", type=_path, metavar="DIR", help="the folder to write to (default: the result's)")
    add("--video", type=_path, metavar="FILE", help="the original, for the overlay and the report")
    add("--smpl", type=_path, metavar="DIR", help="as it was given to `dnd run`")
    add("--forces", type=_path, metavar="FILE", help="measured forces for the report: a .mot, or a C3D with plates")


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


def _positive(text: str) -> float:
    if not _number(text) > 0:
        raise argparse.ArgumentTypeError(f"got {text!r}; give a positive number")
    return float(text)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"got {text!r}; give a whole number from 0 to 65535")
    return int(text)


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

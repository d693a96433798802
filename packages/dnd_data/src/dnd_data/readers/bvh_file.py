"""The BVH format: a tree of joints, and a row of channel values for each frame."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np

from dnd_data import limits
from dnd_data.errors import InputError
from dnd_data.readers.text import nominal_rate, number, read_head, read_lines

_EXPORT_AGAIN = "Export it again as BVH"
_MAX_JOINTS = 2000
_MOTION = re.compile(
    r"^[ \t]*MOTION\s+Frames\s*:?\s*(\S+)\s+Frame\s+Time\s*:?[ \t]*(\S+)", re.IGNORECASE | re.MULTILINE
)


@dataclass
class BvhJoint:
    """A joint, or an end site, which has no name."""

    name: str
    parent: int
    offset: np.ndarray = field(default_factory=lambda: np.full(3, np.nan))
    positions: list[tuple[int, int]] = field(default_factory=list)
    """Axis and column of each position channel."""
    rotations: list[tuple[int, int]] = field(default_factory=list)
    """Axis and column of each rotation channel, outermost first."""


@dataclass(frozen=True)
class BvhFile:
    """In the file's own unit and axes. Parents come before their children."""

    joints: list[BvhJoint]
    channels: np.ndarray
    """(T, C)"""
    fps: float

    def lineage(self, joint: int) -> list[int]:
        """From the root down to `joint`."""
        line = [joint]
        while (parent := self.joints[line[-1]].parent) >= 0:
            line.append(parent)
        return line[::-1]

    def rest_position(self, joint: int) -> np.ndarray:
        """(3,), with every channel at zero."""
        return np.sum([self.joints[link].offset for link in self.lineage(joint)], axis=0)

    def pose(self, wanted: set[int]) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
        """Global rotations (T, 3, 3) and positions (T, 3) of the `wanted` joints and their ancestors."""
        frames = len(self.channels)
        rotations, positions = {-1: np.tile(np.eye(3), (frames, 1, 1))}, {-1: np.zeros((frames, 3))}
        for index in sorted({link for joint in wanted for link in self.lineage(joint)}):
            joint = self.joints[index]
            rotation = rotations[joint.parent].copy()
            positions[index] = positions[joint.parent] + (rotation @ self._translation(joint)[..., None])[..., 0]
            for axis, column in joint.rotations:
                angle = np.radians(self.channels[:, column, None])
                cos, sin, u, v = np.cos(angle), np.sin(angle), rotation[..., axis - 2], rotation[..., axis - 1]
                u[:], v[:] = cos * u + sin * v, cos * v - sin * u
            rotations[index] = rotation
        return rotations, positions

    def _translation(self, joint: BvhJoint) -> np.ndarray:
        if not joint.positions:
            return joint.offset
        translation = np.tile(joint.offset, (len(self.channels), 1))
        axes, columns = map(list, zip(*joint.positions, strict=True))
        values = self.channels[:, columns]
        # Most programs write a joint's whole translation, but some write only what is added to its offset.
        is_added = joint.parent >= 0 and np.abs(values).mean() < 0.5 * np.abs(values - joint.offset[axes]).mean()
        is_bone = any(self.joints[link].rotations for link in self.lineage(joint.parent)) if is_added else False
        translation[:, axes] = values + joint.offset[axes] if is_bone else values
        return translation


def parse_bvh(path: Path, fps: float | None = None) -> BvhFile:
    """Read a plain or gzipped BVH file. `fps` overrides its frame time."""
    head = read_head(path)
    motion = _MOTION.search(head)
    if motion is None:
        raise InputError(path, "it has no MOTION section with Frames and Frame Time", _EXPORT_AGAIN)
    joints = _parse_hierarchy(path, head[: motion.start()])
    frames, fps = number(path, motion[1], "Frames"), fps or _rate(path, motion[2])
    limits.check_clock(path, int(frames), fps, limits.MAX_CAPTURE_FPS)

    width = sum(len(joint.positions) + len(joint.rotations) for joint in joints)
    first_line = head.count("\n", 0, motion.end()) + 2
    channels = _parse_rows(path, read_lines(path)[first_line - 1 :], first_line, width)
    if len(channels) != frames:
        raise InputError(
            path,
            f"it announces {frames:g} frames but holds {len(channels)}",
            "Export it again, or correct the Frames line if it was trimmed on purpose",
        )
    return BvhFile(joints, channels, fps)


def _rate(path: Path, written: str) -> float:
    frame_time = number(path, written, "Frame Time")
    if not 1e-9 < frame_time < 1e9:
        raise InputError(path, f"its Frame Time is {frame_time:g}", "Give the rate with --fps")
    last_digit = Decimal(written.replace(",", ".")).normalize().as_tuple().exponent
    return nominal_rate(frame_time, max(10.0 ** int(last_digit), 1e-7))


def _parse_hierarchy(path: Path, text: str) -> list[BvhJoint]:
    joints: list[BvhJoint] = []
    open_joints: list[int] = []
    columns = iter(range(6 * _MAX_JOINTS + 1))
    # A name runs to the end of its line, and may hold spaces.
    tokens = (
        match[0] for match in re.finditer(r"(?i:ROOT|JOINT)[ \t]+[^\n{]*|(?i:End[ \t]+Site)[^\n{]*|[{}]|[^\s{}]+", text)
    )
    for token in tokens:
        keyword = token.split()[0].upper()
        if keyword in ("ROOT", "JOINT", "END"):
            if bool(joints) != bool(open_joints):
                raise InputError(path, "it holds more than one skeleton", "Export each person to a file of their own")
            if len(joints) == _MAX_JOINTS or next(tokens, "") != "{":
                raise InputError(path, f"the hierarchy breaks off at {token.strip()[:40]!r}", _EXPORT_AGAIN)
            name = "" if keyword == "END" else token[len(keyword) :].strip()
            joints.append(BvhJoint(name, open_joints[-1] if open_joints else -1))
            open_joints.append(len(joints) - 1)
        elif keyword == "}" and open_joints:
            open_joints.pop()
        elif keyword == "OFFSET" and open_joints:
            joints[open_joints[-1]].offset = np.array([number(path, next(tokens, ""), "an OFFSET") for _ in range(3)])
        elif keyword == "CHANNELS" and open_joints:
            _parse_channels(path, tokens, joints[open_joints[-1]], columns)
        elif joints:
            raise InputError(path, f"the hierarchy has an unexpected {token[:40]!r}", _EXPORT_AGAIN)
    if open_joints or not joints or any(np.isnan(joint.offset).any() for joint in joints):
        raise InputError(path, "the hierarchy is incomplete: a joint, an OFFSET or a brace is missing", _EXPORT_AGAIN)
    return joints


def _parse_channels(path: Path, tokens: Iterator[str], joint: BvhJoint, columns: Iterator[int]) -> None:
    count = next(tokens, "")
    if count not in set("0123456") or joint.positions or joint.rotations:
        raise InputError(path, f"joint {joint.name!r} must have one list of up to six CHANNELS", _EXPORT_AGAIN)
    for _ in range(int(count)):
        channel = next(tokens, "")
        if not re.fullmatch("[xyz](position|rotation)", channel.lower()):
            raise InputError(path, f"joint {joint.name!r} has the unknown channel {channel[:30]!r}", _EXPORT_AGAIN)
        kind = joint.positions if channel.lower().endswith("position") else joint.rotations
        kind.append(("xyz".index(channel[0].lower()), next(columns)))


def _parse_rows(path: Path, lines: list[str], first_line: int, width: int) -> np.ndarray:
    rows = {index: line.replace(",", ".") for index, line in enumerate(lines, first_line) if line.strip()}
    if not rows:
        raise InputError(path, "it holds a skeleton but no frames", "Export it again with its animation")
    try:
        values = np.loadtxt(rows.values(), ndmin=2, comments=None)
        if values.shape[1] == width and (np.abs(values) < 1e12).all():
            return values
    except ValueError:
        pass
    for index, row in rows.items():
        cells = row.split()
        if len(cells) != width:
            cause = f"line {index} has {len(cells)} values for {width} channels, so the file is cut short or damaged"
            raise InputError(path, cause, _EXPORT_AGAIN)
        for cell in cells:
            number(path, cell, f"line {index}")
    raise InputError(path, "its frames hold values that no motion could have", _EXPORT_AGAIN)

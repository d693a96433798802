"""A user's own marker labels: the file that `--markers` names, and a template for it."""

import re
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.readers.point_names import CLUSTER_ROLES, MARKER_ROLES, marker_labels, plain
from dnd_data.readers.text import read_head

MarkerMap = dict[str, list[str]]
"""Labels by role: one for a landmark, any number for a segment's cluster, and none for a role left blank."""

_MOST_LISTED = 24
_INSTRUCTIONS = """\
# Write each marker's label after its role, and give this file with --markers. Leave blank what you lack.
# Needed on both sides: the hip (or asis, with psis or sacrum), the knee and the ankle.
# hip, knee, ankle, shoulder, elbow and wrist are joint centres; _lateral and _medial markers are on the skin.
# A segment (pelvis, thigh, shank, upper_arm, forearm) takes its tracking markers, with commas between them.
"""


class UnknownLabelsError(InputError):
    """The recognised markers do not locate the legs. `template` is the start of a file for `--markers`."""

    template = ""

    @classmethod
    def of(cls, path: Path, cause: str, labels: list[str], mapping: MarkerMap) -> "UnknownLabelsError":
        cause = f"{cause}; these labels are unknown: {listed(unknown_labels(labels, mapping)) or 'none'}"
        error = cls(path, cause, "If the pelvis and both legs have markers, name them in a file for --markers")
        error.template = _template(labels, mapping)
        return error

    def with_template_in(self, folder: Path) -> InputError:
        """The same refusal, naming a template that it writes into `folder`. An earlier one may be edited, and stays."""
        target = folder / f"{Path(self.path).name}.markers.txt"
        with suppress(OSError):
            if not target.exists():
                with atomic_write(target) as scratch:
                    scratch.write_text(self.template, encoding="utf-8")
            remedy = f"If the pelvis and both legs have markers, name them in {target} and give that with --markers"
            return InputError(self.path, self.cause, remedy)
        return InputError(self.path, self.cause, self.remedy)


def read_marker_map(path: Path) -> MarkerMap:
    """Lines such as `left_knee_lateral = LKNEE2`. A colon, comma, semicolon or tab may stand for the equals sign."""
    roles = {plain(role): role for role in (*MARKER_ROLES, *CLUSTER_ROLES)}
    mapping: MarkerMap = {}
    for number, line in enumerate(read_head(path).split("\n"), 1):
        name, *cells = (cell.strip(" \"'") for cell in re.split(r"[=,;\t]|(?<!\S):|:(?!\S)", line))
        if not plain(line) or name.startswith("#"):
            continue
        if not cells:
            name, *cells = name.split(":", 1)
        role, labels = roles.get(plain(name)), [cell for cell in cells if cell]
        if role is None:
            nearest = get_close_matches(name[:40].lower(), roles.values(), 1) or ["left_knee_lateral"]
            cause = f"line {number} starts with {name[:40]!r}, which is no marker's role"
            raise InputError(path, cause, f"Write lines such as {nearest[0]} = LABEL")
        if labels and (mapping.get(role) or (len(labels) > 1 and role in MARKER_ROLES)):
            raise InputError(path, f"line {number} gives {role} a second label", "Give each role one")
        mapping[role] = labels or mapping.get(role, [])
    if not any(mapping.values()):
        raise InputError(path, "it names no marker", "Write lines such as left_knee_lateral = LABEL")
    return mapping


def labels_by_role(labels: list[str], mapping: MarkerMap) -> dict[str, str]:
    """`marker_labels`, overruled by `mapping`, whose labels match without regard to case, punctuation or subject."""
    spelt = {plain(label): label for label in labels} | {label: label for label in labels}
    chosen = {}
    for role, names in mapping.items():
        for name in (name.rpartition(":")[2] for name in names):
            if label := spelt.get(name) or spelt.get(plain(name)):
                chosen[role if role in MARKER_ROLES else f"{role}:{plain(label)}"] = label
    recognised = marker_labels([label for label in labels if label not in chosen.values()])
    return recognised | chosen


def absent_labels(labels: list[str], mapping: MarkerMap) -> list[str]:
    """Those that `mapping` names and the trial does not show."""
    present = {plain(label) for label in labels}
    return [name for names in mapping.values() for name in names if plain(name.rpartition(":")[2]) not in present]


def unknown_labels(labels: list[str], mapping: MarkerMap) -> list[str]:
    """Those that have no role."""
    known = set(labels_by_role(labels, mapping).values())
    return [label for label in labels if label not in known]


def listed(labels: list[str]) -> str:
    """The first of many, fit for one line of a message."""
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(_printable(label)[:40] for label in labels[:_MOST_LISTED]) + more


def _printable(label: str) -> str:
    return "".join(filter(str.isprintable, label))


def _template(labels: list[str], mapping: MarkerMap) -> str:
    found = labels_by_role(labels, mapping)
    lines = [f"# Labels without a role: {', '.join(map(_printable, unknown_labels(labels, mapping)))}", ""]
    for role in (*MARKER_ROLES, *CLUSTER_ROLES):
        own = (_printable(label) for key, label in found.items() if key.partition(":")[0] == role)
        lines.append(f"{role} = {', '.join(own)}".rstrip())
    return _INSTRUCTIONS + "\n".join(lines) + "\n"

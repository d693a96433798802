"""What laboratories and pose estimators call points on the body."""

import os
import re

from dnd_data.names import KEYPOINT_NAMES

SIDES = ("left", "right")

# Without side or punctuation, in order of preference.
_MARKERS = {
    "asis": ("asis", "asi", "ias"),
    "psis": ("psis", "psi", "ips"),
    "front_waist": ("fwt", "waistfront"),
    "back_waist": ("bwt", "waistback"),
    "hip": ("hjc", "hipjc", "hipcentre", "hipcenter"),
    "knee": ("kjc", "kneejc"),
    "knee_lateral": ("kne", "knee", "kneelat", "kneelateral", "latknee", "lfc", "fle", "kneeout"),
    "knee_medial": ("knm", "knem", "mkne", "mknee", "kneemed", "kneemedial", "medknee", "mfc", "fme"),
    "ankle": ("ajc", "anklejc"),
    "ankle_lateral": ("ank", "ankle", "anklelat", "anklelateral", "latankle", "lmal", "fal", "ankleout"),
    "ankle_medial": ("med", "ankm", "mank", "mankle", "anklemed", "anklemedial", "medankle", "mmal", "tam"),
    "heel": ("hee", "heel", "cal", "calc", "fcc", "heelback"),
    "toe": ("toetip", "bigtoe", "toe", "mt2", "fm2", "forefoot2"),
    "ball_medial": ("mt1", "toemed", "fm1", "toein"),
    "ball_lateral": ("mt5", "toelat", "5meta", "fm5", "toeout", "forefoot5"),
    "shoulder": ("sjc", "shoulderjc"),
    "acromion": ("sho", "shoulder", "acr", "acromion", "acromium", "sae", "shouldertop"),
    "elbow": ("ejc", "elbowjc"),
    "elbow_lateral": ("elb", "elbow", "elbowlat", "lelbow", "lel", "hle", "elbowout"),
    "elbow_medial": ("melb", "elbowmed", "melbow", "mel", "hme"),
    "wrist": ("wjc", "wristjc", "wri", "wrist"),
    "wrist_radial": ("wra", "wristradius", "wristlat", "lwrist", "faradius", "rsp", "wristin"),
    "wrist_ulnar": ("wrb", "wristulna", "wristmed", "mwrist", "faulna", "usp", "wristout"),
    "index": ("fin", "hm2"),
}
_SACRUM = ("sacr", "sacrum", "sacral", "vsacral", "vsac", "midpsis", "waistback")
_CLUSTERS = {
    "pelvis": r"iliaccrest|ic",
    "thigh": r"thigh\w*|thi|th\d",
    "shank": r"shank\w*|tib|shn|sha|(tb|sh|sk)\d",
    "upper_arm": r"upa|ua\d|bicep|humerus",
    "forearm": r"frm|fra|forearm|fasuperior",
}
_KEYPOINT_SYNONYMS = {"foot_index": ("bigtoe", "toetip")}


def plain(label: str) -> str:
    """Lower-case letters and digits only."""
    return re.sub(r"[^a-z0-9]", "", label.lower())


def without_shared_prefix(labels: list[str]) -> list[str]:
    """The labels less the words that all of them start with, such as `Skeleton_001_`."""
    shared = re.sub(r"[A-Za-z0-9]*$", "", os.path.commonprefix([label for label in labels if label]))  # noqa: RUF071
    return [label.removeprefix(shared) for label in labels]


def spellings(side: str, part: str) -> tuple[str, ...]:
    """The plain names that put a side on a part."""
    return side + part, side[0] + part, part + side, part + side[0]


def _first(labels: list[str], side: str, aliases: tuple[str, ...]) -> str | None:
    # OptiTrack and Qualisys put the side inside some names: WaistLFront.
    by_plain = {re.sub("^waist([lr])", r"\1waist", plain(label)): label for label in reversed(labels)}
    names = (name for alias in aliases for name in (spellings(side, alias) if side else (alias,)))
    return next((by_plain[name] for name in names if name in by_plain), None)


def keypoint_labels(labels: list[str]) -> dict[str, str]:
    """The label that stands for each of `KEYPOINT_NAMES`, where one does: `LHip` for `left_hip`, say."""
    found = {}
    for name in KEYPOINT_NAMES:
        side, _, part = name.partition("_") if "_" in name else ("", "", name)
        found[name] = _first(labels, side, (plain(part), *_KEYPOINT_SYNONYMS.get(part, ())))
    return {name: label for name, label in found.items() if label is not None}


def marker_labels(labels: list[str]) -> dict[str, str]:
    """The label of each recognised marker, by role: `left_asis`, `sacrum`, or `left_thigh:<name>` in a cluster."""
    found = {"sacrum": _first(labels, "", _SACRUM)}
    for side in SIDES:
        found |= {f"{side}_{role}": _first(labels, side, aliases) for role, aliases in _MARKERS.items()}
        for segment, pattern in _CLUSTERS.items():
            members = (label for label in labels if re.fullmatch(f"({side}|{side[0]})({pattern})", plain(label)))
            found |= {f"{side}_{segment}:{plain(label)}": label for label in members}
    return {role: label for role, label in found.items() if label is not None}

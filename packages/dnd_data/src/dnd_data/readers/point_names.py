"""What laboratories and pose estimators call points on the body."""

import os
import re
import string
from collections.abc import Iterable

from dnd_data.names import KEYPOINT_NAMES

SIDES = ("left", "right")

# Without side or punctuation, in order of preference. A label takes the first role that wants it.
_MARKERS = {
    "asis": "asis asi ias anteriorsuperioriliacspine",
    "psis": "psis psi ips posteriorsuperioriliacspine",
    "front_waist": "fwt waistfront",
    "back_waist": "bwt waistback",
    "hip": "hjc hipjc hipcentre hipcenter hipjointcentre hipjointcenter",
    "knee": "kjc kneejc kneejointcentre kneejointcenter",
    "knee_lateral": "kne knee kneelat kneelateral latknee lfc fle kneeout lateralfemoralepicondyle "
    "femurlateralepicondyle lateralknee lfe lek lepi le",
    "knee_medial": "knm knem mkne mknee kneemed kneemedial medknee mfc fme kni kneein medialfemoralepicondyle "
    "femurmedialepicondyle medialknee mfe mek mepi me",
    "ankle": "ajc anklejc anklejointcentre anklejointcenter",
    "ankle_lateral": "ank ankle anklelat anklelateral latankle lmal fal ankleout ane lateralmalleolus latmal "
    "lateralankle lm",
    "ankle_medial": "med ankm mank mankle anklemed anklemedial medankle mmal tam ani anm anklein medialmalleolus "
    "medmal medialankle mm",
    "heel": "hee heel cal calc fcc heelback calcaneus hel ca",
    "toe": "toetip bigtoe toe mt2 fm2 forefoot2 fmt2 tarsalmetahead2 metatarsal2 sm",
    "ball_medial": "mt1 toemed fm1 toein fmt1 p1mt tarsalmetahead1 metatarsal1 fm",
    "ball_lateral": "mt5 toelat 5meta fm5 toeout forefoot5 fmt5 p5mt tarsalmetahead5 metatarsal5 vm",
    "shoulder": "sjc shoulderjc glenohumeraljointcentre glenohumeraljointcenter gh",
    "acromion": "sho shoulder acr acromion acromium sae shouldertop saj saa ac aa sh",
    "elbow": "ejc elbowjc elbowjointcentre elbowjointcenter",
    "elbow_lateral": "elb elbow elbowlat lelbow lel hle elbowout lateralhumeralepicondyle humeruslateralepicondyle "
    "lateralelbow lhe lee el rad",
    "elbow_medial": "melb elbowmed melbow mel hme elbowin elbin iel medialhumeralepicondyle humerusmedialepicondyle "
    "medialelbow mhe mee em hum",
    "wrist": "wjc wristjc wri wrist wristjointcentre wristjointcenter wr",
    "wrist_radial": "wra wristradius wristlat lwrist faradius rsp wristin radialstyloid iwr rs lw rad",
    "wrist_ulnar": "wrb wristulna wristmed mwrist faulna usp wristout uhe ulnarstyloid owr us mw uln",
    "index": "fin hm2 hmc2 carpalmetahead2",
}
_SACRUM = ("sacr", "sacrum", "sacral", "vsacral", "vsac", "midpsis", "waistback")
_CLUSTERS = {
    "pelvis": r"iliaccrest|ic",
    "thigh": r"thigh\w*|thi|th\d|th[al][pd]",
    "shank": r"shank\w*|tib|shn|sha|(tb|sh|sk)\d|ti(ap|ad|lat)",
    "upper_arm": r"upa|ua\d|bicep|humerus",
    "forearm": r"frm|fra|forearm|fasuperior",
}
MARKER_ROLES = ("sacrum", *(f"{side}_{role}" for role in _MARKERS for side in SIDES))
CLUSTER_ROLES = tuple(f"{side}_{segment}" for segment in _CLUSTERS for side in SIDES)
_LONGEST_NAME = 80
_KEYPOINT_SYNONYMS = {"foot_index": ("bigtoe", "toetip")}


def plain(label: str) -> str:
    """Lower-case letters and digits only."""
    return re.sub(r"[^a-z0-9]", "", label.lower())


def without_shared_prefix(labels: list[str]) -> list[str]:
    """The labels less the words that all of them start with, such as `Skeleton_001_`."""
    shared = os.path.commonprefix([label for label in labels if label])  # noqa: RUF071
    shared = shared.rstrip(string.ascii_letters + string.digits)
    return [label.removeprefix(shared) for label in labels]


def spellings(side: str, part: str) -> tuple[str, ...]:
    """The plain names that put a side on a part."""
    return side + part, side[0] + part, part + side, part + side[0]


def _by_plain(labels: list[str]) -> dict[str, str]:
    # OptiTrack and Qualisys put the side inside some names: WaistLFront.
    return {re.sub("^waist([lr])", r"\1waist", plain(label)): label for label in reversed(labels)}


def _first(by_plain: dict[str, str], names: Iterable[str]) -> str | None:
    return next((by_plain[name] for name in names if name in by_plain), None)


def body_prefixes(labels: list[str]) -> list[str]:
    """What stands before each left hip's name: nothing, or such as FreeMoCap's `body_`, or each person's number."""
    hips = spellings("left", "hip")
    prefixes: dict[str, None] = {}
    for label in (label for label in labels if len(label) < _LONGEST_NAME):
        starts = (0, *(match.end() for match in re.finditer(r"[^A-Za-z0-9]+", label)))
        prefixes |= dict.fromkeys([label[:start] for start in starts if plain(label[start:]) in hips][:1])
    return [""] if "" in prefixes else list(prefixes)


def keypoint_labels(labels: list[str]) -> dict[str, str]:
    """The label that stands for each of `KEYPOINT_NAMES`, where one does: `LHip` or `body_left_hip` for `left_hip`."""
    prefix = next(iter(body_prefixes(labels)), "")
    by_plain = _by_plain([label.removeprefix(prefix) for label in labels if label.startswith(prefix)])
    found = {}
    for name in KEYPOINT_NAMES:
        side, _, part = name.partition("_") if "_" in name else ("", "", name)
        aliases = (plain(part), *_KEYPOINT_SYNONYMS.get(part, ()))
        found[name] = _first(by_plain, (x for alias in aliases for x in (spellings(side, alias) if side else (alias,))))
    return {name: prefix + label for name, label in found.items() if label is not None}


def marker_labels(labels: list[str]) -> dict[str, str]:
    """The label of each recognised marker, by role: `left_asis`, `sacrum`, or `left_thigh:<name>` in a cluster."""
    by_plain = _by_plain(labels)
    found = {"sacrum": _first(by_plain, _SACRUM)}
    for side, other in (SIDES, SIDES[::-1]):
        for role, aliases in _MARKERS.items():
            # Two letters are soon met by chance: LEL may be L + EL or LE + L. The other side's label tells which.
            names = (
                name
                for alias in aliases.split()
                for name, twin in zip(spellings(side, alias), spellings(other, alias), strict=True)
                if (len(alias) > 2 or twin in by_plain) and by_plain.get(name) not in found.values()
            )
            found[f"{side}_{role}"] = _first(by_plain, names)
        _drop_ambiguous(found, side)
        for segment, pattern in _CLUSTERS.items():
            members = (label for label in labels if re.fullmatch(f"({side}|{side[0]})({pattern})", plain(label)))
            found |= {f"{side}_{segment}:{plain(label)}": label for label in members}
    return {role: label for role, label in found.items() if label is not None}


def _drop_ambiguous(found: dict[str, str | None], side: str) -> None:
    """SH is the shank in a set without arms, and HUM is the upper arm in any set but the one with RAD at the elbow."""

    def is_called(role: str, alias: str) -> bool:
        return plain(found[f"{side}_{role}"] or "") in spellings(side, alias)

    if is_called("acromion", "sh") and not (found[f"{side}_elbow"] or found[f"{side}_elbow_lateral"]):
        found[f"{side}_acromion"] = None
    if is_called("elbow_medial", "hum") and not is_called("elbow_lateral", "rad"):
        found[f"{side}_elbow_medial"] = None
